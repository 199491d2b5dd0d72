"""HTTP sessions toward hosts that the operator or the user has chosen."""

import asyncio
import ssl
from typing import Any

import aiohttp
from aiohttp.abc import AbstractResolver

from broker.outbound.proxies import BadProxy, proxy_for
from broker.outbound.tls import system_context

# aiohttp's own limit is 8 KiB, which a gateway's cookie or security policy can exceed.
_MAX_HEADER = 64 * 1024


async def open_session(
    *, resolver: AbstractResolver | None = None, tls: ssl.SSLContext | None = None, **options: Any
) -> aiohttp.ClientSession:
    """A session that obeys the proxy variables and keeps no cookies. The caller closes it."""
    tls = tls or await asyncio.to_thread(system_context)
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(resolver=resolver, ssl=tls),
        cookie_jar=aiohttp.DummyCookieJar(),
        middlewares=[_through_proxy],
        max_field_size=_MAX_HEADER,
        **options,
    )


def cause_of(error: Exception) -> str:
    """Why a request failed. The error's own text may quote the request, the reply or a password."""
    match error:
        case BadProxy():
            return str(error)
        case TimeoutError():
            return "no answer in time"
        case aiohttp.ClientHttpProxyError():
            return f"the proxy answered with status {error.status}"
        case aiohttp.ClientConnectorCertificateError():
            reason = getattr(error.certificate_error, "verify_message", "it cannot be verified")
            return f"its certificate is not trusted ({reason})"
        case aiohttp.ClientConnectorError():
            whom = " to the proxy" if isinstance(error, aiohttp.ClientProxyConnectionError) else ""
            return f"no connection{whom} ({error.os_error.strerror or type(error).__name__})"
        case _:
            return type(error).__name__


async def _through_proxy(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    request.update_proxy(proxy_for(request.url), None, None)
    return await send(request)
