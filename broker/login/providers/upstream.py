"""A provider as the broker sees it: where it is, who we are to it, and how it behaves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey
from yarl import URL

from broker.keys.public import ALGORITHMS

Claims = Mapping[str, Any]
Kind = Literal["generic", "native", "google", "microsoft", "yahoo", "apple"]

NATIVE = "native"
TENANT_PLACEHOLDER = "{tenantid}"


@dataclass(frozen=True, slots=True)
class AppleKey:
    team_id: str
    key_id: str
    private: EllipticCurvePrivateKey


@dataclass(frozen=True, slots=True, kw_only=True)
class Upstream:
    kind: Kind
    method: str
    """The provider's section name, or NATIVE. Users' domains never add to these."""
    title: str
    issuer: str
    """Where discovery starts."""
    token_issuers: frozenset[str]
    """What its tokens may give as `iss`."""
    published_issuers: frozenset[str] = frozenset()
    """What else its discovery document may give as `issuer`."""
    client_id: str | None = None
    """None for a native provider, which knows us by our origin."""
    credential: str | AppleKey | None = field(default=None, repr=False)
    implicit: bool = False
    """The id_token comes with the callback, in place of a code."""
    scope: str = "openid email"
    algorithms: frozenset[str] = ALGORITHMS
    domains: frozenset[str] = frozenset()
    """Those that the operator listed."""
    tenant: str | None = None
    required: bool = False
    trusted: bool = True
    """The operator named it, so its URLs need not be public."""

    @property
    def discovery_url(self) -> str:
        return f"{self.issuer.rstrip('/')}/.well-known/openid-configuration"

    def may_publish(self, issuer: str | None) -> bool:
        if issuer is None:
            return self.kind == "native"
        return issuer in self.token_issuers or issuer in self.published_issuers

    def client_id_at(self, redirect_uri: str) -> str:
        return self.client_id or str(URL(redirect_uri).origin())


def native(href: str, *, trusted: bool) -> Upstream:
    """A provider that speaks Portier's protocol, which needs no registration."""
    url = URL(href)
    issuer = str(url.origin()) + url.raw_path.rstrip("/")
    return Upstream(
        kind="native",
        method=NATIVE,
        # In ASCII, so that one host cannot pass for another.
        title=url.raw_host or issuer,
        issuer=issuer,
        token_issuers=frozenset({issuer}),
        implicit=True,
        algorithms=frozenset({"RS256"}),
        trusted=trusted,
    )


def is_true(flag: object) -> bool:
    """Reads a claim that is a flag. Apple and Microsoft may send one as text."""
    return flag is True or flag in ("true", "1")
