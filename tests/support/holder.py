"""A macaroon's holder, which speaks Fly's protocol by hand, and the people that it needs."""

import asyncio
import base64
import os
from dataclasses import dataclass
from datetime import UTC, datetime

from nacl.public import PrivateKey

from broker import macaroons

ROOT_KEY = b"the first party's root key......"
BOB, CAROL, DAVE = "bob@example.com", "carol@example.com", "dave@example.com"
EVE = "eve@evil.test"

FILES_ORIGIN, WIKI_ORIGIN = "https://files.test", "https://wiki.test"
FILES_KEY, WIKI_KEY = b"f" * 32, b"w" * 32
"""Each is its service's shared key for Fly tickets, and its private key for boxes."""


def b64(data):
    return base64.b64encode(data).decode()


def basic(name, secret=None):
    return {"Authorization": "Basic " + b64(f"{name}:{secret or secret_of(name)}".encode())}


def secret_of(name):
    return f"the-secret-of-{name}-0123456789abcdef"


def services(**files):
    """The [services] table, with these settings for `files`."""

    def service(name, key, origin):
        return {
            "title": f"Example {name.title()}",
            "secret": secret_of(name),
            "origins": [origin],
            "public_keys": [b64(bytes(PrivateKey(key).public_key))],
            "shared_keys": [b64(key)],
        }

    return {
        "files": service("files", FILES_KEY, FILES_ORIGIN) | files,
        "wiki": service("wiki", WIKI_KEY, WIKI_ORIGIN),
    }


@dataclass
class Started:
    ticket: macaroons.Ticket
    poll_url: str
    user_url: str | None


class Holder:
    def __init__(self, broker, **headers):
        self.broker = broker
        self.http = broker.visitor(**headers)
        self.endpoint = f"{broker.url}/.well-known/macfly/3p"

    async def box(self, *conditions, sender=None, **options):
        key = (await self.http.get(f"{self.broker.url}/discharge/info")).json["PublicKey"]
        location = self.broker.issuer
        return macaroons.box_ticket(location, key, *conditions, sender_key=sender, **options)

    def fly(self, *conditions, key=FILES_KEY):
        return macaroons.fly_ticket(self.broker.issuer, key, *conditions)

    async def age(self, *conditions):
        metadata = await self.http.get(f"{self.broker.url}/.well-known/macaroon-broker")
        return macaroons.age_ticket(self.broker.issuer, metadata.json["age_recipient"], *conditions)

    async def register(self, *conditions, key=b"a caveat key", headers=None):
        body = {"caveat_key": b64(key), "condition": "\n".join(conditions)}
        return await self.http.post(f"{self.broker.url}/tickets", json=body, headers=headers)

    async def registered(self, *conditions, headers=None):
        key = os.urandom(32)
        reply = await self.register(*conditions, key=key, headers=headers)
        assert reply.status == 201, reply.body
        return macaroons.Ticket(reply.json["location"], reply.json["ticket"].encode(), key)

    async def ask(self, ticket, headers=None):
        return await self.http.post(self.endpoint, json={"ticket": b64(ticket.id)}, headers=headers)

    async def answer_to(self, ticket, headers=None):
        """`discharge`, `poll_url` or `user_interactive`; for a refusal, its status."""
        reply = await self.ask(ticket, headers)
        (field,) = reply.json
        return field if reply.status == 201 else reply.status

    async def start(self, ticket, headers=None):
        reply = await self.ask(ticket, headers)
        assert reply.status == 201, reply.body
        urls = reply.json.get("user_interactive", reply.json)
        return Started(ticket, urls["poll_url"], urls.get("user_url"))

    async def poll(self, flow, wait=0, at=None):
        url = flow.poll_url.replace(self.broker.issuer, (at or self.broker).url)
        return await self.http.get(url, headers={"Prefer": f"wait={wait}"})

    async def is_pending(self, flow):
        return (await self.poll(flow)).status == 202

    async def collect(self, flow):
        """The caveats of the flow's discharge, once it has verified."""
        return caveats_of(flow.ticket, await self.poll(flow))

    async def at_once(self, ticket, headers=None):
        return caveats_of(ticket, await self.ask(ticket, headers))

    async def approved(self, ticket, address=BOB, **entered):
        """A flow to which the principal has agreed."""
        flow = await self.start(ticket)
        await decide(self.broker, flow.user_url, address, **entered)
        return flow

    async def be_remembered(self, ticket, address=BOB):
        await self.collect(await self.approved(ticket, address, remember="on"))


def caveats_of(ticket, reply):
    assert "discharge" in reply.body, (reply.status, reply.body)
    text = reply.json["discharge"]
    format = "fly" if text.startswith("fm2_") else "mack" if b"age:v1" in ticket.id else "v2"
    root = macaroons.mint(ROOT_KEY, "an id", ticket, format=format)
    discharge = macaroons.parse(text, scheme=root.scheme)
    macaroons.verify(macaroons.bind(root, discharge), ROOT_KEY, scheme=root.scheme)
    return [caveat.text or caveat.value for caveat in discharge.caveats]


async def prove(broker, browser, page, address):
    """From the address page, through the mail, to the page that follows the proof."""
    code_page = await browser.submit(page, email=address)
    return await browser.submit(code_page, code=(await broker.smtp.next_mail(address)).code)


async def consent_page(broker, user_url, address=BOB):
    browser = broker.visitor()
    return browser, await prove(broker, browser, await browser.get(user_url), address)


async def decide(broker, user_url, address=BOB, decision="approve", **entered):
    browser, page = await consent_page(broker, user_url, address)
    return await browser.submit(page, decision=decision, **entered)


async def answer_mail(broker, address=CAROL, decision="approve", **entered):
    mail, browser = await broker.smtp.next_mail(address), broker.visitor()
    page = await browser.get(mail.link)
    return await browser.submit(page, code=mail.code, decision=decision, **entered)


async def until_held(broker, count):
    """Wait until the process holds this many polls."""
    line, watcher = f"broker_held_polls {count}\n", broker.visitor()
    async with asyncio.timeout(30):
        while line not in (await watcher.get(f"{broker.url}/metrics")).body:  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def time_text(seconds):
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
