"""The settings as the rest of the broker sees them: checked, normalised and frozen.

Lifetimes and timeouts are in seconds. Addresses, domains and origins are in normal form.
"""

from collections.abc import Iterator
from ipaddress import IPv4Network, IPv6Network
from pathlib import Path
from typing import ClassVar, Literal

import msgspec

from broker.config.hosts import split_server
from broker.config.limits import DEFAULT_LIMITS, Limit
from broker.config.origins import matches_any

PORTIER_REL = "https://portier.io/specs/auth/1.0/idp"
GOOGLE_REL = "https://portier.io/specs/auth/1.0/idp/google"


class Section(msgspec.Struct, frozen=True):
    """Settings of which some are secret. Those may come from a file, and are never printed."""

    SECRETS: ClassVar[frozenset[str]] = frozenset()

    def __rich_repr__(self) -> Iterator[tuple[str, object]]:  # type: ignore[override]
        for name in self.__struct_fields__:
            value = getattr(self, name)
            yield name, ... if value and name in self.SECRETS else value

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self.__rich_repr__())
        return f"{type(self).__name__}({fields})"


class Service(Section, frozen=True):
    """A website or API that the operator has registered, as `[services.NAME]`."""

    SECRETS = frozenset({"secret", "shared_keys"})

    name: str
    title: str = ""  # Loading fills in the name if there is none.
    secret: str | None = None
    assertion_keys: str | None = None  # PEM or a JWKS, which broker.oidc reads.
    origins: tuple[str, ...] = ()  # Loading adds the origins of redirect_uris.
    redirect_uris: tuple[str, ...] = ()  # As written, since they are compared exactly.
    public_keys: tuple[bytes, ...] = ()
    shared_keys: tuple[bytes, ...] = ()
    require: tuple[str, ...] = ()
    dialect: Literal["bakery", "libmacaroons", "jmacaroons", "dcache", "mack"] | None = None
    interaction: Literal["browser", "email"] = "browser"
    accept_id_tokens: bool = False
    post_logout_redirect_uris: tuple[str, ...] | None = None  # None follows any of its origins.
    device: bool = False
    refresh_ttl: int | None = None

    # Lists of people hold addresses, "*@domain", "group=NAME" and "*": loading resolves names.
    allow: tuple[str, ...] | None = None  # None admits everyone; empty admits nobody.

    # Only for a site
    gate: str = ""  # Its origin.
    public_paths: tuple[str, ...] = ()
    guest_paths: tuple[str, ...] = ()
    paths: dict[str, tuple[str, ...]] = msgspec.field(default_factory=dict)
    share: tuple[str, ...] = ()
    tokens: tuple[str, ...] = ()
    login_ttl: int = 43_200
    max_days: int = 90
    cross_origins: tuple[str, ...] = ()
    signed_header: bool = False

    @property
    def is_confidential(self) -> bool:
        """Whether it has to prove itself at /token."""
        return bool(self.secret or self.assertion_keys)


class Provider(Section, frozen=True):
    """An OpenID provider, as `[providers.NAME]`. A preset may leave issuer and domains out."""

    SECRETS = frozenset({"client_secret", "private_key"})

    name: str
    issuer: str | None = None  # As written, since it is compared exactly.
    client_id: str = ""
    client_secret: str | None = None
    domains: tuple[str, ...] = ()
    required: bool = False
    tenant: str | None = None  # Microsoft
    team_id: str | None = None  # Apple
    key_id: str | None = None  # Apple
    private_key: str | None = None  # Apple, in PEM


class Link(msgspec.Struct, frozen=True):
    """One entry of `domain_overrides`: what WebFinger would have answered."""

    rel: str  # PORTIER_REL or GOOGLE_REL
    href: str


class Settings(Section, frozen=True):
    """Everything that an operator can set. docs/settings.md describes each field."""

    SECRETS = frozenset(
        {
            "secret_keys",
            "redis_url",
            "keytext",
            "smtp_username",
            "smtp_password",
            "smtp_oauth_client_secret",
            "smtp_oauth_refresh_token",
            "postmark_token",
            "mailgun_token",
            "sendgrid_token",
        }
    )

    dev: bool = False  # From the command line only.

    # Serving
    listen_ip: str = "127.0.0.1"
    listen_port: int = 3333
    public_url: str = ""  # Never ends in a slash.
    trusted_proxies: tuple[IPv4Network | IPv6Network, ...] = (
        IPv4Network("127.0.0.0/8"),
        IPv6Network("::1"),
    )
    workers: int = 1
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    uncounted_emails: frozenset[str] = frozenset()

    # State: at most one of sqlite_db, redis_url and memory_storage; else SQLite in state_dir.
    state_dir: Path = Path("broker-state")
    sqlite_db: Path | None = None
    redis_url: str | None = None
    memory_storage: bool = False

    # Keys
    secret_keys: tuple[str, ...] = ()
    keyfiles: tuple[Path, ...] = ()
    keytext: str | None = None
    signing_algs: tuple[str, ...] = ("RS256",)
    rsa_modulus_bits: int = 2048

    # Mail: exactly one way to send it, or none under --dev.
    from_name: str = "Macaroon Broker"  # Loading puts brand_name here if only that is set.
    from_address: str = ""
    smtp_server: str | None = None
    smtp_username: str | None = None
    smtp_password: str | None = None
    smtp_oauth_token_url: str | None = None
    smtp_oauth_client_id: str | None = None
    smtp_oauth_client_secret: str | None = None
    smtp_oauth_refresh_token: str | None = None
    smtp_oauth_scope: str | None = None
    smtp_tls: Literal["auto", "implicit", "starttls", "none"] = "auto"
    smtp_ca_file: Path | None = None
    smtp_connections: int = 32
    sendmail_command: str | None = None
    postmark_token: str | None = None
    postmark_api: str = "https://api.postmarkapp.com/email"
    mailgun_token: str | None = None
    mailgun_api: str = "https://api.mailgun.net/v3"
    mailgun_domain: str | None = None
    sendgrid_token: str | None = None
    sendgrid_api: str = "https://api.sendgrid.com/v3/mail/send"
    code_format: Literal["long", "digits"] = "long"

    # Access
    allowed_origins: frozenset[str] | None = None  # None allows every site; empty allows none.
    cors_ttl: int = 0
    allowed_domains: frozenset[str] = frozenset()
    blocked_domains: frozenset[str] = frozenset()
    allowed_domains_only: bool = False
    verify_with_resolver: str | None = None
    verify_public_ip: bool = True
    limits: tuple[Limit, ...] = DEFAULT_LIMITS

    # Passkeys
    passkeys: bool = False
    passkey_ttl: int = 7_776_000

    # Providers
    webfinger: bool = True
    google_client_id: str | None = None
    providers: dict[str, Provider] = msgspec.field(default_factory=dict)
    domain_overrides: dict[str, tuple[Link, ...]] = msgspec.field(default_factory=dict)

    # Discharges. Names of users and groups are case-folded. A group's members are addresses or
    # "*@domain": loading has resolved the bare names among them.
    open_tickets: bool = True
    default_domain: str | None = None
    users: dict[str, str] = msgspec.field(default_factory=dict)
    groups: dict[str, tuple[str, ...]] = msgspec.field(default_factory=dict)
    services: dict[str, Service] = msgspec.field(default_factory=dict)

    # Pages
    brand_name: str = "Macaroon Broker"  # Loading puts from_name here if only that is set.
    brand_logo: Path | None = None
    brand_color: str | None = None  # "#rrggbb"
    templates_dir: Path | None = None
    csp: str | None = None

    # Lifetimes
    static_ttl: int = 604_800
    discovery_ttl: int = 604_800
    keys_ttl: int = 86_400
    token_ttl: int = 600
    session_ttl: int = 900
    auth_code_ttl: int = 600
    cache_ttl: int = 3600
    discharge_ttl: int = 600
    remember_ttl: int = 43_200
    refresh_ttl: int = 2_592_000

    # Timeouts
    send_email_timeout: float = 5
    webfinger_timeout: float = 5
    oidc_config_timeout: float = 5
    oidc_jwks_timeout: float = 5
    discovery_timeout: float = 5

    def allows_origin(self, origin: str) -> bool:
        """Tell whether `allowed_origins` admits an origin, given in its normal form."""
        return self.allowed_origins is None or matches_any(origin, self.allowed_origins)

    def blocks_domain(self, domain: str) -> bool:
        """Tell whether the operator's lists keep a normalised domain out."""
        if domain in self.allowed_domains:
            return False
        return self.allowed_domains_only or domain in self.blocked_domains

    @property
    def sites(self) -> list[Service]:
        """The services behind the gate."""
        return [service for service in self.services.values() if service.gate]

    @property
    def serves_agents(self) -> bool:
        return any(site.tokens for site in self.sites)

    @property
    def smtp_endpoint(self) -> tuple[str, int] | None:
        """The host and port of `smtp_server`."""
        usual_port = 465 if self.smtp_tls == "implicit" else 25
        return split_server(self.smtp_server, usual_port) if self.smtp_server else None

    @property
    def resolver_endpoint(self) -> tuple[str, int] | None:
        """The host and port of `verify_with_resolver`."""
        return split_server(self.verify_with_resolver, 53) if self.verify_with_resolver else None
