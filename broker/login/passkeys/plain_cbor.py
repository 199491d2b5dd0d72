"""Keeps CBOR that no authenticator writes away from the library's decoder.

With tags, one value can stand in many places, so two hundred bytes can unfold to terabytes. The
library unfolds them before it has checked any signature. These functions raise ValueError.
"""

_BYTES, _TEXT, _TAG, _SIMPLE = 2, 3, 6, 7
_ARGUMENT_SIZES = {24: 1, 25: 2, 26: 4, 27: 8}

_FLAGS_AT, _HAS_KEY = 32, 0x40
_FIXED_PART = 37
_ID_LENGTH_AT, _ID_AT = 53, 55


def check_untagged(data: bytes, *, shortest: bool = False) -> None:
    """With `shortest`, also that each item is written as it would be encoded again."""
    at = 0
    while at < len(data):
        kind, head = divmod(data[at], 32)
        size = _ARGUMENT_SIZES.get(head, 0)
        argument = int.from_bytes(data[at + 1 : at + 1 + size]) if head >= 24 else head
        if kind == _TAG:
            raise ValueError("it has a tag")
        if shortest and head >= 24 and (kind == _SIMPLE or argument < max(24, 16**size)):
            raise ValueError("it is not in canonical form")
        at += 1 + size + (argument if kind in (_BYTES, _TEXT) else 0)


def check_authenticator_data(data: object) -> None:
    """Its key and its extensions are CBOR (WebAuthn, 6.1)."""
    if not isinstance(data, bytes) or len(data) < _FIXED_PART:
        raise ValueError("it is no authenticator data")
    start = _FIXED_PART
    if data[_FLAGS_AT] & _HAS_KEY:
        start = _ID_AT + int.from_bytes(data[_ID_LENGTH_AT:_ID_AT])
    # The library finds the key's end by encoding it again, and must find the one that we do.
    check_untagged(data[start:], shortest=True)
