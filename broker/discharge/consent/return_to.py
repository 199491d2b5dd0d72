"""`return_to`: where the holder would like the person to go afterwards."""

from typing import NamedTuple

from broker.config import Service
from broker.config.origins import is_loopback, parse_http_url

_MAX_LENGTH = 4096


class Destination(NamedTuple):
    url: str
    origin: str
    trusted: bool
    """Anyone can start a flow, so any other destination would make us an open redirector."""


def destination(text: str, service: Service | None) -> Destination | None:
    """The URL as a browser reads it, or None if it is no HTTP(S) URL."""
    if not 0 < len(text) <= _MAX_LENGTH:
        return None
    try:
        url = parse_http_url(text)
    except ValueError:
        return None
    trusted = is_loopback(url.hostname) or (service is not None and url.origin in service.origins)
    return Destination(url.href, url.origin, trusted)
