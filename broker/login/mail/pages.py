"""The pages of a login that waits for its mail."""

import math

from aiohttp import web

from broker.address import plain_spelling
from broker.login.codes import Code, Codes
from broker.login.pending.records import Login, PendingLogins, login_expired
from broker.web import Context


class MailPages:
    def __init__(self, context: Context, pending: PendingLogins, codes: Codes) -> None:
        self._context = context
        self._pending = pending
        self._codes = codes

    async def code(
        self,
        request: web.Request,
        login: Login,
        *,
        problem: str | None = None,
        resent: bool = False,
        status: int = 200,
    ) -> web.Response:
        return self.render(
            request,
            login,
            "code.html",
            status=status,
            digits=await self.shows_digits(login),
            minutes=self.minutes(login),
            resent=resent,
            plain=plain_spelling(login.address) if login.hinted else None,
            problem=problem,
            passkeys=self._context.settings.passkeys,
            wants_passkey=login.wants_passkey,
        )

    def render(
        self, request: web.Request, login: Login, name: str, status: int = 200, **values: object
    ) -> web.Response:
        return self._context.pages.render(
            request,
            name,
            status=status,
            locales=login.errand.locales,
            title=login.errand.title,
            address=login.address,
            session=login.id,
            **values,
        )

    async def shows_digits(self, login: Login) -> bool:
        code = code_of(login)
        return await self._codes.for_mail(code, login.address) == code.short

    def minutes(self, login: Login) -> int:
        return math.ceil(self._pending.remaining(login) / 60)


def code_of(login: Login) -> Code:
    if login.code is None:
        raise login_expired()
    return login.code
