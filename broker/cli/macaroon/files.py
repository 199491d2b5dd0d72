"""Small files that hold a secret, however an editor or a shell saved them."""

import json
from pathlib import Path

import click

_MAX_SECRET = 64 * 1024
_RAW_KEY_BYTES = 32


def warn(text: str) -> None:
    click.echo(f"Warning: {text}", err=True)


def as_text(data: bytes) -> str:
    """Without a byte-order mark. A stray byte becomes a surrogate, which no token may hold."""
    # JSON's rule fits any text that starts in ASCII: a mark, or else the places of the NULs.
    encoding = json.detect_encoding(data)
    return data.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "replace")


def read_file(name: str, limit: int) -> bytes:
    try:
        with Path(name).open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise click.BadParameter(f"cannot read {name!r}: {error.strerror}") from None
    if len(content) > limit:
        raise click.BadParameter(f"{name!r} is larger than {limit // 1024} KiB")
    return content


def root_key_file(name: str) -> bytes:
    """An option's type. Decoding the key would end every token that was minted with it."""
    key = _secret_in(read_file(name, _MAX_SECRET))
    if oddity := _oddity(key):
        warn(
            f"{name!r} {oddity}. Its bytes are the key as they stand, "
            "so a program that reads it as text gets another key."
        )
    return key


def service_key_file(name: str) -> str | bytes:
    """An option's type: a key's bytes, or their base64."""
    content = read_file(name, _MAX_SECRET)
    for raw in (content, _secret_in(content)):
        if len(raw) == _RAW_KEY_BYTES:
            return raw
    return as_text(content).strip()


def header_file(name: str) -> str:
    """An option's type: the value of an Authorization header."""
    line = as_text(read_file(name, _MAX_SECRET)).strip()
    if line.lower().startswith("authorization:"):
        line = line.partition(":")[2].strip()
    if not (line.isascii() and line.isprintable() and " " in line):
        raise click.BadParameter("the file must hold one line, such as: Bearer SECRET")
    return line


def _secret_in(content: bytes) -> bytes:
    secret = content[:-2] if content.endswith(b"\r\n") else content.removesuffix(b"\n")
    if not secret:
        raise click.BadParameter("the file is empty")
    return secret


def _oddity(key: bytes) -> str | None:
    """What a person who sees the file in an editor would not take for a part of the key."""
    encoding, text = json.detect_encoding(key), as_text(key)
    if encoding == "utf-8-sig":
        return "starts with a byte-order mark"
    if not text.rstrip("\ufffd").isascii() or not text.strip("\ufffd\x1a \t\r\n").isprintable():
        return None  # Random bytes may begin or end with anything.
    if encoding != "utf-8":
        return f"is in {encoding[:6].upper()}, as PowerShell's > writes it"
    if text != text.strip("\x1a \t\r\n"):
        return "has spaces, blank lines or an end-of-file mark around the key"
    if text[0] == text[-1] and text[0] in "\"'":
        return "has quotes around the key"
    return None
