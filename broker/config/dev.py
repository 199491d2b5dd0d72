"""What `--dev` changes.

Its inbox shows every code to whoever can reach the port, so it must stay on this machine.
"""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from broker.config.errors import ConfigError
from broker.config.origins import is_loopback, parse_http_url, passkey_obstacle

logger = logging.getLogger("broker.config")

_OUTWARD_SETTINGS = (
    "redis_url",
    "smtp_server",
    "smtp_username",
    "smtp_password",
    "smtp_oauth_token_url",
    "smtp_oauth_client_id",
    "smtp_oauth_client_secret",
    "smtp_oauth_refresh_token",
    "smtp_oauth_scope",
    "sendmail_command",
    "postmark_token",
    "mailgun_token",
    "mailgun_domain",
    "sendgrid_token",
    "verify_with_resolver",
    "webfinger",
    "google_client_id",
)
_PLACES_OF_STATE = ("state_dir", "sqlite_db")
# Whoever reads the inbox can become anyone, so nothing made here may count at a real broker.
_BOUND_TO_PUBLIC_URL = ("public_url", *_PLACES_OF_STATE, "secret_keys", "keyfiles", "keytext")
_DEFAULTS = {"listen_ip": "127.0.0.1", "listen_port": 3333, "from_address": "login@broker.test"}


def confine_to_this_machine(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Fill in what is required, and take out whatever would reach another machine."""
    confined = {**_DEFAULTS, **fields}
    if not is_loopback(confined["listen_ip"]):
        raise ConfigError(
            f"listen_ip is {confined['listen_ip']}, but --dev shows every login code to any caller",
            hint="listen on 127.0.0.1, or leave out --dev",
        )
    if confined.get("workers", 1) > 1:
        raise ConfigError("--dev keeps its inbox in one process", hint="run one worker")
    ignored = [name for name in _OUTWARD_SETTINGS if confined.pop(name, None)]
    ignored += _keep_local(confined, "providers", lambda provider: [provider.issuer])
    ignored += _keep_local(
        confined, "domain_overrides", lambda links: [link.href for link in links]
    )
    if ignored:
        logger.warning("--dev stays on this machine, so it ignores %s", ", ".join(ignored))
    if "public_url" in confined and not _is_local(confined["public_url"]):
        _leave_the_real_broker_alone(confined)
    confined.setdefault("memory_storage", confined.keys().isdisjoint(_PLACES_OF_STATE))
    if "public_url" not in confined:
        confined["public_url"] = _local_url(confined["listen_ip"], confined["listen_port"])
    confined.setdefault("passkeys", passkey_obstacle(confined["public_url"]) is None)
    return {**confined, "dev": True, "webfinger": False}


def _leave_the_real_broker_alone(fields: dict[str, Any]) -> None:
    ignored = [name for name in _BOUND_TO_PUBLIC_URL if fields.pop(name, None)]
    logger.warning(
        "public_url is not on this machine, so --dev ignores what belongs to that broker: %s",
        ", ".join(ignored),
    )
    fields["memory_storage"] = True


def _keep_local(
    fields: dict[str, Any], section: str, urls_of: Callable[[Any], list[str | None]]
) -> list[str]:
    """Leave a section only its entries on this machine, such as a mock. Name the others."""
    entries = fields.get(section, {})
    kept = {name: each for name, each in entries.items() if all(map(_is_local, urls_of(each)))}
    fields[section] = kept
    return [f"{section}.{name}" for name in entries if name not in kept]


def _is_local(url: str | None) -> bool:
    return url is not None and is_loopback(parse_http_url(url).hostname)


def _local_url(ip: str, port: int) -> str:
    if port == 0:
        raise ConfigError("listen_port is 0, so --dev cannot tell its URL", hint="choose a port")
    host = "localhost" if ip in ("127.0.0.1", "::1") else f"[{ip}]" if ":" in ip else ip
    return parse_http_url(f"http://{host}:{port}").origin
