"""Who is asking, and where answers may be sent."""

import functools
import hashlib
import re
from dataclasses import dataclass
from urllib.parse import parse_qsl

import ada_url

from broker.config import Service, Settings, origin_of
from broker.oidc.refusals import site_refused
from broker.web import Refusal

MAX_VALUE = 4096

_CACHED_URLS = 128
_LOOPBACK_PORT = re.compile(r"^(http://(?:127\.0\.0\.1|\[::1\]|localhost)):\d{1,5}(?=[/?]|$)")
_UNSAFE = re.compile(r"[\x00-\x20\x7f\\]")


@dataclass(frozen=True, slots=True)
class Client:
    id: str
    """As the client wrote it; it becomes the `aud`."""
    redirect_uri: str
    origin: str
    service: Service | None
    """Set only if the client goes by a service's name."""
    listed: bool
    """Whether the operator lists the redirect_uri."""
    title: str
    """As pages and mail name it: its origin, after the title of the service that lists it."""

    @property
    def audience(self) -> str:
        """What a person agrees to. Each loopback port may be another program."""
        if self.service:
            return f"{self.service.name} {self.origin}"
        if self.listed:
            return self.origin
        # Not the whole origin: anyone could name a page there that redirects onward, and collect
        # tokens without the person's doing (RFC 9700, 4.1.2).
        return hashlib.sha256(self.redirect_uri.encode()).hexdigest()


def check_client(settings: Settings, client_id: str, redirect_uri: str) -> Client:
    """Until this has passed, nothing may be sent to the redirect_uri (RFC 6749, 4.1.2.1)."""
    service = registered(settings, client_id)
    if service and redirect_uri in service.redirect_uris:
        origin = origin_of(redirect_uri)
    else:
        origin = checked_origin(redirect_uri, "redirect_uri")
    if service is None and client_id.removesuffix("/") != origin:
        raise site_refused(
            "client_id must be the origin of redirect_uri (the same scheme, host and port), "
            "or a service's name"
        )
    # A service's redirect_uris bind its origins too, or its origin would be a way round them.
    owners = [service] if service else _services_binding(settings, origin)
    if owners and not any(_lists(owner, redirect_uri) for owner in owners):
        raise site_refused("redirect_uri is not one of the service's redirect_uris")
    if not settings.allows_origin(origin):
        detail = f"{origin} is not in the broker's allowed_origins"
        raise Refusal("origin_not_allowed", detail, status=403, code="unauthorized_client")
    _check_names_no_other_issuer(settings, redirect_uri)
    listing = [owner for owner in owners if _lists(owner, redirect_uri)]
    title = f"{listing[0].title} ({origin})" if len(listing) == 1 else origin
    return Client(client_id, normal_url(redirect_uri), origin, service, bool(owners), title)


def is_origin_of(settings: Settings, client_id: str, origin: str) -> bool:
    service = registered(settings, client_id)
    if service is None:
        return origin == client_id.removesuffix("/")
    return _any_port(origin) in map(_any_port, service.origins)


def registered(settings: Settings, client_id: str) -> Service | None:
    service = settings.services.get(client_id)
    return service if service and service.redirect_uris else None


@functools.lru_cache(_CACHED_URLS)
def checked_origin(url: str, name: str) -> str:
    """The origin of a URL that every parser reads alike."""
    if len(url.encode()) > MAX_VALUE:
        raise site_refused(f"{name} is over {MAX_VALUE} bytes")
    try:
        origin = origin_of(url)
    except ValueError:
        raise site_refused(f"{name} must be an absolute http or https URL") from None
    rest = url.removeprefix(origin)
    if rest == url or rest[:1] not in ("", "/", "?") or _UNSAFE.search(url) or origin[-2:] == ":0":
        raise site_refused(
            f"{name} must begin with its origin as browsers write it (lower case, no user name, "
            "no default port), and hold no spaces or backslashes"
        )
    return origin


def normal_url(url: str) -> str:
    return str(ada_url.normalize_url(url))


def _services_binding(settings: Settings, origin: str) -> list[Service]:
    services = settings.services.values()
    return [service for service in services if service.redirect_uris and origin in service.origins]


def _check_names_no_other_issuer(settings: Settings, redirect_uri: str) -> None:
    """A site that read that `iss` before ours would take the code to another provider."""
    for part in re.split(r"[?#]", redirect_uri)[1:]:
        if any(name == "iss" and value != settings.public_url for name, value in parse_qsl(part)):
            raise site_refused("redirect_uri has an iss parameter that names another issuer")


def _lists(service: Service, redirect_uri: str) -> bool:
    return _any_port(redirect_uri) in map(_any_port, service.redirect_uris)


def _any_port(url: str) -> str:
    # A command-line program listens on whatever port is free (RFC 8252, 7.3).
    return _LOOPBACK_PORT.sub(r"\1", url)
