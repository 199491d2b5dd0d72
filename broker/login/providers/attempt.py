"""One trip to a provider, and the ways in which it can fail."""

import re
from typing import Literal

import msgspec

Problem = Literal["cancelled", "unavailable", "other_address", "unverified", "refused"]

_ERROR_CODE = re.compile(r"[A-Za-z_ ]{1,48}")


class Attempt(msgspec.Struct, frozen=True, kw_only=True):
    """What the callback is held to. It holds secrets, so it is stored sealed."""

    provider: str
    """A name that is fit to show."""
    method: str
    issuer: str
    address: str
    redirect_uri: str
    nonce: str
    code_verifier: str
    started: float
    max_age: int | None
    version: Literal[1] = 1

    def __repr__(self) -> str:
        return f"<Attempt at {self.provider}>"


class ProviderFailed(Exception):
    """No proof came of it. The message is for the log, and holds no secret."""

    def __init__(self, provider: str, problem: Problem, message: str) -> None:
        super().__init__(message)
        self.provider = provider
        self.problem = problem


class Fault(Exception):
    """Becomes ProviderFailed where the provider's name is known."""

    def __init__(self, problem: Problem, message: str) -> None:
        super().__init__(message)
        self.problem = problem


def error_code(value: object) -> str:
    """An OAuth error code for the log. Anything else that a provider says may echo a secret."""
    return value if isinstance(value, str) and _ERROR_CODE.fullmatch(value) else "no known code"
