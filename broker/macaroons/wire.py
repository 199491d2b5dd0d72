"""Text, base64, varints, JSON and msgpack, read strictly. Bad input raises FormatError."""

import binascii
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import msgspec

from .errors import FormatError

T = TypeVar("T")

_LINE_FEED = 0x0A
_FROM_URL_SAFE = bytes.maketrans(b"-_", b"+/")
_TO_URL_SAFE = bytes.maketrans(b"+/", b"-_")
# Besides its own error, msgspec raises these for bad text, odd map keys, wild dates, deep nesting.
_UNDECODABLE = (msgspec.DecodeError, ValueError, TypeError, OverflowError, RecursionError)
_SKIM = msgspec.msgpack.Decoder(msgspec.Raw)
# Making a decoder costs far more than using it, and there are only a dozen shapes.
_json_decoder: Callable[[Any], msgspec.json.Decoder[Any]] = functools.cache(msgspec.json.Decoder)
_msgpack_decoder: Callable[[Any], msgspec.msgpack.Decoder[Any]] = functools.cache(
    msgspec.msgpack.Decoder
)


def as_bytes(value: str | bytes) -> bytes:
    if isinstance(value, bytes):
        return value
    if not isinstance(value, str):
        raise TypeError(f"expected str or bytes, not {type(value).__name__}")
    try:
        return value.encode()
    except UnicodeEncodeError:
        raise FormatError("the text is not valid Unicode") from None


def as_text(value: bytes, what: str) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError:
        raise FormatError(f"{what} is not UTF-8") from None


def from_base64(text: str | bytes) -> bytes:
    """Decode either alphabet, padded or not. Line ends are skipped, since some peers wrap."""
    digits = as_bytes(text).translate(_FROM_URL_SAFE)
    if _LINE_FEED in digits:
        digits = digits.translate(None, b"\r\n")
    digits = digits.rstrip(b"=")
    try:
        return binascii.a2b_base64(digits + b"=" * (-len(digits) % 4), strict_mode=True)
    except binascii.Error:
        raise FormatError("the text is not base64") from None


def to_base64(data: bytes) -> str:
    return binascii.b2a_base64(data, newline=False).decode()


def to_url_base64(data: bytes) -> str:
    return binascii.b2a_base64(data, newline=False).translate(_TO_URL_SAFE, b"=").decode()


def prefixed(value: bytes) -> bytes:
    """The value behind its length as a varint."""
    size, length = len(value), bytearray()
    while size > 0x7F:
        length.append(size & 0x7F | 0x80)
        size >>= 7
    length.append(size)
    return bytes(length) + value


def read_prefixed(data: bytes, at: int) -> tuple[bytes, int]:
    """The length-prefixed value that starts at `at`, and the position after it."""
    if at < len(data) and data[at] < 0x80 and (end := at + 1 + data[at]) <= len(data):
        return data[at + 1 : end], end
    size = shift = 0
    for byte in data[at : at + 3]:  # Three bytes count to 2 MiB, which is past every limit.
        at += 1
        size |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            if at + size > len(data):
                break
            return data[at : at + size], at + size
    raise FormatError("a field is cut short")


def from_json(data: bytes | msgspec.Raw, shape: type[T], what: str) -> T:
    try:
        return cast(T, _json_decoder(shape).decode(data))
    except _UNDECODABLE:
        raise FormatError(f"{what} is malformed") from None


def from_msgpack(data: bytes | msgspec.Raw, shape: type[T], what: str) -> T:
    try:
        # A pass that builds nothing goes first, so that a false length reserves no memory.
        _SKIM.decode(data)
        return cast(T, _msgpack_decoder(shape).decode(data))
    except _UNDECODABLE:
        raise FormatError(f"{what} is malformed") from None


def to_msgpack(value: Any) -> bytes:
    try:
        return msgspec.msgpack.encode(value)
    except (OverflowError, UnicodeEncodeError):
        raise FormatError("a value cannot be written as msgpack") from None
