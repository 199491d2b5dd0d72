"""Turns a `[providers.NAME]` section into an Upstream, knowing the famous providers' ways."""

import re
from collections.abc import Mapping
from dataclasses import replace

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from yarl import URL

from broker.config import ConfigError, Provider
from broker.login.proof import BY_MAIL
from broker.login.providers.upstream import NATIVE, TENANT_PLACEHOLDER, AppleKey, Kind, Upstream

GOOGLE_ISSUER = "https://accounts.google.com"
GMAIL_DOMAINS = ("gmail.com", "googlemail.com")
CONSUMER_TENANT = "9188040d-6c67-4c5b-b112-36a304b66dad"

_ISSUERS: Mapping[Kind, str] = {
    "google": GOOGLE_ISSUER,
    "microsoft": "https://login.microsoftonline.com",
    "yahoo": "https://api.login.yahoo.com",
    "apple": "https://appleid.apple.com",
}
_OWN_DOMAINS: Mapping[Kind, tuple[str, ...]] = {
    "google": GMAIL_DOMAINS,
    "microsoft": ("outlook.com", "hotmail.com", "live.com", "msn.com"),
    "yahoo": ("yahoo.com", "ymail.com", "rocketmail.com"),
    "apple": ("icloud.com", "me.com", "mac.com"),
}
_RS256 = frozenset({"RS256"})
_GUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_MICROSOFT_ISSUER = re.compile(r"(?P<base>.+)/(?P<tenant>[^/]+)/v2\.0/?")
_SHARED_ENDPOINTS = ("consumers", "common", "organizations")
_CONSUMER_DOMAIN = re.compile(r"(outlook|hotmail|live|msn)(\.com?)?\.[a-z]{2,3}")


def upstream_of(section: Provider) -> Upstream:
    """Raises ConfigError if no login could succeed with this section."""
    if section.name in (BY_MAIL, NATIVE):
        raise _error(section, "has a name that `amr` uses already", "rename the section")
    _require(section, "client_id")
    kind = _kind_of(section)
    if kind == "generic":
        _require(section, "issuer", "domains")
    issuer = section.issuer or _ISSUERS[kind]
    plain = Upstream(
        kind=kind,
        method=section.name,
        title=section.name if kind == "generic" else kind.capitalize(),
        issuer=issuer,
        token_issuers=frozenset({issuer}),
        client_id=section.client_id,
        credential=section.client_secret or None,
        domains=frozenset(section.domains),
        required=section.required,
    )
    match kind:
        case "google":
            return _google(plain)
        case "microsoft":
            return _microsoft(plain, section)
        case "yahoo":
            _require(section, "client_secret")
            return replace(plain, algorithms=_RS256 | {"ES256"})
        case "apple":
            return _apple(plain, section)
        case _:
            return plain


def own_domains(upstream: Upstream) -> tuple[str, ...]:
    """The domains that a preset's own section serves without being told."""
    if upstream.method != upstream.kind or upstream.tenant not in (None, CONSUMER_TENANT):
        return ()
    return _OWN_DOMAINS.get(upstream.kind, ())


def _kind_of(section: Provider) -> Kind:
    """A famous issuer gets its own rules under any name; the plain ones would believe too much."""
    host = URL(section.issuer or "").host
    for kind, issuer in _ISSUERS.items():
        if host == URL(issuer).host:
            return kind
    for kind in _ISSUERS:
        if section.name == kind:
            return kind
    return "generic"


def _google(plain: Upstream) -> Upstream:
    return replace(
        plain,
        token_issuers=plain.token_issuers | {plain.issuer.removeprefix("https://")},
        algorithms=_RS256,
        # Google redeems no code without a secret.
        implicit=plain.credential is None,
    )


def _microsoft(plain: Upstream, section: Provider) -> Upstream:
    _require(section, "client_secret")
    base, endpoint = _ISSUERS["microsoft"], (section.tenant or "consumers").lower()
    if section.issuer:
        if not (parts := _MICROSOFT_ISSUER.fullmatch(section.issuer)):
            raise _error(section, "has no v2.0 issuer", "leave issuer out, and set tenant")
        base, endpoint = parts["base"], parts["tenant"].lower()
    tenant = _tenant(section, endpoint)
    template = f"{base}/{TENANT_PLACEHOLDER}/v2.0"
    return replace(
        plain,
        issuer=f"{base}/{endpoint}/v2.0",
        tenant=tenant,
        token_issuers=frozenset({template.replace(TENANT_PLACEHOLDER, tenant)}),
        published_issuers=frozenset({template}),
        # `tid` is documented to need the profile scope.
        scope="openid email profile",
        algorithms=_RS256,
    )


def _tenant(section: Provider, endpoint: str) -> str:
    """The one tenant that is believed, even where the endpoint lets every tenant log in."""
    hint = 'set tenant to the "Directory (tenant) ID", a GUID'
    named = {endpoint, (section.tenant or endpoint).lower()}.difference(_SHARED_ENDPOINTS)
    if len(named) > 1 or not all(map(_GUID.fullmatch, named)):
        raise _error(section, "does not name one tenant by its ID", hint)
    tenant = named.pop() if named else CONSUMER_TENANT
    if tenant != CONSUMER_TENANT:
        _require(section, "domains")
    elif endpoint == "organizations" or not all(map(_CONSUMER_DOMAIN.fullmatch, section.domains)):
        raise _error(section, "needs a tenant, since anyone's account can claim a domain", hint)
    return tenant


def _apple(plain: Upstream, section: Provider) -> Upstream:
    # Apple has published each of its two names while signing with the other.
    aliases = {"https://account.apple.com"} if plain.issuer == _ISSUERS["apple"] else set()
    return replace(
        plain,
        token_issuers=plain.token_issuers | aliases,
        credential=plain.credential if plain.credential else _apple_key(section),
        algorithms=_RS256,
    )


def _apple_key(section: Provider) -> AppleKey:
    _require(section, "team_id", "key_id", "private_key")
    try:
        key = load_pem_private_key((section.private_key or "").encode(), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey) or not isinstance(key.curve, ec.SECP256R1):
        hint = "set private_key_file to the .p8 file from Apple"
        raise _error(section, "has a private_key that is not a P-256 key in PEM", hint)
    return AppleKey(section.team_id or "", section.key_id or "", key)


def _require(section: Provider, *names: str) -> None:
    if missing := [name for name in names if not getattr(section, name)]:
        raise _error(section, f"lacks {' and '.join(missing)}", "see docs/providers.md")


def _error(section: Provider, fault: str, hint: str) -> ConfigError:
    return ConfigError(f"[providers.{section.name}] {fault}", hint=hint)
