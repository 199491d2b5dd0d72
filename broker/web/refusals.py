"""Why a request was turned down, in a form that every protocol can spell."""

import math
from collections.abc import Callable

from aiohttp import web

from broker.web.replies import json_reply

RETRY_AFTER_FAULT = 5


class Refusal(Exception):
    """`problem` picks the words on the error page, and labels the metric and the audit line.

    `detail` is public English for developers, and holds no secret. `code` is the OAuth error.
    """

    def __init__(
        self,
        problem: str,
        detail: str,
        *,
        status: int = 400,
        code: str = "invalid_request",
        retry_after: float | None = None,
    ) -> None:
        super().__init__(detail)
        self.problem = problem
        self.detail = detail
        self.status = status
        self.code = code
        self.retry_after = None if retry_after is None else max(1, math.ceil(retry_after))

    @property
    def headers(self) -> dict[str, str]:
        return {"Retry-After": str(self.retry_after)} if self.retry_after else {}


def bad_request(detail: str) -> Refusal:
    return Refusal("bad_request", detail)


def forged() -> Refusal:
    return Refusal("forged", "the form has expired or came from another site", status=403)


def unavailable(detail: str, problem: str = "unavailable") -> Refusal:
    return Refusal(
        problem, detail, status=503, code="temporarily_unavailable", retry_after=RETRY_AFTER_FAULT
    )


Spelling = Callable[[Refusal], web.Response]

SPELLING: web.RequestKey[Spelling] = web.RequestKey("spelling")
LOCALES: web.RequestKey[str] = web.RequestKey("locales")


def spell_refusals(request: web.Request, spelling: Spelling) -> None:
    """Answer whatever goes wrong from here on in a protocol's own form, not with a page."""
    request[SPELLING] = spelling


def word_refusals_in(request: web.Request, locales: str) -> None:
    """Let these language tags outrank the browser's on an error page."""
    request[LOCALES] = locales


def oauth_json(refusal: Refusal) -> web.Response:
    body = {"error": refusal.code, "error_description": oauth_description(refusal)}
    return json_reply(body, status=refusal.status)


def oauth_description(refusal: Refusal) -> str:
    """The detail, in the characters that RFC 6749, section 5.2, allows."""
    return "".join(c if " " <= c <= "~" and c not in '"\\' else "'" for c in refusal.detail)
