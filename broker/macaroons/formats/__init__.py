"""Telling formats apart, and choosing the one to write."""

import binascii
import re
from collections.abc import Sequence
from typing import TypeVar, get_args

from ..errors import FormatError
from ..limits import MAX_DISCHARGES, MAX_MACAROON_BYTES, check_discharge_count, check_size
from ..schemes import FLY, MACK, Scheme
from ..wire import as_bytes, from_base64, to_base64, to_url_base64
from . import fly, json, mack, v1, v2
from .fields import Fields, Format

F = TypeVar("F", bound=Fields)

_FORMATS = get_args(Format)
_WRITERS = {"v1": v1.write, "v2": v2.write, "v2j": json.write, "fly": fly.write}
_AUTHORIZATION = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*(?:authorization:\s*)?(?:(?:bearer|flyv1)\s+){0,2}", re.IGNORECASE
)
# Each format's first byte is below 0xa0, or is 0xdc. No format's base64 is all hex digits.
_HEX = re.compile(rb"(?:[0-9]|dc|DC)[0-9A-Fa-f\r\n]{16,}")
_LIBMACAROONS = (b"Ag", b"MD")  # How the base64 of V2, and of nearly all V1, begins.
_PYPI_PREFIX = b"pypi-"
_BINARY_STARTS = (v2.VERSION, fly.ARRAY_OF_FOUR)
_PREFIXES = (*fly.PREFIXES, fly.OAUTH_PREFIX, mack.PREFIX, _PYPI_PREFIX)
_MAX_TOKEN_TEXT = MAX_MACAROON_BYTES * 21 // 10  # Hex, with room for line ends.


def read(kind: type[F], token: str | bytes, scheme: Scheme) -> list[F]:
    """Every macaroon in the token. `scheme` serves the formats that do not name theirs."""
    if len(token) > _MAX_TOKEN_TEXT * (MAX_DISCHARGES + 1):
        check_size(len(token))
    data = as_bytes(token)
    if isinstance(token, bytes) and _is_binary(data):
        return _read_binary(kind, data, scheme)
    if header := _AUTHORIZATION.match(data):
        data = data[header.end() :]
    if data.startswith((b"{", b"[")):
        return _read_binary(kind, data, scheme)
    found: list[F] = []
    parts = data.split(b",", MAX_DISCHARGES + 1)
    check_discharge_count(len(parts) - 1)
    for part in parts:
        found += _read_text(kind, part.strip(), scheme)
        check_discharge_count(len(found) - 1)
    return found


def _is_binary(data: bytes) -> bool:
    return data.startswith(_BINARY_STARTS) or v1.starts(data, 0) or mack.starts(data)


def _read_text(kind: type[F], text: bytes, scheme: Scheme) -> list[F]:
    if len(text) > _MAX_TOKEN_TEXT:
        check_size(len(text))
    if text.startswith(_LIBMACAROONS):
        return _read_end_to_end(kind, _within_limit(from_base64(text)), scheme)
    if not text.startswith(_PREFIXES):
        data = _from_hex(text) if _HEX.fullmatch(text) else from_base64(text)
        return _read_binary(kind, data, scheme)
    if text.startswith(_PYPI_PREFIX):
        return _read_binary(kind, from_base64(text.removeprefix(_PYPI_PREFIX)), scheme)
    if text.startswith(fly.PREFIXES):
        return [fly.read(kind, _within_limit(from_base64(text.partition(b"_")[2])))]
    if text.startswith(fly.OAUTH_PREFIX):
        return []
    return mack.read(kind, _within_limit(from_base64(text.removeprefix(mack.PREFIX))))


def _from_hex(text: bytes) -> bytes:
    try:
        return binascii.a2b_hex(text.translate(None, b"\r\n"))
    except binascii.Error:
        raise FormatError("the hex is cut short") from None


def _read_binary(kind: type[F], data: bytes, scheme: Scheme) -> list[F]:
    check_size(len(data))
    if not data:
        raise FormatError("the token is empty")
    if data[0] in b"{[":
        return json.read(kind, data, scheme)
    if mack.starts(data):  # Before Fly: a bundle of four is an array of four too.
        return mack.read(kind, data)
    if data[:1] == fly.ARRAY_OF_FOUR:
        return [fly.read(kind, data)]
    return _read_end_to_end(kind, data, scheme)


def _read_end_to_end(kind: type[F], data: bytes, scheme: Scheme) -> list[F]:
    """V1 or V2. Go writes a bundle as one macaroon after another."""
    found: list[F] = []
    at = 0
    while at < len(data):
        check_discharge_count(len(found))
        if data[at : at + 1] == v2.VERSION:
            macaroon, at = v2.read(kind, data, at, scheme)
        elif v1.starts(data, at):
            macaroon, at = v1.read(kind, data, at, scheme)
        else:
            raise FormatError("stray bytes follow the macaroon" if at else "this is not a macaroon")
        found.append(macaroon)
    return found


def _within_limit(data: bytes) -> bytes:
    check_size(len(data))
    return data


def check_format(format: Format, scheme: Scheme) -> None:
    if format not in _FORMATS:
        raise FormatError(f"the format must be one of {', '.join(_FORMATS)}")
    if (format == "fly") != (scheme is FLY) or (format == "mack" and scheme is not MACK):
        raise FormatError(
            f"a macaroon of the {scheme.name} scheme cannot be written as {format}: "
            "it would have to be signed again"
        )


def to_bytes(macaroon: Fields, format: Format) -> bytes:
    check_format(format, macaroon.scheme)
    if format == "mack":
        return _within_limit(mack.write([macaroon]))
    return _within_limit(_WRITERS[format](macaroon))


def to_text(macaroons: Sequence[Fields], format: Format) -> str:
    if format == "mack":
        check_format(format, macaroons[0].scheme)
        return mack.PREFIX.decode() + to_base64(_within_limit(mack.write(macaroons)))
    encoded = [to_bytes(macaroon, format) for macaroon in macaroons]
    if format == "v2j":
        return _within_limit(b",".join(encoded)).decode()
    if format == "fly":
        return ",".join([fly.PREFIX + to_base64(each) for each in encoded])
    return ",".join(map(to_url_base64, encoded))
