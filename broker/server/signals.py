"""What signals ask of the supervisor."""

import os
import signal
import time

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
ALL_SIGNALS = (*STOP_SIGNALS, signal.SIGHUP)

_HANGUP_SECONDS = 2


class Signals:
    def __init__(self) -> None:
        self.stop = False
        self._hangup = False
        under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
        self._terminal_seen = time.monotonic() if _has_terminal() and not under_nohup else None
        for number in ALL_SIGNALS:
            signal.signal(number, self._note)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, ALL_SIGNALS)

    def take_reload(self) -> bool:
        """Whether a reload was asked for since the last call. Call it several times a second."""
        asked = self._hangup
        if asked:
            self._hangup = False
        # A terminal that closes sends SIGHUP too, and means that the broker should end with it.
        if self._terminal_seen is not None:
            if _has_terminal():
                self._terminal_seen = time.monotonic()
            elif time.monotonic() - self._terminal_seen > _HANGUP_SECONDS:
                self._terminal_seen = None
            elif asked:
                self.stop = True
        return asked and not self.stop

    def _note(self, number: int, _: object) -> None:
        if number == signal.SIGHUP:
            self._hangup = True
        else:
            self.stop = True


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        return False
    return True
