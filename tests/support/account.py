"""The account pages as a person uses them.

alice = await Account(broker).sign_in(ALICE)
(await alice.page()).text
"""

from tests.support.gate import ALICE, site

EVERYBODY = ["*@example.com"]


def sharing_site(*origin, **keys):
    return site(*origin, **{"title": "Team wiki", "share": EVERYBODY, "tokens": EVERYBODY} | keys)


class Account:
    def __init__(self, broker, visitor=None):
        self.broker = broker
        self.visitor = visitor or broker.visitor()

    async def sign_in(self, address=ALICE, path=""):
        page = await self.visitor.submit(await self.page(path), email=address)
        self.last = await self.visitor.submit(page, code=(await self.broker.smtp.next_mail()).code)
        return self

    async def page(self, path=""):
        return await self.visitor.get(f"{self.broker.url}/account{path}")

    async def submit(self, path="", **entered):
        return await self.visitor.submit(await self.page(path), **entered)
