"""Who is asking, and where answers may be sent."""

import functools
import hashlib
import re
from collections import defaultdict
from dataclasses import dataclass
from urllib.parse import parse_qsl

import ada_url

from broker.config import Service, Settings, origin_of, private_scheme
from broker.oidc.refusals import site_refused
from broker.web import Refusal

MAX_VALUE = 4096

_CACHED_URLS = 128
_LOOPBACK = re.compile(r"^(http://(?:127\.0\.0\.1|\[::1\]|localhost))(?::\d{1,5})?(?:/|(?=\?)|$)")
_UNSAFE = re.compile(r"[\x00-\x20\x7f\\]")


@dataclass(frozen=True, slots=True)
class Client:
    id: str
    """As the client wrote it; it becomes the `aud`."""
    redirect_uri: str
    origin: str
    """Of the redirect_uri. For a private scheme, which has none, the scheme and its colon."""
    service: Service | None
    """Set only if the client goes by a service's name."""
    listed: bool
    """Whether the operator lists the redirect_uri."""
    title: str
    """As pages and mail name it: its origin, after the title of the service that lists it."""
    declared_name: str | None = None
    """Set only if the client has described itself; it may be empty. Anyone can write anything."""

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

    @property
    def has_private_scheme(self) -> bool:
        return self.origin.endswith(":")


def check_client(settings: Settings, client_id: str, redirect_uri: str) -> Client:
    """Until this has passed, nothing may be sent to the redirect_uri (RFC 6749, 4.1.2.1)."""
    service = registered(settings, client_id)
    if service and redirect_uri in service.redirect_uris:
        origin = place_of(redirect_uri)
    else:
        origin = checked_origin(redirect_uri, "redirect_uri")
    if service is None and client_id.removesuffix("/") != origin:
        raise site_refused(
            "client_id must be the origin of redirect_uri (the same scheme, host and port), "
            "or a service's name"
        )
    # A service's redirect_uris bind its origins too, or its origin would be a way round them.
    owners = [service] if service else _services_binding(settings, origin)
    listing = [owner for owner in owners if is_among(redirect_uri, owner.redirect_uris)]
    if owners and not listing:
        raise site_refused("redirect_uri is not one of the service's redirect_uris")
    if not _allows_place(settings, origin):
        detail = f"{origin} is not in the broker's allowed_origins"
        raise Refusal("origin_not_allowed", detail, status=403, code="unauthorized_client")
    check_names_no_other_issuer(settings, redirect_uri)
    title = f"{listing[0].title} ({origin})" if len(listing) == 1 else origin
    return Client(client_id, normal_url(redirect_uri), origin, service, bool(owners), title)


class ListedRedirects:
    """The services' redirect_uris, looked up by a URI in normal form, as grants hold it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._by_uri: defaultdict[str, list[Service]] = defaultdict(list)
        self._by_page: defaultdict[str, list[Service]] = defaultdict(list)
        self._by_origin: defaultdict[str, list[Service]] = defaultdict(list)
        for service in settings.services.values():
            for uri in map(normal_url, service.redirect_uris):
                self._by_origin[place_of(uri)].append(service)
                self._by_uri[_any_port(uri)].append(service)
                self._by_page[_page(uri)].append(service)

    def reached_by(self, client_id: str, uri: str) -> list[Service]:
        """The services that would get the answer, or could take its token for their own."""
        sent_to = self._by_uri.get(_any_port(uri)) or self._by_page.get(_page(uri), [])
        return [*sent_to, *self._by_origin.get(client_id.removesuffix("/"), ())]

    def still_serves(self, client_id: str, uri: str) -> bool:
        """Whether `check_client` would pass again."""
        settings, origin = self._settings, place_of(uri)
        service = registered(settings, client_id)
        if service is None and client_id.removesuffix("/") != origin:
            return False
        owners = [service] if service else _services_binding(settings, origin)
        listing = self._by_uri.get(_any_port(uri), ())
        is_listed = not owners or any(owner in listing for owner in owners)
        return is_listed and _allows_place(settings, origin)


def is_origin_of(settings: Settings, client_id: str, origin: str) -> bool:
    service = registered(settings, client_id)
    if service is None:
        return origin == client_id.removesuffix("/")
    return is_among(origin, service.origins)


def registered(settings: Settings, client_id: str) -> Service | None:
    service = settings.services.get(client_id)
    return service if service and (service.redirect_uris or service.device) else None


def is_among(url: str, listed: tuple[str, ...]) -> bool:
    return _any_port(url) in map(_any_port, listed)


def place_of(uri: str) -> str:
    return private_scheme(uri) or origin_of(uri)


@functools.lru_cache(_CACHED_URLS)
def checked_origin(url: str, name: str) -> str:
    """The origin of a URL that every parser reads alike."""
    if len(url.encode()) > MAX_VALUE:
        raise site_refused(f"{name} is over {MAX_VALUE} bytes")
    try:
        origin = origin_of(url)
    except ValueError:
        raise site_refused(
            f"{name} must be an absolute http or https URL, or be listed by a service"
        ) from None
    rest = url.removeprefix(origin)
    if rest == url or rest[:1] not in ("", "/", "?") or _UNSAFE.search(url) or origin[-2:] == ":0":
        raise site_refused(
            f"{name} must begin with its origin as browsers write it (lower case, no user name, "
            "no default port), and hold no spaces or backslashes"
        )
    return origin


def normal_url(url: str) -> str:
    return url if private_scheme(url) else str(ada_url.normalize_url(url))


def check_names_no_other_issuer(settings: Settings, redirect_uri: str) -> None:
    """A site that read that `iss` before ours would take the code to another provider."""
    for part in re.split(r"[?#]", redirect_uri)[1:]:
        if any(name == "iss" and value != settings.public_url for name, value in parse_qsl(part)):
            raise site_refused("redirect_uri has an iss parameter that names another issuer")


def _allows_place(settings: Settings, place: str) -> bool:
    # A private scheme is no origin, and only the operator can have listed it.
    return place.endswith(":") or settings.allows_origin(place)


def _services_binding(settings: Settings, origin: str) -> list[Service]:
    services = settings.services.values()
    return [service for service in services if service.redirect_uris and origin in service.origins]


def _any_port(url: str) -> str:
    # A command-line program listens on whatever port is free (RFC 8252, 7.3). Such programs
    # differ on whether they write the slash that is all of their path.
    return _LOOPBACK.sub(r"\1/", url)


def _page(url: str) -> str:
    return re.split(r"[?#]", _any_port(url))[0]
