"""What the broker reaches over the network, and how it is reached."""

import asyncio
import json

import aiohttp
from yarl import URL

from broker.address import domain_of
from broker.clock import Clock
from broker.config import Settings
from broker.doctor.findings import Finding, Findings, doubtful, failed, passed
from broker.login.domains import DomainPolicy, DomainRefused, ResolverUnavailable
from broker.login.providers import open_providers
from broker.outbound.proxies import BadProxy, proxy_for
from broker.outbound.sessions import cause_of
from broker.telemetry import Metrics

_MAX_DOCUMENT = 64 * 1024
_CONNECT_SECONDS = 2
_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}  # noqa: S104
_PROXY_REMEDY = "have the reverse proxy pass public_url, path and all, to listen_ip and listen_port"


async def check_providers(settings: Settings, clock: Clock) -> Findings:
    async with open_providers(settings, clock, Metrics()) as providers:
        faults = await providers.check()
    for name, fault in faults:
        if fault:
            remedy = "check its issuer, and that this machine can reach it"
            yield failed("providers", f"{name}: {fault}", remedy)
        else:
            text = f"{name} publishes usable keys; it must allow {settings.public_url}/callback"
            yield passed("providers", text)
    if not faults:
        yield passed("providers", "none is configured")


async def check_outgoing_proxy(settings: Settings) -> Findings:
    try:
        # No request is made. The name stands for any host that NO_PROXY does not list.
        proxy = proxy_for(URL("https://host.invalid"))
    except BadProxy as error:
        yield failed("proxy", str(error), "correct the variable, or unset it")
        return
    if proxy is None:
        return
    text = f"HTTPS leaves through {proxy.host}:{proxy.port}"
    if settings.webfinger:
        remedy = "if this machine has no direct way out, set webfinger = false"
        yield doubtful("proxy", f"{text}, but WebFinger never does", remedy)
    else:
        yield passed("proxy", text)


async def check_resolver(settings: Settings) -> Findings:
    if not settings.verify_with_resolver:
        return
    domain = domain_of(settings.from_address)
    # Without the lists, which would answer in the resolver's place.
    policy = DomainPolicy(Settings(verify_with_resolver=settings.verify_with_resolver), Metrics())
    try:
        await policy.check(domain)
    except ResolverUnavailable as error:
        yield failed("resolver", str(error), "set it to a DNS server that this machine may use")
    except DomainRefused:
        text = f"it answers, but finds no public mail server for {domain}"
        yield doubtful("resolver", text, "many servers refuse mail from such a from_address")
    else:
        yield passed("resolver", f"it finds a mail server for {domain}")


async def check_public_url(settings: Settings, http: aiohttp.ClientSession) -> Findings:
    url = settings.public_url
    try:
        status, issuer = await _published_issuer(url, http)
        if status >= 500:
            yield await _unreachable(settings, f"{url} answers {status}")
        elif issuer is None:
            text = f"{url} answers {status}, but not with the broker's discovery document"
            yield failed("public_url", text, _PROXY_REMEDY)
        elif issuer != url:
            text = f"the server at {url} calls itself {issuer:.200}"
            yield failed("public_url", text, "give both the same public_url, and restart it")
        else:
            yield await _check_ready(url, http)
    except (BadProxy, aiohttp.ClientProxyConnectionError, aiohttp.ClientHttpProxyError) as error:
        remedy = "check HTTPS_PROXY and HTTP_PROXY, or list this host in NO_PROXY"
        yield failed("public_url", f"cannot reach {url}: {cause_of(error)}", remedy)
    except aiohttp.ClientSSLError as error:
        remedy = "give the reverse proxy a valid certificate for this name, with its whole chain"
        yield failed("public_url", f"TLS fails at {url}: {error.__cause__}", remedy)
    except aiohttp.ClientConnectorDNSError:
        yield failed("public_url", f"the host of {url} is unknown", "add it to DNS")
    except (aiohttp.ClientError, TimeoutError):
        yield await _unreachable(settings, f"{url} does not answer")


async def _published_issuer(url: str, http: aiohttp.ClientSession) -> tuple[int, str | None]:
    document = b""
    async with http.get(f"{url}/.well-known/openid-configuration", allow_redirects=False) as reply:
        while len(document) < _MAX_DOCUMENT and (more := await reply.content.readany()):
            document += more
    try:
        return reply.status, str(json.loads(document)["issuer"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return reply.status, None


async def _check_ready(url: str, http: aiohttp.ClientSession) -> Finding:
    async with http.get(f"{url}/readyz", allow_redirects=False) as reply:
        # A proxy may well keep this path to itself.
        if reply.status >= 500:
            return failed("public_url", f"the broker at {url} is not ready", "read its log")
    return passed("public_url", f"the broker answers at {url}")


async def _unreachable(settings: Settings, text: str) -> Finding:
    if not await is_broker_running(settings):
        text += ", and no broker is running here"
        return doubtful("public_url", text, "start `broker serve`, then check again")
    return failed("public_url", f"{text}, though port {settings.listen_port} does", _PROXY_REMEDY)


async def is_broker_running(settings: Settings) -> bool:
    host = _WILDCARDS.get(settings.listen_ip, settings.listen_ip)
    try:
        async with asyncio.timeout(_CONNECT_SECONDS):
            _, writer = await asyncio.open_connection(host, settings.listen_port)
    except OSError:
        return False
    writer.close()
    return True
