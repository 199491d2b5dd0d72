"""Readers of general values: text, numbers, switches, paths and lists.

A reader takes what TOML or an environment variable gave and returns the typed value. It raises
ConfigError with the problem alone; `naming` puts the setting's name in front.
"""

import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from broker.config.errors import ConfigError
from broker.config.files import read_lines

logger = logging.getLogger("broker.config")

T = TypeVar("T")
Reader = Callable[[object], T]

TEN_YEARS = 10 * 365 * 86_400

_SWITCH_WORDS = {
    **dict.fromkeys(("true", "yes", "on", "1"), True),
    **dict.fromkeys(("false", "no", "off", "0"), False),
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which setting, or which part of one, an error is about."""
    try:
        yield
    except ConfigError as error:
        raise ConfigError(f"{name}: {error.message}", error.hint) from None


def shown(value: object) -> str:
    """Quote a value for a one-line message, leaving out a password in a URL."""
    quoted = repr(re.sub(r"(?s)^(\w+://)?.*:.*@", r"\1...@", str(value)[:1000]))
    return quoted if len(quoted) <= 100 else f"{quoted[:96]}..."


def verbatim(value: object) -> str:
    """One line of text, with the spaces around it kept."""
    if not isinstance(value, str):
        raise ConfigError("it is not text", hint="put the value in quotes")
    if _CONTROL_CHARACTER.search(value):
        raise ConfigError("it holds a line break or a control character", hint="remove it")
    return value


def text(value: object) -> str:
    """One line of text."""
    line = verbatim(value.strip() if isinstance(value, str) else value)
    if not line:
        raise ConfigError("it is empty", hint="fill it in or remove it")
    return line


def parsed(parse: Callable[[str], T], hint: str) -> Reader[T]:
    """Text for a parser that raises ValueError. Errors quote the text, so it must be no secret."""

    def read(value: object) -> T:
        line = text(value)
        try:
            return parse(line)
        except ValueError as error:
            raise ConfigError(f"{shown(line)} will not do, as {error}", hint) from None

    return read


def choice(*options: str, **aliases: str) -> Reader[str]:
    spellings = {option.lower(): option for option in options} | aliases

    def read(value: object) -> str:
        if isinstance(value, str) and value.strip().lower() in spellings:
            return spellings[value.strip().lower()]
        raise ConfigError(f"{shown(value)} is not known", hint=f"use one of {', '.join(options)}")

    return read


def switch(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in _SWITCH_WORDS:
        raise ConfigError(f"{shown(value)} is not a switch", hint="use true or false")
    return _SWITCH_WORDS[word]


def integer(low: int, high: int, what: str = "a whole number") -> Reader[int]:
    def read(value: object) -> int:
        digits = str(value).strip()
        if not (re.fullmatch(r"[0-9]{1,18}", digits) and low <= int(digits) <= high):
            raise ConfigError(f"{shown(value)} will not do", f"use {what} from {low} to {high}")
        return int(digits)

    return read


lifetime = integer(1, TEN_YEARS, "a number of seconds")
lifetime_or_zero = integer(0, TEN_YEARS, "a number of seconds")


def timeout(value: object) -> float:
    digits = str(value).strip()
    if not (re.fullmatch(r"[0-9]+(\.[0-9]+)?", digits) and 0 < float(digits) <= 3600):
        raise ConfigError(f"{shown(value)} will not do", "use seconds, above 0 and up to 3600")
    return float(digits)


def path(value: object) -> Path:
    # Unlike Path.expanduser, this leaves an unknown ~name alone instead of raising.
    name = text(str(value) if isinstance(value, Path) else value)
    return Path(os.path.expanduser(name))  # noqa: PTH111


def readable_file(value: object) -> Path:
    file = path(value)
    if not (os.access(file, os.R_OK) and not file.is_dir()):
        raise ConfigError(
            f"{shown(file)} is no readable file", "check the path and its permissions"
        )
    return file


def directory(value: object) -> Path:
    folder = path(value)
    if not (os.access(folder, os.X_OK) and folder.is_dir()):
        raise ConfigError(f"{shown(folder)} is no directory", "check the path and its permissions")
    return folder


def list_of(read_entry: Reader[T], separators: str = r"[,\s]") -> Reader[tuple[T, ...]]:
    """A TOML array, or text that the separators split."""
    return lambda value: tuple(read_entry(entry) for entry in _entries(value, separators))


def set_of(read_entry: Reader[T]) -> Reader[frozenset[T]]:
    """A list in which `@PATH` stands for the lines of that file."""

    def expand(entry: object) -> Iterator[T]:
        if not isinstance(entry, str):
            yield read_entry(entry)
        elif entry.strip().startswith("@"):
            file = path(entry.strip()[1:])
            try:
                lines = list(read_lines(file))
            except ConfigError as error:
                # Many people write a mail domain as "@example.com".
                hint = f"an entry that starts with @ names a file, so {error.hint}"
                raise ConfigError(error.message, hint) from None
            if not lines:
                logger.warning("the list file %s has no entries", shown(file))
            for number, line in lines:
                with naming(f"line {number} of {shown(file)}"):
                    value = read_entry(line)
                yield value
        else:
            yield from map(read_entry, entry.split())

    return lambda value: frozenset(
        each for entry in _entries(value, r"[,\n]") for each in expand(entry)
    )


def _entries(value: object, separators: str) -> list[object]:
    if isinstance(value, str):
        return [entry for entry in re.split(separators, value) if entry.strip()]
    if isinstance(value, list | tuple):
        return list(value)
    raise ConfigError("it is not a list", hint='write it as ["first", "second"]')
