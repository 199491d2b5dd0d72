"""dCache's `POST` with `application/macaroon-request`."""

import re
from ipaddress import ip_network
from urllib.parse import quote

import msgspec
from aiohttp import web

from broker.macaroons import (
    DCacheGrant,
    Macaroon,
    MacaroonError,
    clear_dcache,
    expires,
    mint,
    verify,
)
from examples.fileshare.access import Access
from examples.fileshare.site import Problem, Site
from examples.fileshare.tokens import DEFAULT_LIFE, LONGEST_LIFE, mint_for

CONTENT_TYPE = "application/macaroon-request"

_COUNT = r"([0-9]{1,9}(?:\.[0-9]{1,9})?)"
_DURATION = re.compile(f"P(?:{_COUNT}D)?(?:T(?:{_COUNT}H)?(?:{_COUNT}M)?(?:{_COUNT}S)?)?")
_UNIT_SECONDS = (86400, 3600, 60, 1)


# A misspelt "caveats" must not yield the most powerful macaroon.
class _Wanted(msgspec.Struct, forbid_unknown_fields=True):
    caveats: tuple[str, ...] = ()
    validity: str | None = None


async def answer(site: Site, request: web.Request, access: Access) -> web.Response:
    try:
        wanted = msgspec.json.decode(await request.read() or b"{}", type=_Wanted)
        macaroon = _base(site, access, wanted).attenuate(*_path(access), *wanted.caveats)
        root = _preview(site, macaroon).root
        token = macaroon.serialize()
    except (ValueError, MacaroonError) as error:
        raise Problem(400, "That macaroon cannot be made", str(error)) from None
    base = target = f"{site.origin}/files/"
    if root in access.place.parents:
        target += quote(str(access.place.relative_to(root)))
    authz = f"?authz={quote(token, safe='')}"
    uri = {
        "targetWithMacaroon": target + authz,
        "baseWithMacaroon": base + authz,
        "target": target,
        "base": base,
    }
    return web.json_response({"macaroon": token, "uri": uri})


def _base(site: Site, access: Access, wanted: _Wanted) -> Macaroon:
    seconds = None if wanted.validity is None else _seconds(wanted.validity)
    if access.owner:
        names_its_end = any(caveat.startswith("before:") for caveat in wanted.caveats)
        usual = LONGEST_LIFE if names_its_end else DEFAULT_LIFE
        return mint_for(site, access.owner, seconds or usual)
    # A holder's own macaroon, with every caveat that it has, third-party ones too.
    if seconds is None:
        return access.macaroon
    return access.macaroon.attenuate(expires(site.clock() + seconds, "dcache"))


def _path(access: Access) -> list[str]:
    """The caveat for the URL's path. It counts from the visible path, not from the root."""
    if access.grant.path not in access.path.parents:
        return []
    return [f"path:/{access.path.relative_to(access.grant.path)}"]


def _seconds(validity: str) -> float:
    if not (found := _DURATION.fullmatch(validity)):
        raise ValueError("validity must be an ISO 8601 duration, such as PT1H")
    counts = zip(found.groups("0"), _UNIT_SECONDS, strict=True)
    seconds = sum(float(count) * unit for count, unit in counts)
    if not 1 <= seconds <= LONGEST_LIFE:
        raise ValueError(f"validity must be between a second and {LONGEST_LIFE // 86400} days")
    return seconds


def _preview(site: Site, macaroon: Macaroon) -> DCacheGrant:
    """What the caveats will grant, wherever they are used from. Raises if they never can."""
    caveats = []
    for caveat in filter(None, (each.text for each in macaroon.caveats)):
        if caveat.startswith("ip:"):
            for network in caveat.removeprefix("ip:").split(","):
                ip_network(network.strip(), strict=False)
        else:
            caveats.append(caveat)
    trial = mint(b"preview", "preview", *caveats)
    return clear_dcache(verify(trial, b"preview"), now=site.clock(), ip=None)
