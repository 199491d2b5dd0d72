"""The parent of the workers. It serves nothing: it starts, watches, replaces and stops them.

It has no thread besides its own, so it is always safe to fork.
"""

import logging
import selectors
import signal
import socket
import time
from collections.abc import Callable

from broker.server.channel import Failed, Serving, Verdict
from broker.server.children import Child, Forker
from broker.server.errors import StartError
from broker.server.reloads import Reloads
from broker.server.signals import Signals
from broker.telemetry import Ledger, Metrics, flush_log

HUNG_SECONDS = 8

_LOADING_SECONDS = 60  # A worker has no heartbeat until its code is loaded.
_TICK_SECONDS = 0.1
_MIN_LIFE_SECONDS = 1  # A worker that cannot start is not tried more often.

log = logging.getLogger(__name__)


class Supervisor:
    def __init__(
        self, reloads: Reloads, sockets: list[socket.socket], ledger: Ledger, metrics: Metrics
    ) -> None:
        self._reloads = reloads
        self._sockets = sockets
        self._replaced = metrics.replaced_workers
        self._signals = Signals()
        self._forker = Forker(reloads.plan, sockets, ledger)
        self._children: list[Child] = []

    def run(self, on_ready: Callable[[], None], on_stopping: Callable[[], None]) -> None:
        try:
            # The first starts alone, so that it makes the keys and a fault is reported once.
            self._start(1)
            self._start(self._reloads.plan.workers)
            if not self._signals.stop:
                on_ready()
            while not self._signals.stop:
                self._listen()
                self._replace_the_dead()
                self._reloads.announce(self._children)
            on_stopping()
        finally:
            self._stop()

    def _start(self, count: int) -> None:
        while len(self._children) < count and not self._signals.stop:
            self._children.append(self._fork(len(self._children)))
        while any(child.edition is None for child in self._children):
            self._listen()
            if self._signals.stop:
                return
            for child in self._children:
                if child.edition is None and child.channel.ended:
                    raise child.error or StartError("a worker died while starting; see the log")

    def _fork(self, number: int) -> Child:
        reloads = self._reloads
        child = Child(*self._forker.fork(number, reloads.plan, reloads.edition), _LOADING_SECONDS)
        if reloads.offer:
            child.channel.send(reloads.offer)
        return child

    def _listen(self) -> None:
        """Wait a moment for the workers and for signals, and act on what they say."""
        began = time.monotonic()
        with selectors.PollSelector() as selector:
            for channel in (child.channel for child in self._children if not child.channel.ended):
                writing = selectors.EVENT_WRITE if channel.has_unsent else 0
                selector.register(channel, selectors.EVENT_READ | writing)
            selector.select(_TICK_SECONDS)
        # If this process was suspended, the workers probably were too.
        waited = min(time.monotonic() - began, 1)
        for child in self._children:
            child.patience -= waited
            self._hear(child)
            if child.patience < 0 and not child.hung and not child.has_ended():
                log.error("worker %s hangs; killing it", child.pid)
                child.hung = True
                child.signal(signal.SIGKILL)
        if self._signals.take_reload():
            self._reloads.begin(self._children)
        flush_log()

    def _hear(self, child: Child) -> None:
        child.channel.flush()
        for message in child.channel.receive():
            child.patience = HUNG_SECONDS
            match message:
                case Serving(edition):
                    child.edition = edition
                case Failed(error):
                    child.error = error
                case Verdict():
                    self._reloads.decide(message, self._children)

    def _replace_the_dead(self) -> None:
        for number, child in enumerate(self._children):
            too_soon = time.monotonic() - child.born < _MIN_LIFE_SECONDS
            if not child.has_ended() or too_soon or self._signals.stop:
                continue
            self._hear(child)
            cause = child.error or f"status {child.status}"
            log.warning("worker %s ended (%s); starting another", child.pid, cause)
            try:
                self._children[number] = self._fork(number)
            except OSError as failure:
                log.error("cannot start a worker: %s", failure.strerror)
                child.born = time.monotonic()
            else:
                child.channel.close()
                self._replaced.labels("hung" if child.hung else "ended").inc()

    def _stop(self) -> None:
        self._signals.stop = True
        # Else new clients would queue at a socket that nobody will read again.
        for each in self._sockets:
            each.close()
        for child in self._children:
            child.signal(signal.SIGTERM)
        self._await_the_end(self._forker.last_resort)
        for child in self._children:
            if not child.has_ended():
                log.error("worker %s did not stop in time; killing it", child.pid)
                child.signal(signal.SIGKILL)
        self._await_the_end(1)

    def _await_the_end(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not all(c.has_ended() for c in self._children) and time.monotonic() < deadline:
            self._listen()
