"""The gate as a proxy calls it, without a proxy.

broker = await start_broker(services={"wiki": site()})
alice = await Browser(broker).sign_in("alice@example.com")
(await alice.fetch("/docs")).headers["Remote-User"]
"""

from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from broker.access import Access, Path, Scope
from broker.app import open_state
from broker.login import Proof, Revocations

ALICE, BOB, CAROL = "alice@example.com", "bob@elsewhere.example", "carol@example.com"
WIKI = "https://wiki.test"
OPENING = {"Sec-Fetch-Mode": "navigate", "Sec-Fetch-Dest": "document", "Sec-Fetch-Site": "none"}


def site(origin=WIKI, **keys):
    return {"gate": origin, "allow": ["*@example.com"], **keys}


class Browser:
    """It keeps the broker's cookies and each site's apart."""

    def __init__(self, broker, name="wiki", visitor=None):
        self.broker, self.name = broker, name
        self.visitor = visitor or broker.visitor()
        self.cookies = {}
        self._proxy = broker.visitor()

    def at(self, name):
        """The same browser at another site."""
        return Browser(self.broker, name, self.visitor)

    async def fetch(self, uri="/", method="GET", headers=(), *, endpoint="", broker=None):
        """The gate's answer to one request. `headers` is a dict, or pairs."""
        sent = [("X-Forwarded-Method", method), ("X-Forwarded-Uri", uri)]
        sent += headers.items() if isinstance(headers, dict) else headers
        if self.cookies:
            sent.append(("Cookie", "; ".join(map("=".join, self.cookies.items()))))
        url = f"{(broker or self.broker).url}/gate/{self.name}{endpoint}"
        self._proxy.jar.clear()
        async with self._proxy.http.get(url, headers=sent, allow_redirects=False) as answer:
            answer.body = await answer.text()
        for name, cookie in answer.cookies.items():
            self.cookies[name] = cookie.value
            if cookie["max-age"] == "0":
                del self.cookies[name]
        return answer

    async def status(self, *request, **options):
        return (await self.fetch(*request, **options)).status

    async def open(self, uri="/"):
        """Open a page. The result is the gate's 200, or the broker's page where the way ends."""
        return await self.follow(await self.fetch(uri, headers=OPENING))

    async def follow(self, answer):
        for _ in range(10):
            if (location := answer.headers.get("Location")) is None:
                return answer
            if location.startswith(self.broker.issuer):
                answer = await self.visitor.get(location)
            else:
                self.url = location
                answer = await self.fetch(uri_of(location), headers=OPENING)
        raise AssertionError("the redirects do not end")

    async def prove(self, page, address):
        """From the address page to the broker's answer after the code."""
        page = await self.visitor.submit(page, email=address)
        return await self.visitor.submit(page, code=(await self.broker.smtp.next_mail()).code)

    async def sign_in(self, address, uri="/"):
        self.last = await self.follow(await self.prove(await self.open(uri), address))
        return self


def uri_of(url):
    parts = urlsplit(url)
    return parts.path + (f"?{parts.query}" if parts.query else "")


class Owner:
    """Makes shares and tokens straight in the store, as the account pages do."""

    def __init__(self, access, revocations, address, name):
        self.access, self.revocations, self.address = access, revocations, address
        self.site = access.policy.sites[name]

    async def share(self, guest, path="/", write=False, days=7):
        scope = Scope(Path.parse(path), write)
        return await self.access.shares.give(self.site, await self.proof(), guest, scope, days)

    async def token(self, path="/", write=False, days=7, label="a label"):
        scope = Scope(Path.parse(path), write)
        issued = await self.access.tokens.issue(self.site, await self.proof(), label, scope, days)
        return issued[1]

    async def proof(self):
        generation = await self.revocations.generation(self.address)
        return Proof(self.address, "email", 0, self.address, generation=generation)


@asynccontextmanager
async def owner(broker, address=ALICE, name="wiki"):
    async with open_state(broker.settings, broker.clock) as (store, secrets):
        access = Access(broker.settings, store, secrets, broker.clock)
        yield Owner(access, Revocations(store, secrets, broker.clock), address, name)
