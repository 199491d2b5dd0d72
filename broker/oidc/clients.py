"""Who is asking, and where answers may be sent."""

import re
from dataclasses import dataclass

import ada_url

from broker.config import Service, Settings, origin_of
from broker.web import Refusal

MAX_VALUE = 4096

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

    @property
    def audience(self) -> str:
        """What a person agrees to. Each loopback port may be another program."""
        return f"{self.service.name} {self.origin}" if self.service else self.origin


def site_refused(detail: str) -> Refusal:
    return Refusal("site_refused", detail)


def check_client(settings: Settings, client_id: str, redirect_uri: str) -> Client:
    """Until this has passed, nothing may be sent to the redirect_uri (RFC 6749, 4.1.2.1)."""
    origin = checked_origin(redirect_uri, "redirect_uri")
    service = registered(settings, client_id)
    if service is None and client_id.removesuffix("/") != origin:
        raise site_refused("client_id must be the origin of redirect_uri, or a service's name")
    # A service's redirect_uris bind its origins too, or its origin would be a way round them.
    owners = [service] if service else _services_binding(settings, origin)
    if owners and not any(_lists(owner, redirect_uri) for owner in owners):
        raise site_refused("redirect_uri is not one of the service's redirect_uris")
    if not settings.allows_origin(origin):
        detail = f"{origin} is not in the broker's allowed_origins"
        raise Refusal("origin_not_allowed", detail, status=403, code="unauthorized_client")
    return Client(client_id, normal_url(redirect_uri), origin, service)


def registered(settings: Settings, client_id: str) -> Service | None:
    service = settings.services.get(client_id)
    return service if service and service.redirect_uris else None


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


def _lists(service: Service, redirect_uri: str) -> bool:
    # A command-line program listens on whatever port is free (RFC 8252, 7.3).
    wanted = _LOOPBACK_PORT.sub(r"\1", redirect_uri)
    return any(_LOOPBACK_PORT.sub(r"\1", listed) == wanted for listed in service.redirect_uris)
