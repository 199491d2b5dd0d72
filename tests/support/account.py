"""The account pages as a person uses them.

alice = await Account(broker).sign_in(ALICE)
(await alice.page()).text
"""

import html
import re

from tests.support.gate import ALICE, BOB, site

EVERYBODY = ["*@example.com"]


def sharing_site(*origin, **keys):
    return site(*origin, **{"title": "Team wiki", "share": EVERYBODY, "tokens": EVERYBODY} | keys)


class Account:
    def __init__(self, broker, visitor=None):
        self.broker = broker
        self.visitor = visitor or broker.visitor()

    async def sign_in(self, address=ALICE, path=""):
        page = await self.visitor.submit(await self.page(path), email=address)
        mail = await self.broker.smtp.next_mail(address)
        self.last = await self.visitor.submit(page, code=mail.code)
        return self

    async def page(self, path=""):
        return await self.visitor.get(f"{self.broker.url}/account{path}")

    async def share(self, guest=BOB, path="/", name="wiki", **more):
        return await self.submit(f"/sites/{name}", guest=guest, path=path, **more)

    async def issue(self, label="a label", path="/", name="wiki", **more):
        return await self.submit(f"/sites/{name}", label=label, path=path, **more)

    async def submit(self, path="", /, **entered):
        return await self.visitor.submit(await self.page(path), **entered)


def shown(page, id):
    """The text of the element with that id, or None."""
    found = re.search(rf'id="{id}">([^<]*)<', page.body)
    return found and html.unescape(found[1])


def revocable(page):
    controls = (each for form in page.forms for each in form.controls)
    return [value for name, value in controls if name == "revoke"]
