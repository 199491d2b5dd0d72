"""Fills a proxy's template from the settings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from ipaddress import ip_address
from urllib.parse import unquote, urlsplit

import jinja2

from broker.cli.proxy.upstreams import Upstream
from broker.config import Service, Settings

PROXIES = ("caddy", "nginx", "traefik")

_HEADERS = ("Remote-User", "Remote-Email", "Remote-Groups", "Remote-Via")
# Longer than `session_ttl`, for which a bakery client may wait in one request.
_SPARE_SECONDS = 60


@dataclass(frozen=True, slots=True)
class Origin:
    url: str
    secure: bool
    authority: str
    host: str
    port: int

    @classmethod
    def of(cls, url: str) -> "Origin":
        parts = urlsplit(url)
        secure = parts.scheme == "https"
        host = parts.netloc.removesuffix(f":{parts.port}")
        port = parts.port or (443 if secure else 80)
        return cls(f"{parts.scheme}://{parts.netloc}", secure, parts.netloc, host, port)

    @property
    def is_usual(self) -> bool:
        """Whether people reach it by typing its name alone."""
        return self.secure and self.authority == self.host


@dataclass(frozen=True, slots=True)
class Site:
    name: str
    origin: Origin
    upstream: Upstream
    headers: tuple[str, ...]

    @classmethod
    def of(cls, service: Service, upstream: Upstream) -> "Site":
        # Caddy 2.6 passes on its own placeholder for a header that the gate does not send.
        headers = (*_HEADERS, "Remote-JWT") if service.signed_header else _HEADERS
        return cls(service.name, Origin.of(service.gate), upstream, headers)


def render(kind: str, settings: Settings, upstreams: Mapping[str, Upstream]) -> str:
    """Raises ValueError for what this proxy cannot do."""
    sites = [Site.of(each, upstreams.get(each.name, Upstream())) for each in settings.sites]
    public = Origin.of(settings.public_url)
    is_direct = not public.secure and public.port == settings.listen_port
    if is_direct and not sites:
        raise ValueError("there is nothing to proxy: public_url is the broker's own port")
    if kind == "traefik":
        _check_for_traefik(sites, None if is_direct else public)
    template = jinja2.Template(
        files(__package__).joinpath(f"{kind}.j2").read_text(encoding="utf-8"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    text: str = template.render(
        broker=_listener(settings),
        public=None if is_direct else public,
        private_paths=_private_paths(settings),
        longest_wait=settings.session_ttl + _SPARE_SECONDS,
        sites=sites,
    )
    return text


def _check_for_traefik(sites: list[Site], public: Origin | None) -> None:
    if any(site.upstream.folder for site in sites):
        raise ValueError("Traefik serves no folders; give the URL of a file server")
    hosts = [site.origin.host for site in sites] + ([public.host] if public else [])
    for host in hosts:
        if hosts.count(host) > 1:
            raise ValueError(
                f"{host} is used with two ports, which Traefik's rules cannot tell apart; "
                "give the broker and each site a host name of its own"
            )


def _listener(settings: Settings) -> str:
    ip = ip_address(settings.listen_ip)
    if ip.version == 4:
        return f"{'127.0.0.1' if ip.is_unspecified else ip}:{settings.listen_port}"
    return f"[{'::1' if ip.is_unspecified else ip}]:{settings.listen_port}"


def _private_paths(settings: Settings) -> str:
    """A pattern for the metrics and the gate's verdicts, with or without public_url's path."""
    path = re.sub(r"[^A-Za-z0-9/_-]", ".+", unquote(urlsplit(settings.public_url).path))
    return f"^{f'({path})?' if path else ''}/(metrics|gate/[^/]+(/check|/refusal)?)$"
