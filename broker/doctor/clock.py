"""Whether this machine's time is right: every token and discharge carries it."""

import asyncio
import ctypes
import sys
from email.utils import parsedate_to_datetime

import aiohttp
from yarl import URL

from broker.clock import Clock
from broker.config import ConfigError, Settings, is_loopback
from broker.doctor.findings import Findings, doubtful, failed, passed
from broker.login.providers.presets import upstream_of

_TOLERATED_SECONDS = 30
_TIME_ERROR = 5  # adjtimex(2)
_REMEDY = "turn on time synchronisation, for instance with `timedatectl set-ntp true`"


async def check_clock(settings: Settings, http: aiohttp.ClientSession, clock: Clock) -> Findings:
    urls = [URL(each) for each in _witnesses(settings)]
    leads = await asyncio.gather(*(_lead_over(url, http, clock) for url in urls))
    known = [(url, lead) for url, lead in zip(urls, leads, strict=True) if lead is not None]
    wrong = [(url, lead) for url, lead in known if abs(lead) > _TOLERATED_SECONDS]
    for url, lead in wrong:
        side = "ahead of" if lead > 0 else "behind"
        yield failed("clock", f"{abs(lead):.0f} s {side} {url.host}", f"on both, {_REMEDY}")
    if wrong:
        return
    # public_url is often this very machine, whose agreement proves nothing.
    if others := [url.host or "" for url, _ in known if _is_elsewhere(url, urls[0])]:
        yield passed("clock", f"agrees with {', '.join(others)}")
    elif _kernel_is_synchronised():
        yield passed("clock", "the kernel reports it as synchronised")
    else:
        yield doubtful("clock", "nothing confirms that it is right", _REMEDY)


def _witnesses(settings: Settings) -> list[str]:
    urls = [f"{settings.public_url}/healthz"]
    for section in settings.providers.values():
        try:
            urls.append(upstream_of(section).discovery_url)
        except ConfigError:
            continue  # The check of providers reports it.
    return urls


def _is_elsewhere(url: URL, own: URL) -> bool:
    return url.host != own.host and not is_loopback(url.host or "")


async def _lead_over(url: URL, http: aiohttp.ClientSession, clock: Clock) -> float | None:
    try:
        async with http.get(url, allow_redirects=False) as response:
            theirs = parsedate_to_datetime(response.headers["Date"]).timestamp()
            # A cache keeps the date of the original.
            return clock() - theirs - int(response.headers.get("Age", 0))
    except (aiohttp.ClientError, TimeoutError, KeyError, ValueError):
        return None


def _kernel_is_synchronised() -> bool:
    if sys.platform != "linux":
        return False
    # A zeroed `struct timex` asks for no change.
    state: int = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))
    return 0 <= state < _TIME_ERROR
