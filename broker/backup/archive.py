"""The backup file: a line of text, then sealed frames, each after its length in four bytes.

The frames are a header, the records, and an empty one that marks the end. Each is sealed to the
first line and to its own position, so none can be changed, moved, dropped or brought in.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import IO

import msgspec

from broker.keys import Secrets, new_secret

VERSION = 1
MAX_FRAME = 64 * 2**20

_FIRST_LINE = "macaroon-broker backup {version} secret={fingerprint} id={id}\n"
_VERSIONED = re.compile(rb"macaroon-broker backup (\d+) ")
_FINGERPRINT = re.compile(rb" secret=(\w+) ")
_MAX_LINE = 200
_PURPOSE = "backup"


class BadBackup(Exception):
    """The message says what is wrong with the file."""


class OtherSecret(BadBackup):
    """The file may be sound, but none of the secrets has sealed it."""


class Header(msgspec.Struct, frozen=True):
    id: str
    made_at: float
    index_key: bytes


class Record(msgspec.Struct, frozen=True):
    key: str
    value: bytes
    opened: bool
    """Whether the value was taken out of its seal, and needs a new one in a store."""
    expires_at: float | None


class Writer:
    """Its methods block."""

    def __init__(self, file: IO[bytes], secrets: Secrets, now: float) -> None:
        header = Header(new_secret(), now, secrets.index_key)
        line = _FIRST_LINE.format(
            version=VERSION, fingerprint=secrets.fingerprints[0], id=header.id
        )
        self._file = file
        self._secrets = secrets
        self._contexts = _contexts(line.encode())
        file.write(line.encode())
        self._write(msgspec.msgpack.encode(header))

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            self._write(msgspec.msgpack.encode(record))

    def finish(self) -> None:
        self._write(b"")
        self._file.flush()

    def _write(self, frame: bytes) -> None:
        sealed = self._secrets.seal(_PURPOSE, frame, context=next(self._contexts))
        self._file.write(len(sealed).to_bytes(4) + sealed)


class Reader:
    """Its methods block, and raise BadBackup. Making one checks the whole file."""

    def __init__(self, file: IO[bytes], secrets: Secrets) -> None:
        self._file = file
        self._secrets = secrets
        self._line = file.readline(_MAX_LINE)
        self._check_first_line()
        frames = self._frames()
        self.header = msgspec.msgpack.decode(next(frames), type=Header)
        for _ in frames:
            pass

    def records(self) -> Iterator[Record]:
        for frame in itertools.islice(self._frames(), 1, None):
            yield msgspec.msgpack.decode(frame, type=Record)

    def _check_first_line(self) -> None:
        if not (versioned := _VERSIONED.match(self._line)):
            raise BadBackup("it was not made by `broker backup`")
        if int(versioned[1]) != VERSION:
            raise BadBackup(f"it has format {int(versioned[1])}, which needs a later release")
        ours, named = self._secrets.fingerprints, _FINGERPRINT.search(self._line)
        if named and named[1].decode() not in ours:
            raise OtherSecret(
                f"it is sealed with the secret that has fingerprint {named[1].decode()}, "
                f"but these settings have only {', '.join(ours)}"
            )

    def _frames(self) -> Iterator[bytes]:
        self._file.seek(len(self._line))
        for context in _contexts(self._line):
            size = int.from_bytes(self._read(4))
            sealed = self._read(size) if size <= MAX_FRAME else b""
            frame = self._secrets.open(_PURPOSE, sealed, context=context)
            if frame is None:
                raise BadBackup("it is damaged")
            if not frame:
                break
            yield frame
        if self._file.read(1):
            raise BadBackup("it goes on after its end")

    def _read(self, size: int) -> bytes:
        data = self._file.read(size)
        if len(data) < size:
            raise BadBackup("it is cut short")
        return data


def _contexts(first_line: bytes) -> Iterator[bytes]:
    return (first_line + position.to_bytes(8) for position in itertools.count())
