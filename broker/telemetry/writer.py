"""Writes lines so that a stalled log reader costs lines and never the service."""

import os
import select
import selectors
import threading
import time
from collections import deque
from collections.abc import Callable

_MAX_WAITING = 20_000
_GATHER_SECONDS = 0.02
_CLOSE_SECONDS = 2


class LineWriter:
    """Writes in the caller's thread, for as long as the reader keeps up."""

    def __init__(self, descriptor: int, report_loss: Callable[[int], bytes]) -> None:
        """`report_loss` gives the line that stands in for so many lost ones."""
        self._descriptor = descriptor
        self._report_loss = report_loss
        self._waiting: deque[bytes] = deque()
        self._lost = 0
        self._reported = 0

    def write(self, line: bytes) -> bool:
        """Queue the line, or return False if too many wait already."""
        if len(self._waiting) >= _MAX_WAITING:
            self._lost += 1
            return False
        self._waiting.append(line)
        self.flush()
        return True

    def flush(self) -> None:
        self._drain(0)

    def close(self) -> None:
        self._drain(_CLOSE_SECONDS)

    def _drain(self, patience: float) -> None:
        waiting = self._waiting
        while waiting and self._is_writable(patience):
            chunk = waiting.popleft()
            # A pipe keeps writes of this size whole, so workers' lines do not mix.
            while waiting and len(chunk) + len(waiting[0]) <= select.PIPE_BUF:
                chunk += waiting.popleft()
            if rest := self._put(chunk):
                waiting.appendleft(rest)
            if not waiting and (lost := self._lost - self._reported):
                self._reported += lost
                waiting.append(self._report_loss(lost))

    def _is_writable(self, patience: float) -> bool:
        with selectors.PollSelector() as selector:
            selector.register(self._descriptor, selectors.EVENT_WRITE)
            return bool(selector.select(patience))

    def _put(self, data: bytes) -> bytes:
        """Return what is still to be written."""
        try:
            return data[os.write(self._descriptor, data) :]
        except BlockingIOError:
            time.sleep(_GATHER_SECONDS)
            return data
        except OSError:
            return b""  # A closed pipe or a full disk: there is nowhere left to say so.


class ThreadedWriter(LineWriter):
    """Gathers lines and writes them from a thread, since a disk can stall without a warning."""

    def __init__(self, descriptor: int, report_loss: Callable[[int], bytes]) -> None:
        super().__init__(descriptor, report_loss)
        self._closing = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="log", daemon=True)
        self._thread.start()

    def flush(self) -> None:
        if not self._wake.is_set():
            self._wake.set()

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(_CLOSE_SECONDS)

    def _run(self) -> None:
        while not self._closing:
            self._wake.wait()
            time.sleep(_GATHER_SECONDS)
            self._wake.clear()
            self._drain(0)
        self._drain(0)

    def _is_writable(self, patience: float) -> bool:
        return True  # This thread may as well wait in the write.
