"""Reading text files however an editor saved them."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from broker.config.errors import ConfigError

MAX_FILE_BYTES = 64 * 1024 * 1024

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = re.compile(r"(?:^|\s)#.*")


def read_text(path: Path) -> str:
    """Return a file's text, with plain line feeds and no byte-order mark."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise ConfigError(
            f"cannot read {str(path)!r} ({cause})", hint="check the path and its permissions"
        ) from None
    if len(data) > MAX_FILE_BYTES:
        raise ConfigError(f"{str(path)!r} is larger than 64 MiB", hint="check the path")
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ConfigError(
            f"line {line} of {str(path)!r} is not {encoding.upper()}", hint="save the file as UTF-8"
        ) from None
    # Files that were joined together have a mark at the start of each part.
    return re.sub(r"\r*\n|\r", "\n", text).replace("\ufeff", "").removesuffix("\x1a")


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each entry of a list file with its line number, passing over blanks and comments."""
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if entry := _COMMENT.sub("", line).strip():
            yield number, entry


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = 'write each setting once, as name = "text", with straight quotes and \\\\ for \\'
        if "\xa0" in text:
            hint = f"replace the file's no-break spaces with plain ones, and {hint}"
        raise ConfigError(f"{str(path)!r} is not valid TOML: {error}", hint) from None


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Text holds no NUL, so one in the first character is the other half of a UTF-16 unit.
    if data[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if data[1:2] == b"\0" else "utf-8"
