"""From a file and the environment to Settings."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from broker.config.checks import check_together, warn_of_surprises
from broker.config.dev import confine_to_this_machine
from broker.config.environment import broker_variables
from broker.config.files import read_toml
from broker.config.portier import lift_old_sections, platform_variables, retire_old_settings
from broker.config.schema import TOP_LEVEL
from broker.config.sections import resolve_names
from broker.config.settings import Settings
from broker.config.tables import Given, by_name, read_table

logger = logging.getLogger("broker.config")

# Portier adds these variables to the file's lists; here they replace them, as every other does.
_ADDED_BY_PORTIER = ("allowed_origins", "allowed_domains", "uncounted_emails")
# For these, no text means no entries. For the rest it means that the setting is not set.
_EMPTY_WHEN_BLANK = ("allowed_origins", "trusted_proxies", "limits")


def load_settings(path: Path | None, environ: Mapping[str, str], *, dev: bool = False) -> Settings:
    """Return the settings of the file, if any, overridden by those of the environment.

    Raise ConfigError for the first one that cannot be used. Warnings go to the log.
    """
    given = _from_table(read_toml(path) if path else {})
    if not dev:
        given = _override(given, platform_variables(environ))
    variables = retire_old_settings(broker_variables(environ))
    for name in _ADDED_BY_PORTIER:
        if name in variables and name in given and given[name].value:
            logger.warning("%s replaces the file's %s", variables[name].label, name)

    merged = _override(given, variables)
    fields = _read(merged)
    # Replacing this list would quietly unblock domains for someone who comes from Portier.
    if "blocked_domains" in given and "blocked_domains" in variables:
        in_file = _read({"blocked_domains": given["blocked_domains"]})
        fields["blocked_domains"] |= in_file.get("blocked_domains", frozenset())
    return _build(fields, merged, dev)


def parse_settings(values: Mapping[str, Any], *, dev: bool = False) -> Settings:
    """Return the settings in a table shaped like the file, with the same checks."""
    given = _from_table(values)
    return _build(_read(given), given, dev)


def _from_table(values: Mapping[str, Any]) -> dict[str, Given]:
    return retire_old_settings(lift_old_sections(by_name(values)))


def _override(below: Mapping[str, Given], above: Mapping[str, Given]) -> dict[str, Given]:
    """Merge two sources. `NAME` and `NAME_file` are one setting, so either replaces both."""
    replaced = {name.removesuffix("_file") for name in above}
    kept = {key: each for key, each in below.items() if key.removesuffix("_file") not in replaced}
    return {**kept, **above}


def _read(given: Mapping[str, Given]) -> dict[str, Any]:
    present = {name: each for name, each in given.items() if not _is_unset(name, each)}
    return read_table(present, TOP_LEVEL, Settings.SECRETS)


def _is_unset(name: str, given: Given) -> bool:
    if name.removesuffix("_file") not in TOP_LEVEL and name not in TOP_LEVEL:
        return False  # A misspelt name is reported even if it has no value.
    blank = isinstance(given.value, str) and not given.value.strip()
    return given.value is None or (blank and name not in _EMPTY_WHEN_BLANK)


def _build(fields: dict[str, Any], given: Mapping[str, Given], dev: bool) -> Settings:
    if dev:
        fields = confine_to_this_machine(fields)
    if name := fields.get("brand_name") or fields.get("from_name"):
        fields = {"brand_name": name, "from_name": name, **fields}
    settings = Settings(**fields | resolve_names(fields))
    check_together(settings, {name: each.label for name, each in given.items()})
    warn_of_surprises(settings)
    return settings
