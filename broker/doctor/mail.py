"""Whether mail can leave."""

import asyncio
import html

import aiohttp

from broker.config import Settings
from broker.doctor.findings import Findings, failed, passed
from broker.mail import Mail, MailError, RecipientRefused, open_carrier
from broker.mail.outbox import Outbox


async def check_mail(
    settings: Settings, http: aiohttp.ClientSession, recipient: str | None
) -> Findings:
    carrier = open_carrier(settings, http)
    outbox = Outbox(carrier, settings.send_email_timeout)
    try:
        async with asyncio.timeout(settings.send_email_timeout):
            description = await carrier.check()
        yield passed("mail", description)
        if recipient:
            await outbox.send(_test_mail(settings, recipient))
            yield passed("mail", f"a test mail for {recipient} was accepted; see that it arrives")
    except TimeoutError:
        remedy = (
            'check the port and any firewall; one that starts with TLS needs smtp_tls = "implicit"'
        )
        yield failed("mail", f"no greeting from {settings.smtp_server} in time", remedy)
    except RecipientRefused as error:
        yield failed("mail", str(error), "try another address")
    except MailError as error:
        yield failed("mail", str(error), _remedy(settings))
    finally:
        await outbox.close()


def _test_mail(settings: Settings, recipient: str) -> Mail:
    text = f"The broker at {settings.public_url} can send mail. There is nothing for you to do."
    return Mail(
        recipient, "Test mail from broker doctor", f"{text}\n", f"<p>{html.escape(text)}</p>"
    )


def _remedy(settings: Settings) -> str:
    if settings.smtp_server:
        return (
            "check smtp_server, smtp_username, smtp_password and from_address; "
            'a private certificate needs smtp_ca_file, a local relay without TLS smtp_tls = "none"'
        )
    if settings.sendmail_command:
        return "set sendmail_command to the program's path, and read the system's mail log"
    return "check the token, and that the service lets it send from from_address"
