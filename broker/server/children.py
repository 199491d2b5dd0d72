"""Forking a worker, and what its parent knows of it."""

import logging
import os
import signal
import socket
import sys
import threading
import time
from dataclasses import dataclass, field

from broker.server.channel import Channel, Failed
from broker.server.errors import StartError
from broker.server.plans import Plan
from broker.server.signals import ALL_SIGNALS, STOP_SIGNALS
from broker.telemetry import Ledger, Metrics, logging_to

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Child:
    pid: int
    channel: Channel
    patience: float
    """Seconds for which it may yet stay silent."""
    born: float = field(default_factory=time.monotonic)
    edition: int | None = None
    """Of the settings by which it serves; None while it starts."""
    error: StartError | None = None
    status: int | None = None
    hung: bool = False

    def has_ended(self) -> bool:
        if self.status is None:
            pid, status = os.waitpid(self.pid, os.WNOHANG)
            self.status = os.waitstatus_to_exitcode(status) if pid else None
        return self.status is not None

    def signal(self, number: int) -> None:
        # Once it has been waited for, its id may be another process's.
        if self.status is None:
            os.kill(self.pid, number)


class Forker:
    """Holds what all workers inherit."""

    def __init__(self, plan: Plan, sockets: list[socket.socket], ledger: Ledger) -> None:
        self.last_resort = plan.drain_seconds + 5
        self._sockets = sockets
        self._ledger = ledger
        # Nothing is ever written: the pipe ends when this process does, however that happens.
        self._lifeline, self._held_end = os.pipe()
        if plan.workers > 1:
            # Code that is loaded before the fork is shared. A lone worker has nobody to share with.
            import broker.server.worker  # noqa: F401

    def fork(self, number: int, plan: Plan, edition: int) -> tuple[int, Channel]:
        ours, theirs = socket.socketpair()
        # Until the child has dropped our handlers, a signal to it would be lost.
        signal.pthread_sigmask(signal.SIG_BLOCK, ALL_SIGNALS)
        try:
            if pid := os.fork():
                return pid, Channel(ours)
            status = 1
            try:
                ours.close()
                status = self._be_worker(number, plan, edition, Channel(theirs))
            finally:
                os._exit(status)
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, ALL_SIGNALS)
            theirs.close()

    def _be_worker(self, number: int, plan: Plan, edition: int, channel: Channel) -> int:
        for each in STOP_SIGNALS:
            signal.signal(each, signal.SIG_DFL)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, ALL_SIGNALS)
        os.close(self._held_end)
        threading.Thread(target=self._follow_parent, daemon=True).start()
        metrics = Metrics(self._ledger, number)
        on_loss = metrics.dropped_log_lines.inc
        with logging_to(sys.stderr.fileno(), plan.log_format, plan.log_level, on_loss):
            try:
                from broker.server.worker import Worker

                Worker(channel, metrics).run(plan, edition, self._sockets)
            except StartError as error:
                channel.send(Failed(error))
            except Exception:
                log.exception("worker %s failed", os.getpid())
            else:
                return 0
        return 1

    def _follow_parent(self) -> None:
        os.read(self._lifeline, 1)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(self.last_resort)
        os._exit(1)
