"""Portier's older and platform-specific ways to say things, translated into present names."""

import logging
from collections.abc import Mapping

from broker.config.errors import ConfigError, suggest
from broker.config.tables import Given, by_name, table
from broker.config.values import naming, text

logger = logging.getLogger("broker.config")

# Settings that are accepted and have no effect, each with the reason.
WITHOUT_EFFECT = {
    "data_dir": "pages and translations ship in the package; templates_dir overrides them",
    "generate_rsa_command": "keys are generated in the process; rsa_modulus_bits sets their size",
    "device_cookie_ttl": "a login is always tied to the browser that began it",
}
OLD_SECTIONS = {
    "server": {key: key for key in ("listen_ip", "listen_port", "public_url", "allowed_origins")},
    "headers": {key: key for key in ("static_ttl", "discovery_ttl", "keys_ttl")},
    "crypto": {key: key for key in ("token_ttl", "keyfiles", "keytext")},
    "redis": {"url": "redis_url", "session_ttl": "session_ttl", "cache_ttl": "cache_ttl"},
    "smtp": {
        "from_name": "from_name",
        "from_address": "from_address",
        "server": "smtp_server",
        "username": "smtp_username",
        "password": "smtp_password",
    },
    "limit": {"per_email": "limit_per_email"},
    "google": {"client_id": "google_client_id"},
}
OLD_VARIABLES = {"ip": "listen_ip", "port": "listen_port"}
REDIS_VARIABLES = (
    "REDISTOGO_URL",
    "REDISGREEN_URL",
    "REDISCLOUD_URL",
    "REDIS_URL",
    "OPENREDIS_URL",
)


def lift_old_sections(given: Mapping[str, Given]) -> dict[str, Given]:
    """Move what stands in `[smtp]` and the like to the top level, where a present name wins."""
    lifted = {name: each for name, each in given.items() if name not in OLD_SECTIONS}
    for section, new_names in OLD_SECTIONS.items():
        if section not in given:
            continue
        with naming(section):
            entries = by_name(table(given[section].value))
        for key, (value, label) in entries.items():
            old_name = f"{section}.{label}"
            if key not in new_names:
                hint = suggest(key, new_names, "move top-level settings above the first [section]")
                raise ConfigError(f"{old_name} is not a setting", hint)
            logger.warning("%s is an old name; use %s at the top level", old_name, new_names[key])
            lifted.setdefault(new_names[key], Given(value, old_name))
    return lifted


def retire_old_settings(given: Mapping[str, Given]) -> dict[str, Given]:
    """Drop the settings that have no effect here, and turn `limit_per_email` into `limits`."""
    current = dict(given)
    for name, reason in WITHOUT_EFFECT.items():
        if (old := current.pop(name, None)) and old.value != "":
            logger.warning("%s has no effect: %s", old.label, reason)
    if old := current.pop("limit_per_email", None):
        with naming(old.label):
            limit = f"email:{text(old.value)}"
        logger.warning("%s is an old setting and replaces all limits; use limits", old.label)
        current["limits"] = Given([limit], old.label)
    return current


def platform_variables(environ: Mapping[str, str]) -> dict[str, Given]:
    """Return the settings implied by the variables that hosting platforms set."""
    given = {}
    if environ.get("PORT", "").isdecimal():
        given["listen_ip"] = Given("0.0.0.0", "PORT")  # noqa: S104 - the platform's proxy is remote.
        given["listen_port"] = Given(environ["PORT"], "PORT")
    if app := environ.get("HEROKU_APP_NAME"):
        given["public_url"] = Given(f"https://{app}.herokuapp.com", "HEROKU_APP_NAME")
    if variable := next((name for name in REDIS_VARIABLES if environ.get(name)), None):
        given["redis_url"] = Given(environ[variable], variable)
    if environ.get("SENDGRID_USERNAME") and environ.get("SENDGRID_PASSWORD"):
        given["smtp_server"] = Given("smtp.sendgrid.net:587", "SENDGRID_USERNAME")
        given["smtp_username"] = Given(environ["SENDGRID_USERNAME"], "SENDGRID_USERNAME")
        given["smtp_password"] = Given(environ["SENDGRID_PASSWORD"], "SENDGRID_PASSWORD")
    return given
