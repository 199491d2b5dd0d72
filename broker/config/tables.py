"""Reading a table of settings: its keys, its secrets' files, and its mistakes."""

import json
import tomllib
from collections.abc import Mapping, Set
from typing import Any, NamedTuple

from broker.config.errors import ConfigError, suggest
from broker.config.files import read_lines, read_text
from broker.config.settings import Settings
from broker.config.values import Reader, naming, path, shown

_LISTS_OF_SECRETS = ("secret_keys", "shared_keys")


class Given(NamedTuple):
    """A value that has not been read yet, and the name under which the operator wrote it."""

    value: object
    label: str


def table(value: object) -> dict[str, object]:
    """A TOML table; or, as a variable must give it, a JSON object or TOML inline table."""
    if isinstance(value, str):
        value = _parse_inline_table(value)
    if not isinstance(value, Mapping):
        raise ConfigError(
            "it is not a table", hint="write it as a [section], or in a variable as a JSON object"
        )
    return dict(value)


def by_name(values: Mapping[str, object]) -> dict[str, Given]:
    """Key a table by the names of settings, forgiving capitals and hyphens."""
    given: dict[str, Given] = {}
    for key, value in values.items():
        name = key.strip().lower().replace("-", "_")
        if name in given:
            raise ConfigError(f"{shown(name)} is set twice", hint="remove one")
        given[name] = Given(value, name if name.isidentifier() else shown(key))
    return given


def read_table(
    given: Mapping[str, Given], readers: Mapping[str, Reader[Any]], secrets: Set[str] = frozenset()
) -> dict[str, Any]:
    """Read each value with the reader of its name. A secret may be given as `NAME_file`."""
    secret_files = {f"{name}_file": name for name in secrets}
    fields = {}
    for key, (value, label) in given.items():
        name = secret_files.get(key, key)
        if name not in readers:
            raise _unknown(key, label, [*readers, *secret_files])
        if name in fields:
            raise ConfigError(f"{name} and {name}_file are both set", hint="remove one")
        with naming(label):
            fields[name] = readers[name](value if key == name else _read_secret(name, value))
    return fields


def misplaced(name: str) -> ConfigError:
    """In TOML, a line that is added at the end of the file lands in its last section."""
    return ConfigError(f"{name} is a top-level setting", hint="move it above the first [section]")


def _read_secret(name: str, location: object) -> str | list[str]:
    file = path(location)
    try:
        if name in _LISTS_OF_SECRETS:
            secret: str | list[str] = [line for _, line in read_lines(file)]
        else:
            secret = read_text(file).strip()
    except ConfigError as error:
        # What stands in place of the path may well be the secret itself.
        raise ConfigError(error.message.replace(repr(str(file)), "the file"), error.hint) from None
    if not secret:
        raise ConfigError("the file is empty", hint="put the secret in it")
    return secret


def _unknown(key: str, label: str, known: list[str]) -> ConfigError:
    if key == "dev":
        return ConfigError("dev is not a setting", hint="pass --dev on the command line")
    if key in Settings.__struct_fields__:
        return misplaced(label)
    return ConfigError(
        f"{label} is not a setting", suggest(key, known, "remove it, or see docs/settings.md")
    )


def _parse_inline_table(source: str) -> object:
    try:
        return json.loads(source)
    except ValueError:
        try:
            return tomllib.loads(f"table = {source}")["table"]
        except tomllib.TOMLDecodeError:
            return None
