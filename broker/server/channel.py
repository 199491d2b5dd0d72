"""What the supervisor and a worker tell each other. Neither ever waits for the other."""

import pickle
import socket
from contextlib import suppress
from dataclasses import dataclass

from broker.server.errors import StartError
from broker.server.plans import Plan

_LENGTH_BYTES = 8
_CHUNK = 64 * 1024


@dataclass(frozen=True, slots=True)
class Heartbeat:
    """From a worker: its event loop turns."""


@dataclass(frozen=True, slots=True)
class Serving:
    """From a worker: it now answers requests by this edition of the settings."""

    edition: int


@dataclass(frozen=True, slots=True)
class Failed:
    """From a worker: why it cannot start."""

    error: StartError


@dataclass(frozen=True, slots=True)
class Offer:
    """To a worker: build an app from these settings, and give a verdict."""

    edition: int
    plan: Plan


@dataclass(frozen=True, slots=True)
class Verdict:
    """From a worker: what is wrong with an offer, if anything."""

    edition: int
    fault: str | None


@dataclass(frozen=True, slots=True)
class Adopt:
    """To a worker: serve by the latest offer."""


Message = Heartbeat | Serving | Failed | Offer | Verdict | Adopt


class Channel:
    """One end of a socket pair. What does not fit now leaves with a later `flush`."""

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self._socket = end
        self._incoming = bytearray()
        self._outgoing = bytearray()
        self.ended = False

    @property
    def has_unsent(self) -> bool:
        return bool(self._outgoing)

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, message: Message) -> None:
        data = pickle.dumps(message)
        self._outgoing += len(data).to_bytes(_LENGTH_BYTES) + data
        self.flush()

    def flush(self) -> None:
        with suppress(BlockingIOError, ConnectionError):
            while self._outgoing:
                del self._outgoing[: self._socket.send(self._outgoing)]

    def receive(self) -> list[Message]:
        with suppress(BlockingIOError):
            with suppress(ConnectionError):
                while chunk := self._socket.recv(_CHUNK):
                    self._incoming += chunk
            self.ended = True
        messages, data = [], self._incoming
        while len(data) >= (end := _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES])):
            messages.append(pickle.loads(data[_LENGTH_BYTES:end]))  # noqa: S301 (our own process)
            del data[:end]
        return messages

    def close(self) -> None:
        self._socket.close()
