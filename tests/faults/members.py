"""People who share, hold tokens and keep apps signed in, and then take it all back."""

import asyncio
import time
from types import SimpleNamespace

from yarl import URL

from broker.access.memo import KEEP_SECONDS
from tests.faults.people import Person, Spent
from tests.support.account import revocable, sharing_site, shown
from tests.support.gate import OPENING, Browser, uri_of
from tests.support.oauth import AS_FILES, FILES, with_files

SERVICES = {"wiki": sharing_site(), **with_files()["services"]}


class Member(Person):
    async def share(self):
        page = await self._open_account()
        yield
        async with Member(self.world, "elsewhere.example") as guest:
            guest.setbacks = self.setbacks
            page = await self._send(page, guest=guest.address, path="/shared")
            yield
            wiki = await guest._enter("/shared")
            outside = await self._insist(lambda: wiki.fetch("/private"))
            assert outside.status == 403, outside.body
        await self._send(page, revoke=revocable(page)[0])
        self._refused_from_now_on(lambda gate: gate.fetch("/shared"), wiki.cookies)

    async def hold_a_token(self):
        page = await self._open_account()
        yield
        page = await self._send(page, label="a robot", path="/")
        token = shown(page, "token")
        yield

        def use(gate):
            return gate.fetch(headers={"Authorization": f"Bearer {token}"})

        await self._admitted(lambda: use(self._gate(self.browser)), "token")
        await self._send(page, revoke=revocable(page)[0])
        self._refused_from_now_on(use)

    async def sign_out_everywhere(self):
        wiki = await self._enter("/")
        yield
        page = await self.browser.get(f"{self.world.url}/account")
        before = self.setbacks.total()
        left = await self._insist(lambda: self.browser.submit(page, sign_out="everywhere"))
        # An attempt that went unanswered may have ended the session that the form belongs to.
        assert left.status == 200 or self.setbacks.total() > before, left.text
        self._refused_from_now_on(lambda gate: gate.fetch("/"), wiki.cookies)

    async def keep_an_app_signed_in(self):
        wanted = FILES | {"response_type": "code", "scope": "openid offline_access"}
        page = await self.browser.get(str(URL(f"{self.world.url}/auth").with_query(wanted)))
        yield
        code = (await self._sign_in(page)).answer["code"]
        tokens = await self._exchange(grant_type="authorization_code", code=code, **FILES)
        for _ in range(2):
            yield
            refresh = {"grant_type": "refresh_token", "refresh_token": tokens["refresh_token"]}
            tokens = await self._exchange(**refresh)
            assert tokens["refresh_token"] != refresh["refresh_token"]
        newest = tokens["refresh_token"]
        revoked = await self._insist(lambda: self._call(self.browser, "revoke", token=newest))
        assert revoked.status == 200, revoked.body
        refresh["refresh_token"] = newest
        self.replay = lambda browser: self._call(browser, "token", **refresh)

    async def _open_account(self):
        page = await self._sign_in(await self.browser.get(f"{self.world.url}/account/sites/wiki"))
        assert page.asks_for("guest"), page.text
        return page

    async def _sign_in(self, address_page):
        code_page, code = await self._give_address(address_page)
        self.in_doubt = False
        page = await self._insist(lambda: self.browser.submit(code_page, code=code))
        self._expect(page.status < 400, page)
        return page

    async def _send(self, page, **entered):
        before = self.setbacks.total()
        answer = await self._insist(lambda: self.browser.submit(page, **entered))
        assert answer.status == 200, answer.text
        if "This form was sent before" in answer.text:
            assert self.setbacks.total() > before
            return await self._send(answer, **entered)
        return answer

    async def _enter(self, uri):
        wiki = self._gate(self.browser)
        sent_off = await self._insist(lambda: wiki.fetch(uri, headers=OPENING))
        handed = await self._sign_in(await self.browser.get(sent_off.headers["Location"]))
        self.in_doubt = False
        callback = uri_of(handed.headers["Location"])
        back = await self._insist(lambda: wiki.fetch(callback, headers=OPENING))
        if self.in_doubt and "/problem" in back.headers["Location"]:
            raise Spent
        await self._admitted(lambda: wiki.fetch(uri), "login" if uri == "/" else "share")
        return wiki

    async def _admitted(self, request, via):
        answer = await self._insist(request)
        assert answer.status == 200, f"acknowledged, but it does not work: {answer.body}"
        assert (answer.headers["Remote-User"], answer.headers["Remote-Via"]) == (self.address, via)

    def _refused_from_now_on(self, request, cookies=()):
        forgotten_at = time.monotonic() + KEEP_SECONDS

        async def replay(browser):
            await asyncio.sleep(forgotten_at - time.monotonic())
            gate = self._gate(browser)
            gate.cookies.update(cookies)
            return await request(gate)

        self.replay = replay

    def _gate(self, browser):
        """The site as this browser sees it, through a proxy that keeps no cookies."""
        broker = SimpleNamespace(url=self.world.url, visitor=lambda: self.world.proxy)
        return Browser(broker, visitor=browser)

    async def _exchange(self, **form):
        self.in_doubt = False
        reply = await self._insist(lambda: self._call(self.browser, "token", **form))
        self._expect(reply.status == 200, reply)
        return reply.json

    def _call(self, browser, endpoint, **form):
        return browser.post(f"{self.world.url}/{endpoint}", AS_FILES | form)
