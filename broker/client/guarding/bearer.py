"""Bearer tokens and their refusals (RFC 6750), in no framework's terms."""

import re
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self
from urllib.parse import parse_qsl

import msgspec

from broker.macaroons import CaveatError, MacaroonError
from broker.macaroons.errors import ExpiredError

_SCHEMES = ("bearer", "flyv1")
_SCHEME_IN_QUERY = re.compile(r"\A(?:bearer|flyv1) +", re.IGNORECASE)
_NOT_IN_A_DESCRIPTION = re.compile(r"[^\x20\x21\x23-\x5b\x5d-\x7e]")
_MAX_DESCRIPTION = 300


class Refusal(Exception):
    """The answer to a request that is not admitted."""

    def __init__(self, status: int, code: str | None, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason
        self.body = msgspec.json.encode({"error": reason})
        description = _NOT_IN_A_DESCRIPTION.sub("?", reason[:_MAX_DESCRIPTION])
        # A request that brought no token is told of no error (RFC 6750, 3.1).
        said = f'error="{code}", error_description="{description}"' if code else 'realm="macaroons"'
        self.challenge = f"Bearer {said}"

    @classmethod
    def of(cls, error: MacaroonError) -> Self:
        if not isinstance(error, CaveatError):
            return cls(401, "invalid_token", str(error))
        # The code tells a client whether fresh discharges could help.
        code = "invalid_token" if isinstance(error, ExpiredError) else "insufficient_scope"
        return cls(403, code, str(error))

    @property
    def headers(self) -> list[tuple[str, str]]:
        return [
            ("WWW-Authenticate", self.challenge),
            ("Content-Type", "application/json; charset=utf-8"),
            ("Content-Length", str(len(self.body))),
        ]


@dataclass(frozen=True)
class Head:
    """What a guard reads of a request. `header` gives every value of a lower-case name."""

    method: str
    query: str
    header: Callable[[str], Sequence[str]]

    def token(self) -> str | None:
        """The bundle in the Authorization header or in `?authz=`, if there is one."""
        headers = (each.partition(" ") for each in self.header("authorization"))
        tokens = [token.strip() for scheme, _, token in headers if scheme.lower() in _SCHEMES]
        # A + that was not escaped, as in Fly's base64, arrives as a space.
        tokens += [_SCHEME_IN_QUERY.sub("", each).replace(" ", "+") for each in self._in_query]
        if len(set(tokens)) > 1:
            # Which one counts must not be left to chance (RFC 6750, 2).
            raise Refusal(400, "invalid_request", "send one token, not several")
        return tokens[0] if tokens else None

    def is_preflight(self) -> bool:
        needed = ("origin", "access-control-request-method")
        return self.method == "OPTIONS" and all(map(self.header, needed))

    def answer_headers(self) -> dict[str, str]:
        """For an answer that lacks them: a URL that holds a token must not spread."""
        if not self._in_query:
            return {}
        return {"Cache-Control": "private", "Referrer-Policy": "no-referrer"}

    @cached_property
    def _in_query(self) -> list[str]:
        pairs = parse_qsl(self.query, keep_blank_values=True)
        return [value for name, value in pairs if name == "authz"]


# Given the framework's own request and its head, it returns or raises Refusal.
Screen = Callable[[Any, Head], Awaitable[None]]
