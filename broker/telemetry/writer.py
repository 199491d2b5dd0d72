"""Writes lines from a thread, so that a stalled log reader costs lines and never the service."""

import os
import select
import threading
import time
from collections import deque
from collections.abc import Callable

_MAX_WAITING = 20_000
_GATHER_SECONDS = 0.02
_CLOSE_SECONDS = 2


class LineWriter:
    def __init__(self, descriptor: int, report_loss: Callable[[int], bytes]) -> None:
        """`report_loss` gives the line that stands in for so many lost ones."""
        self._descriptor = descriptor
        self._report_loss = report_loss
        self._waiting: deque[bytes] = deque()
        self._lost = 0
        self._reported = 0
        self._closing = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="log", daemon=True)
        self._thread.start()

    def write(self, line: bytes) -> bool:
        """Queue the line, or return False if too many wait already."""
        if len(self._waiting) >= _MAX_WAITING:
            self._lost += 1
            return False
        self._waiting.append(line)
        if not self._wake.is_set():
            self._wake.set()
        return True

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(_CLOSE_SECONDS)

    def _run(self) -> None:
        while not self._closing:
            self._wake.wait()
            time.sleep(_GATHER_SECONDS)
            self._wake.clear()
            self._drain()
        self._drain()

    def _drain(self) -> None:
        chunk = b""
        while self._waiting:
            line = self._waiting.popleft()
            # A pipe keeps writes of this size whole, so workers' lines do not mix.
            if len(chunk) + len(line) > select.PIPE_BUF:
                self._put(chunk)
                chunk = b""
            chunk += line
        self._put(chunk)
        if lost := self._lost - self._reported:
            self._reported += lost
            self._put(self._report_loss(lost))

    def _put(self, data: bytes) -> None:
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:
                time.sleep(_GATHER_SECONDS)
            except OSError:
                return  # A closed pipe or a full disk: there is nowhere left to say so.
