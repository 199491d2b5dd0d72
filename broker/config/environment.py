"""Settings from `BROKER_*` variables."""

import logging
import re
from collections.abc import Mapping

from broker.config.errors import suggest
from broker.config.portier import OLD_VARIABLES, WITHOUT_EFFECT
from broker.config.schema import TOP_LEVEL
from broker.config.settings import Settings
from broker.config.tables import Given

logger = logging.getLogger("broker.config")

PREFIX = "BROKER_"
_NAMES_THE_FILE = "BROKER_CONFIG"  # The command line reads this one.
_NAMES = frozenset(
    [*TOP_LEVEL, *(f"{name}_file" for name in Settings.SECRETS), *WITHOUT_EFFECT, "limit_per_email"]
)

_QUOTED = re.compile(r"""\s*("[^"]*"|'[^']*')\s*""")

# Deployment tools pass a variable that nobody defined as an empty one. That may switch an optional
# setting off, but must not put, say, allowed_domains_only back to its default.
_CLEARED_BY_BLANK = frozenset(
    [
        "limits",
        "trusted_proxies",
        *(name for name in TOP_LEVEL if getattr(Settings(), name) is None),
    ]
)


def broker_variables(environ: Mapping[str, str]) -> dict[str, Given]:
    """Return the settings in the environment. Other software shares the prefix, so be lenient."""
    given: dict[str, Given] = {}
    for variable, value in sorted(environ.items()):
        if not variable.startswith(PREFIX) or variable == _NAMES_THE_FILE:
            continue
        name = variable.removeprefix(PREFIX).lower()
        # An env file saved on Windows leaves a carriage return on every value.
        value = value.removesuffix("\r")
        if name not in Settings.SECRETS:
            value = unquoted(value)
        elif _QUOTED.fullmatch(value):
            logger.warning(
                "%s is wrapped in quotes, which count as part of the secret; "
                "if an env file added them, remove them there",
                variable,
            )
        entry = Given(value, variable)
        if name in _NAMES:
            if value.strip() or name in _CLEARED_BY_BLANK:
                given[name] = entry
        # Kubernetes sets BROKER_PORT=tcp://... wherever a service is called "broker".
        elif name in OLD_VARIABLES and "://" not in value:
            logger.warning("%s is an old name; use %s", variable, _variable(OLD_VARIABLES[name]))
            given.setdefault(OLD_VARIABLES[name], entry)
        else:
            hint = suggest(name, _NAMES, "see docs/settings.md", spell=_variable)
            logger.warning("%s is not a setting and is ignored; %s", variable, hint)
    return given


def unquoted(value: str) -> str:
    """`docker run --env-file` passes on the quotes that a shell would have removed."""
    return value.strip()[1:-1] if _QUOTED.fullmatch(value) else value


def _variable(name: str) -> str:
    return PREFIX + name.upper()
