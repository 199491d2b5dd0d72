"""Whether each site's proxy asks the gate: a stranger who opens a page must be sent to sign in."""

import asyncio
import re

import aiohttp
from yarl import URL

from broker.access import Path, Policy, Site, Target, is_public
from broker.config import Settings
from broker.doctor.findings import Finding, Findings, doubtful, failed, passed
from broker.doctor.network import is_broker_running
from broker.outbound.proxies import BadProxy
from broker.outbound.sessions import cause_of

_MAX_PATHS = 6
_SIGN_IN = re.compile(r"(?P<broker>[^?]*)/gate/(?P<site>[^/?]+)/enter\?")
_REMEDY = "give the proxy what `broker proxy` prints, and reload it"


async def check_sites(settings: Settings, http: aiohttp.ClientSession) -> Findings:
    checks = (_check(site, settings, http) for site in Policy(settings).sites.values())
    for finding in await asyncio.gather(*checks):
        yield finding


async def _check(site: Site, settings: Settings, http: aiohttp.ClientSession) -> Finding:
    # The rules' paths too: a proxy may treat them apart, and they matter most.
    paths = dict.fromkeys([Path.parse("/"), *(rule.path for rule in site.rules)])
    closed = [path for path in paths if not is_public(site, [Target(path)])]
    if not closed:
        return doubtful("sites", f"{site.name}: public_paths opens all of {site.origin}")
    for path in closed[:_MAX_PATHS]:
        url = site.origin + str(path).removesuffix("/") + "/"
        if fault := await _fault(url, site.name, settings, http):
            return fault
    return passed("sites", f"{site.name}: {site.origin} sends a stranger to sign in")


async def _fault(
    url: str, name: str, settings: Settings, http: aiohttp.ClientSession
) -> Finding | None:
    subject = f"{name}: {url}"
    try:
        async with http.get(
            URL(url, encoded=True), headers={"Accept": "text/html"}, allow_redirects=False
        ) as reply:
            status, sign_in = reply.status, _SIGN_IN.match(reply.headers.get("Location", ""))
    except aiohttp.ClientSSLError as error:
        remedy = "give the reverse proxy a valid certificate for this name, with its whole chain"
        return failed("sites", f"{subject} fails at TLS: {error.__cause__}", remedy)
    except (BadProxy, aiohttp.ClientError, TimeoutError) as error:
        remedy = "check its DNS name and start the proxy, then check again"
        return doubtful("sites", f"{subject} could not be checked: {cause_of(error)}", remedy)

    if status == 302 and sign_in:
        if sign_in["broker"] != settings.public_url:
            return failed("sites", f"{subject} is guarded by {sign_in['broker']:.200}", _REMEDY)
        if sign_in["site"] != name:
            text = f"{subject} is guarded by the rules of {sign_in['site']:.200}"
            return failed("sites", text, _REMEDY)
        return None
    if status < 500:
        return failed("sites", f"{subject} is not guarded: it answers {status}", _REMEDY)
    if await is_broker_running(settings):
        return failed("sites", f"{subject} answers {status}, though the broker runs", _REMEDY)
    text = f"{subject} answers {status}, and no broker is running here"
    return doubtful("sites", text, "start `broker serve`, then check again")
