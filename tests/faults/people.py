"""People who log in and approve discharges, try again when told to, and check all they get.

Each journey is an async generator that pauses wherever the broker has acknowledged something,
so that a fault can be put between any two of its steps.
"""

import asyncio
import os
import time
import uuid
from collections import Counter

import aiohttp
import jwt

from broker import macaroons
from tests.support.holder import b64, caveats_of
from tests.support.serve import SITE
from tests.support.visitor import Visitor

JSON = {"Accept": "application/json"}
RETRY_PAUSE = 0.2
STEP_DEADLINE = 90
IN_DOUBT_AFTER = 4.8
"""A 503 that took this long may hide a write that the store could never confirm."""


class Spent(Exception):
    """A request that got no verdict has used up the code or result, as docs/storage.md allows."""


class _Reloading(Visitor):
    """Where a form leads on to a page that fails, it reloads that page and not the form."""

    def __init__(self, insist):
        # Every request has its own connection, so that any worker may get it.
        super().__init__({"Connection": "close"})
        self._insist = insist

    async def get(self, url, **options):
        return await self._insist(lambda: self.request("GET", url, **options))


class Person:
    def __init__(self, world, domain="example.com"):
        self.world = world
        self.address = f"{uuid.uuid4().hex}@{domain}"
        self.browser = _Reloading(self._insist)
        self.setbacks = Counter()
        self.in_doubt = False
        self.replay = None
        """Repeats a request that was granted, and must never be granted again."""

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        await self.browser.close()

    async def log_in(self):
        session, code = await self._begin_login(self.address)
        yield
        await self._finish_login(session, code)

    async def log_in_after_an_intruder(self):
        session, code = await self._begin_login(self.address)
        _, intruders_code = await self._begin_login(f"intruder-{self.address}")
        yield
        refusal = await self._insist(lambda: self._confirm(self.browser, session, intruders_code))
        assert refusal.json["result"] == "incorrect_code", refusal.body
        await self._finish_login(session, code)

    async def discharge(self):
        ticket, urls = await self._begin_flow(self.address)

        def poll(browser):
            return browser.get(urls["poll_url"], headers={"Prefer": "wait=20"})

        yield
        code_page, code = await self._ask_for_code(urls["user_url"])
        yield
        consent = await self._type_code(code_page, code)
        # If the first press goes unanswered, a second may find the flow decided.
        approving = self._insist(lambda: self.browser.submit(consent, decision="approve"))
        granted, _ = await asyncio.gather(self._granted_once(poll), approving)
        caveats_of(ticket, granted)

    async def discharge_collected_late(self):
        ticket, urls = await self._begin_flow(self.address)
        code_page, code = await self._ask_for_code(urls["user_url"])
        consent = await self._type_code(code_page, code)
        yield
        await self._insist(lambda: self.browser.submit(consent, decision="approve"))
        yield
        caveats_of(ticket, await self._granted_once(lambda each: each.get(urls["poll_url"])))

    async def discharge_for_someone_else(self):
        _, urls = await self._begin_flow(f"owner-{self.address}")
        code_page, code = await self._ask_for_code(urls["user_url"])
        yield
        refusal = await self._insist(lambda: self.browser.submit(code_page, code=code))
        assert not any(form.offers("decision", "approve") for form in refusal.forms)
        waiting = await self.browser.get(urls["poll_url"], headers={"Prefer": "wait=0"})
        assert waiting.status == 202, waiting.body

    async def _begin_login(self, address):
        form = {
            "login_hint": address,
            "client_id": SITE,
            "redirect_uri": f"{SITE}/back",
            "response_type": "id_token",
            "response_mode": "form_post",
            "scope": "openid email",
            "nonce": f"for {address}",
        }
        url = f"{self.world.url}/auth"
        begun = await self._insist(lambda: self.browser.post(url, form, headers=JSON))
        assert begun.status == 200, begun.body
        return begun.json["session"], self._mailed_code(address, begun.json["session"])

    def _confirm(self, browser, session, code):
        form = {"session": session, "code": code}
        return browser.post(f"{self.world.url}/confirm", form, headers=JSON)

    async def _finish_login(self, session, code):
        granted = await self._granted_once(lambda browser: self._confirm(browser, session, code))
        token = granted.json["id_token"]
        key = self.world.keys[jwt.get_unverified_header(token)["kid"]]
        claims = jwt.decode(token, key, audience=SITE, issuer=self.world.url, leeway=5)
        assert (claims["email"], claims["nonce"]) == (self.address, f"for {self.address}")

    async def _begin_flow(self, address):
        url, key = self.world.url, os.urandom(32)
        wanted = {"caveat_key": b64(key), "condition": f"user={address}"}
        made = await self._insist(lambda: self.browser.post(f"{url}/tickets", json=wanted))
        asked = {"ticket": made.json["ticket"]}
        begun = await self._insist(
            lambda: self.browser.post(f"{url}/.well-known/macfly/3p", json=asked)
        )
        ticket = macaroons.Ticket(made.json["location"], made.json["ticket"].encode(), key)
        return ticket, begun.json["user_interactive"]

    async def _ask_for_code(self, user_url):
        return await self._give_address(await self.browser.get(user_url))

    async def _give_address(self, page):
        assert page.status == 200, page.text
        code_page = await self._insist(lambda: self.browser.submit(page, email=self.address))
        assert code_page.asks_for("code"), code_page.text
        session = next(
            each.fields["session"] for each in code_page.forms if each.offers("code", "")
        )
        return code_page, self._mailed_code(self.address, session)

    async def _type_code(self, code_page, code):
        self.in_doubt = False
        page = await self._insist(lambda: self.browser.submit(code_page, code=code))
        self._expect(page.status == 200 and page.asks_for("decision"), page)
        return page

    def _mailed_code(self, address, session):
        # An attempt that failed may have sent a mail all the same.
        while mail := self.world.smtp.take_mail(address):
            if session in mail.link:
                return mail.code
        raise AssertionError("the broker announced a mail that the mail server never accepted")

    async def _granted_once(self, request):
        """Send the request twice at once; exactly one must be granted."""

        async def until_decided():
            async with asyncio.timeout(STEP_DEADLINE):
                while (reply := await self._insist(lambda: request(self.browser))).status == 202:
                    pass
            return reply

        self.in_doubt = False
        replies = await asyncio.gather(until_decided(), until_decided())
        granted = [reply for reply in replies if reply.status == 200]
        assert len(granted) <= 1, "granted twice"
        self._expect(granted, replies[0])
        self.replay = request
        return granted[0]

    def _expect(self, success, reply):
        if not success and self.in_doubt and reply.status in (400, 404):
            raise Spent
        assert success, f"acknowledged, but it cannot finish: {reply.status} {reply.text}"

    async def _insist(self, request):
        """The first answer that is not a 503."""
        async with asyncio.timeout(STEP_DEADLINE):
            while True:
                started = time.monotonic()
                try:
                    reply = await request()
                except aiohttp.ClientConnectorError:
                    setback = "refused"
                except (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError):
                    setback, self.in_doubt = "cut off", True
                else:
                    if reply.status != 503:
                        assert reply.status < 500, reply.body
                        return reply
                    assert "Retry-After" in reply.headers
                    setback = "503"
                    self.in_doubt |= time.monotonic() - started > IN_DOUBT_AFTER
                self.setbacks[setback] += 1
                self.world.setbacks[setback] += 1
                await asyncio.sleep(RETRY_PAUSE)
