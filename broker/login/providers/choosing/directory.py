"""Which provider the settings name for a domain, and which links to a provider are followed."""

from yarl import URL

from broker.address import domain_of
from broker.config import GOOGLE_REL, PORTIER_REL, ConfigError, Link, Provider, Settings
from broker.login.providers.attempt import Fault
from broker.login.providers.fetch import Fetcher
from broker.login.providers.guard import is_loopback_url
from broker.login.providers.presets import GOOGLE_ISSUER, own_domains, upstream_of
from broker.login.providers.upstream import NATIVE, Upstream, native


class Directory:
    """A section's `domains` and `domain_overrides` both outrank a preset's own domains."""

    def __init__(self, settings: Settings, guarded: Fetcher) -> None:
        self._guarded = guarded
        self._own_issuer = native(settings.public_url or "http://localhost", trusted=True).issuer
        sections = {each.name: upstream_of(each) for each in _sections(settings)}
        self._google = next((each for each in sections.values() if each.kind == "google"), None)

        overrides = {
            domain: self._override(links) for domain, links in settings.domain_overrides.items()
        }
        # None stands for mail, without a lookup.
        self._by_domain: dict[str, Upstream | None] = {
            domain: each for each in reversed(sections.values()) for domain in own_domains(each)
        }
        self._by_domain |= overrides | _listed_domains(sections, settings)
        self.by_name = sections | {
            each.issuer: each for each in overrides.values() if each and each.kind == "native"
        }
        if settings.dev:
            self._keep_to_loopback()

    def decides(self, address: str) -> bool:
        """Whether the settings have the last word, so that the domain is not asked."""
        return domain_of(address) in self._by_domain

    def configured_for(self, address: str) -> Upstream | None:
        return self._by_domain.get(domain_of(address))

    def follow(self, rel: str, href: str) -> Upstream | None:
        """The provider that a link from a user's domain names, if we can use it."""
        if rel == GOOGLE_REL:
            return self._google if href.rstrip("/") == GOOGLE_ISSUER else None
        if rel != PORTIER_REL:
            return None
        try:
            url = self._guarded.check(href)
        except Fault:
            return None
        return None if url.query_string or url.fragment else self._native(href, trusted=False)

    def discovered(self, method: str, issuer: str) -> Upstream | None:
        """The provider that `follow` gave when an attempt began, perhaps in another process."""
        return self.follow(PORTIER_REL, issuer) if method == NATIVE else self._google

    def discoverable(self, method: str) -> bool:
        """Whether a link from a user's domain can lead to a provider with this method."""
        return method == NATIVE or (self._google is not None and method == self._google.method)

    def _override(self, links: tuple[Link, ...]) -> Upstream | None:
        usable = (
            self._google if link.rel == GOOGLE_REL else self._native(link.href, trusted=True)
            for link in links
        )
        return next(filter(None, usable), None)

    def _native(self, href: str, *, trusted: bool) -> Upstream | None:
        upstream = native(href, trusted=trusted)
        # A domain may appoint this very broker, which then proves the address by mail.
        return None if upstream.issuer == self._own_issuer else upstream

    def _keep_to_loopback(self) -> None:
        def is_local(upstream: Upstream | None) -> bool:
            return upstream is not None and is_loopback_url(URL(upstream.issuer))

        self._by_domain = {key: each for key, each in self._by_domain.items() if is_local(each)}
        self.by_name = {key: each for key, each in self.by_name.items() if is_local(each)}


def _sections(settings: Settings) -> list[Provider]:
    sections = list(settings.providers.values())
    if not settings.google_client_id:
        return sections
    if "google" not in settings.providers:
        return [Provider("google", client_id=settings.google_client_id), *sections]
    if settings.providers["google"].client_id != settings.google_client_id:
        raise ConfigError(
            "google_client_id and [providers.google] name different clients",
            hint="remove google_client_id",
        )
    return sections


def _listed_domains(sections: dict[str, Upstream], settings: Settings) -> dict[str, Upstream]:
    listed: dict[str, Upstream] = {}
    for name, upstream in sections.items():
        for domain in upstream.domains:
            if domain in listed or domain in settings.domain_overrides:
                other = f"[providers.{listed[domain].method}]" if domain in listed else None
                raise ConfigError(
                    f"{domain} is in [providers.{name}] and in {other or 'domain_overrides'}",
                    hint="give each domain one provider",
                )
            listed[domain] = upstream
    return listed
