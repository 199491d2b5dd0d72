"""dCache's `POST` with `application/macaroon-request`."""

import re
from ipaddress import ip_network
from urllib.parse import quote

import msgspec
from aiohttp import web

from broker.macaroons import (
    Bundle,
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
_DURATION = re.compile(
    f"P(?:{_COUNT}W)?(?:{_COUNT}D)?(?:T(?:{_COUNT}H)?(?:{_COUNT}M)?(?:{_COUNT}S)?)?", re.IGNORECASE
)
_UNIT_SECONDS = (7 * 86400, 86400, 3600, 60, 1)


# A misspelt "caveats" must not yield the most powerful macaroon.
class _Wanted(msgspec.Struct, forbid_unknown_fields=True):
    caveats: tuple[str, ...] = ()
    validity: str | None = None


async def answer(site: Site, request: web.Request, access: Access) -> web.Response:
    try:
        wanted = msgspec.json.decode(await request.read() or b"{}", type=_Wanted)
        bundle = _narrowed(site, access, wanted)
        root = _preview(site, bundle.root).root
        token, with_discharges = bundle.root.serialize(), bundle.serialize()
    except (ValueError, MacaroonError) as error:
        raise Problem(400, "That macaroon cannot be made", str(error)) from None
    base = target = f"{site.origin}/files/"
    if root in access.place.parents:
        target += quote(str(access.place.relative_to(root)))
    authz = f"?authz={quote(with_discharges, safe='')}"
    uri = {
        "targetWithMacaroon": target + authz,
        "baseWithMacaroon": base + authz,
        "target": target,
        "base": base,
    }
    return web.json_response({"macaroon": token, "uri": uri})


def _narrowed(site: Site, access: Access, wanted: _Wanted) -> Bundle:
    caveats = [*_path(access), *wanted.caveats]
    seconds = None if wanted.validity is None else _seconds(wanted.validity)
    if access.owner:
        names_its_end = any(caveat.startswith("before:") for caveat in wanted.caveats)
        usual = LONGEST_LIFE if names_its_end else DEFAULT_LIFE
        return Bundle(mint_for(site, access.owner, seconds or usual).attenuate(*caveats))
    if seconds is not None:
        caveats.insert(0, expires(site.clock() + seconds, "dcache"))
    # A holder's own bundle, so it keeps every caveat, and ends when that one is revoked.
    return access.verified.attenuate(*caveats)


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
