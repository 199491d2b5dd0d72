"""Claims that a request asks for by name: `claims` and `acr_values` (OpenID Connect Core, 5.5).

Only the names count. A wish for a value never fails a login, since sites sent such wishes while
the broker ignored them. The token says what is so, and the site compares.
"""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from broker.oidc.clients.redirects import Client
from broker.oidc.grants.claims import PROFILE_CLAIMS
from broker.web import Params


class _Wishes(msgspec.Struct, frozen=True):
    id_token: dict[str, msgspec.Raw] = {}
    userinfo: dict[str, msgspec.Raw] = {}


class NamedClaims(NamedTuple):
    id_token: tuple[str, ...] = ()
    userinfo: tuple[str, ...] = ()


def read_named_claims(params: Params, client: Client) -> NamedClaims:
    if "claims" not in params and "acr_values" not in params:
        return NamedClaims()
    try:
        wishes = msgspec.json.decode(params.get("claims", "{}"), type=_Wishes)
    except (ValueError, RecursionError):
        wishes = _Wishes()  # Like any parameter that we do not understand.
    acr = ("acr",) if "acr_values" in params or "acr" in wishes.id_token else ()
    return NamedClaims(_optional(wishes.id_token, client) + acr, _optional(wishes.userinfo, client))


def _optional(names: Iterable[str], client: Client) -> tuple[str, ...]:
    offered = (*PROFILE_CLAIMS, "groups") if client.service else PROFILE_CLAIMS
    return tuple(name for name in names if name in offered)
