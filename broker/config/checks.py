"""Checks on settings that are each valid but may not fit together."""

import logging
from collections.abc import Iterable, Mapping

from broker.config.errors import ConfigError
from broker.config.origins import is_loopback, parse_http_url, passkey_obstacle
from broker.config.settings import Settings
from broker.config.sites import check_sites, warn_about_services

logger = logging.getLogger("broker.config")

_STORES = ("sqlite_db", "redis_url", "memory_storage")
_MAILERS = ("smtp_server", "sendmail_command", "postmark_token", "mailgun_token", "sendgrid_token")
_OAUTH_NEEDS = ("smtp_oauth_token_url", "smtp_oauth_client_id")
_OAUTH_PROOFS = ("smtp_oauth_client_secret", "smtp_oauth_refresh_token")
_GUESSABLE_SERVICE_SECRET = 16
_GUESSABLE_SECRET_KEY = 32


def check_together(settings: Settings, labels: Mapping[str, str]) -> None:
    """Raise ConfigError at the first conflict. `labels` says how each setting was written."""
    _check_required(settings)
    _check_at_most_one(settings, _STORES, labels)
    _check_at_most_one(settings, _MAILERS, labels)
    _check_both_or_neither(settings, "mailgun_token", "mailgun_domain")
    _check_smtp_login(settings)
    _check_mailer(settings)
    _check_workers(settings)
    _check_passkeys(settings)
    _check_keys_have_one_owner(settings)
    check_sites(settings)


def warn_of_surprises(settings: Settings) -> None:
    """Log what is allowed but seldom meant."""
    if settings.allowed_origins == frozenset():
        logger.warning("allowed_origins is empty, so every site is refused; unset it to allow all")
    if settings.allowed_domains_only and not settings.allowed_domains:
        logger.warning("allowed_domains_only refuses every address, as allowed_domains is empty")
    refuses_domains = (
        settings.allowed_domains_only or settings.blocked_domains or settings.verify_with_resolver
    )
    if settings.allowed_domains and not refuses_domains:
        logger.warning(
            "allowed_domains keeps nobody out; for that, add allowed_domains_only = true"
        )
    if not settings.limits:
        logger.warning("limits is empty, so anyone can have any number of mails sent")
    if any(network.prefixlen == 0 for network in settings.trusted_proxies):
        logger.warning("trusted_proxies trusts everyone, so callers can choose their IP address")
    if _is_exposed_http(settings.public_url):
        logger.warning("public_url is not https, so codes and tokens can be read on the way")
    if settings.passkeys and (obstacle := passkey_obstacle(settings.public_url)):
        logger.warning("passkeys cannot work at public_url, since %s", obstacle)
    if settings.csp and "sandbox" in settings.csp and "allow-same-origin" not in settings.csp:
        logger.warning("csp has sandbox, which keeps cookies from our forms; add allow-same-origin")
    if any(len(secret) < _GUESSABLE_SECRET_KEY for secret in settings.secret_keys):
        logger.warning("secret_keys has a short entry; make one with `broker keys secret`")
    for service in settings.services.values():
        if service.secret and len(service.secret) < _GUESSABLE_SERVICE_SECRET:
            logger.warning("services: %s: secret is short enough to guess", service.name)
    warn_about_services(settings)
    for provider in settings.providers.values():
        if provider.issuer and _is_exposed_http(provider.issuer):
            logger.warning("providers: %s: issuer is not https, so it can be forged", provider.name)


def _check_required(settings: Settings) -> None:
    if not settings.public_url:
        raise ConfigError(
            "public_url is not set",
            hint="no settings file is read unless you name it, as in --config config.toml; there, "
            "or as BROKER_PUBLIC_URL, give the URL where people reach the broker; "
            "or try `broker serve --dev`",
        )
    if not settings.from_address:
        raise ConfigError(
            "from_address is not set",
            hint="set it, or BROKER_FROM_ADDRESS, to the address that sends the login mails",
        )


def _check_at_most_one(settings: Settings, names: Iterable[str], labels: Mapping[str, str]) -> None:
    chosen = [
        name if labels.get(name, name) == name else f"{name} (from {labels[name]})"
        for name in names
        if getattr(settings, name)
    ]
    if len(chosen) > 1:
        raise ConfigError(f"{' and '.join(chosen)} exclude each other", hint="keep only one")


def _check_both_or_neither(settings: Settings, first: str, second: str) -> None:
    for present, absent in ((first, second), (second, first)):
        if getattr(settings, present) and not getattr(settings, absent):
            raise ConfigError(f"{present} is set without {absent}", hint="set both or neither")


def _check_smtp_login(settings: Settings) -> None:
    oauth = (*_OAUTH_NEEDS, *_OAUTH_PROOFS, "smtp_oauth_scope")
    given = next((name for name in oauth if getattr(settings, name)), None)
    if given is None:
        _check_both_or_neither(settings, "smtp_username", "smtp_password")
        return
    missing = [name for name in ("smtp_server", *_OAUTH_NEEDS) if not getattr(settings, name)]
    if not any(getattr(settings, name) for name in _OAUTH_PROOFS):
        missing.append(" or ".join(_OAUTH_PROOFS))
    if missing:
        raise ConfigError(f"{given} is set without {missing[0]}", hint="see docs/mail.md")
    if settings.smtp_password:
        raise ConfigError(f"smtp_password and {given} exclude each other", "remove smtp_password")
    if settings.smtp_tls == "none":
        raise ConfigError(
            'smtp_tls = "none" would send the OAuth token in the clear', hint="remove smtp_tls"
        )


def _check_mailer(settings: Settings) -> None:
    if not settings.dev and not any(getattr(settings, name) for name in _MAILERS):
        raise ConfigError("no way to send mail is set", hint=f"set one of {', '.join(_MAILERS)}")
    if settings.smtp_password and settings.smtp_tls == "none":
        raise ConfigError(
            'smtp_tls = "none" would send smtp_password in the clear',
            hint="remove smtp_tls, or remove smtp_username and smtp_password",
        )


def _check_workers(settings: Settings) -> None:
    if settings.memory_storage and settings.workers > 1:
        raise ConfigError(
            "memory_storage cannot be shared between workers",
            hint="remove memory_storage, or run one worker",
        )


def _check_passkeys(settings: Settings) -> None:
    if settings.passkeys and "passkey" in settings.providers:
        raise ConfigError(
            "[providers.passkey] has the name that `amr` uses for passkeys",
            hint="rename the section, or turn passkeys off",
        )


def _check_keys_have_one_owner(settings: Settings) -> None:
    """A key with two owners would leave it to chance whose rules apply to its tickets."""
    owners: dict[bytes, str] = {}
    for name, service in settings.services.items():
        for key in (*service.public_keys, *service.shared_keys):
            if owners.setdefault(key, name) != name:
                raise ConfigError(
                    f"services: {owners[key]} and {name} share a key",
                    hint="give each service its own public_keys and shared_keys",
                )


def _is_exposed_http(url: str) -> bool:
    parsed = parse_http_url(url)
    return parsed.protocol == "http:" and not is_loopback(parsed.hostname)
