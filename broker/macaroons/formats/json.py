"""libmacaroons V2 JSON. V1 JSON and macaroon-bakery's version 3 are only read.

Any optional field may be null, as the Rust crate writes it.
"""

from typing import Literal, TypeVar

import msgspec
from msgspec import Raw, Struct

from ..caveat import Caveat
from ..errors import FormatError
from ..limits import check_caveat_count, check_discharge_count
from ..schemes import Scheme
from ..wire import as_bytes, as_text, from_base64, from_json, to_url_base64
from .fields import Fields, read_caveat

F = TypeVar("F", bound=Fields)


class _V1Caveat(Struct, forbid_unknown_fields=True):
    cid: str = ""
    vid: str | None = None
    cl: str | None = None


class _V1(Struct, forbid_unknown_fields=True):
    identifier: str
    signature: str
    location: str | None = None
    caveats: list[_V1Caveat] | None = None


class _V2Section(Struct, forbid_unknown_fields=True):
    i: str | None = None
    i64: str | None = None
    l: str | None = None  # noqa: E741
    l64: str | None = None


class _V2Caveat(_V2Section):
    v: str | None = None
    v64: str | None = None


class _V2(_V2Section):
    v: Literal[2, "2"] | None = 2
    s: str | None = None
    s64: str | None = None
    c: list[_V2Caveat] | None = None


class _Bakery(Struct, forbid_unknown_fields=True):
    """Only `m` is signed. `ns` names caveats' prefixes, and `cdata` holds tickets kept outside."""

    m: Raw
    v: Literal[3]
    ns: str | None = None
    cdata: dict[str, str] | None = None


def read(kind: type[F], data: bytes, scheme: Scheme) -> list[F]:
    """An array of macaroons, or one or more that are joined by commas."""
    items = from_json(data if data[:1] == b"[" else b"[%b]" % data, list[Raw], "the JSON")
    check_discharge_count(len(items) - 1)
    return [_read_one(kind, item, scheme) for item in items]


def _read_one(kind: type[F], item: Raw, scheme: Scheme) -> F:
    names = from_json(item, dict[str, Raw], "a JSON macaroon")
    if "identifier" in names:
        return _read_v1(kind, item, scheme)
    if "m" in names:
        item = from_json(item, _Bakery, "a bakery macaroon").m
    return _read_v2(kind, item, scheme)


def _read_v1(kind: type[F], item: Raw, scheme: Scheme) -> F:
    found = from_json(item, _V1, "a V1 JSON macaroon")
    check_caveat_count(len(found.caveats or ()))
    caveats = tuple(
        read_caveat(each.cid.encode(), from_base64(each.vid or ""), each.cl or "")
        for each in found.caveats or ()
    )
    try:
        signature = bytes.fromhex(found.signature)
    except ValueError:
        raise FormatError("the signature is not hexadecimal") from None
    return kind(found.identifier.encode(), found.location or "", caveats, signature, "v1", scheme)


def _read_v2(kind: type[F], item: Raw, scheme: Scheme) -> F:
    found = from_json(item, _V2, "a V2 JSON macaroon")
    check_caveat_count(len(found.c or ()))
    caveats = tuple(
        read_caveat(_either(each.i, each.i64), _either(each.v, each.v64), _location(each))
        for each in found.c or ()
    )
    identifier, signature = _either(found.i, found.i64), _either(found.s, found.s64)
    return kind(identifier, _location(found), caveats, signature, "v2j", scheme)


def _location(section: _V2Section) -> str:
    return as_text(_either(section.l, section.l64), "a location")


def _either(text: str | None, encoded: str | None) -> bytes:
    if encoded is None:
        return (text or "").encode()
    if text is not None:
        raise FormatError("a JSON field is given both as text and as base64")
    return from_base64(encoded)


def write(macaroon: Fields) -> bytes:
    return msgspec.json.encode(
        {
            "v": 2,
            **_section(Caveat(macaroon.identifier, b"", macaroon.location)),
            "c": [_section(caveat) for caveat in macaroon.caveats],
            "s64": to_url_base64(macaroon.signature),
        }
    )


def _section(section: Caveat) -> dict[str, str]:
    fields = {"l": as_bytes(section.location).decode()} if section.location else {}
    try:
        fields["i"] = section.id.decode()
    except UnicodeDecodeError:
        fields["i64"] = to_url_base64(section.id)
    if section.verification_id:
        fields["v64"] = to_url_base64(section.verification_id)
    return fields
