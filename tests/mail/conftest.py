import pytest

from broker.config import Settings
from broker.mail import open_mailer
from broker.outbound.sessions import open_session


@pytest.fixture
async def mailer_with():
    mailers = []

    def make(**values):
        usual = {
            "public_url": "https://login.example.com",
            "from_name": "Example, Inc.",
            "from_address": "login@example.com",
            "send_email_timeout": 30,
        }
        mailers.append(open_mailer(Settings(**usual | values), http))
        return mailers[-1]

    async with await open_session() as http:
        yield make
        for mailer in mailers:
            await mailer.close()
