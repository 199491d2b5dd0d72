"""Claims that a request asks for by name: `claims` and `acr_values` (OpenID Connect Core, 5.5)."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import msgspec

from broker.oidc.clients.redirects import Client
from broker.oidc.grants.claims import ACR, PROFILE_CLAIMS
from broker.oidc.refusals import SiteError
from broker.web import Params


class _Wish(msgspec.Struct, frozen=True):
    essential: bool = False
    value: Any = None
    values: list[Any] = []


class _Wishes(msgspec.Struct, frozen=True):
    id_token: dict[str, _Wish | None] = {}
    userinfo: dict[str, _Wish | None] = {}


class NamedClaims(NamedTuple):
    id_token: tuple[str, ...] = ()
    userinfo: tuple[str, ...] = ()
    subject: str | None = None
    """Only this person may get a token."""


def read_named_claims(params: Params, client: Client) -> NamedClaims:
    if "claims" not in params and "acr_values" not in params:
        return NamedClaims()
    try:
        wishes = msgspec.json.decode(params.get("claims", "{}"), type=_Wishes)
    except (ValueError, RecursionError):
        wishes = _Wishes()  # Like any parameter that we do not understand.
    _check_acr(wishes.id_token.get("acr"))
    acr = ("acr",) if "acr_values" in params or "acr" in wishes.id_token else ()
    subject = wishes.id_token.get("sub")
    return NamedClaims(
        id_token=_optional(wishes.id_token, client) + acr,
        userinfo=_optional(wishes.userinfo, client),
        subject=str(subject.value) if subject and subject.value is not None else None,
    )


def _optional(names: Iterable[str], client: Client) -> tuple[str, ...]:
    offered = (*PROFILE_CLAIMS, "groups") if client.service else PROFILE_CLAIMS
    return tuple(name for name in names if name in offered)


def _check_acr(wish: _Wish | None) -> None:
    demanded = (wish.value, *wish.values) if wish and wish.essential else ()
    if any(demanded) and ACR not in demanded:
        raise SiteError("unmet_authentication_requirements", f"the only acr here is {ACR}")
