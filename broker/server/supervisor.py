"""The parent of several workers. It serves nothing: it starts them, replaces them, stops them."""

import logging
import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from broker.config import ConfigError, Settings
from broker.server.errors import StartError
from broker.server.worker import STOP_SIGNALS, drain_seconds, work
from broker.telemetry import Ledger, Metrics, logging_to

_TICK_SECONDS = 0.1
_MIN_LIFE_SECONDS = 1  # A worker that cannot start is not tried more often.

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _Worker:
    process: BaseProcess
    report: Connection
    """Carries one message: None once it serves, or the error that kept it from that."""
    born: float


class Supervisor:
    def __init__(self, settings: Settings, sockets: list[socket.socket]) -> None:
        self._settings = settings
        self._sockets = sockets
        self._ledger = Ledger(settings.workers)
        self._workers: list[_Worker] = []
        self._stopping = False
        self._last_resort = drain_seconds(settings) + 5
        # Nothing is ever written: the pipe ends when this process does, however that happens.
        self._lifeline, self._held_end = os.pipe()

    def run(self, on_ready: Callable[[], None], on_stopping: Callable[[], None]) -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, self._ask_to_stop)
        try:
            # The first starts alone, so that it makes the keys and a fault is reported once.
            self._start(range(1))
            self._start(range(1, self._settings.workers))
            if not self._stopping:
                on_ready()
            while not self._stopping:
                time.sleep(_TICK_SECONDS)
                self._replace_the_dead()
            on_stopping()
        finally:
            self._stop()

    def _ask_to_stop(self, *_: object) -> None:
        self._stopping = True

    def _start(self, numbers: range) -> None:
        for number in numbers:
            self._workers.append(self._fork(number))
        starting = [self._workers[number].report for number in numbers]
        while starting and not self._stopping:
            wait(starting, _TICK_SECONDS)
            for report in [each for each in starting if each.poll()]:
                starting.remove(report)
                if (error := _read(report)) and not self._stopping:
                    raise error

    def _replace_the_dead(self) -> None:
        for number, worker in enumerate(self._workers):
            too_soon = time.monotonic() - worker.born < _MIN_LIFE_SECONDS
            if worker.process.is_alive() or too_soon or self._stopping:
                continue
            error = None if worker.report.closed else _read(worker.report)
            cause = error or f"status {worker.process.exitcode}"
            log.warning("worker %s ended (%s); starting another", worker.process.pid, cause)
            try:
                self._workers[number] = self._fork(number)
            except OSError as failure:
                log.error("cannot start a worker: %s", failure.strerror)
                time.sleep(_MIN_LIFE_SECONDS)
            else:
                worker.process.close()

    def _stop(self) -> None:
        # Else new clients would queue at a socket that nobody will read again.
        for each in self._sockets:
            each.close()
        for worker in self._workers:
            worker.process.terminate()
        deadline = time.monotonic() + self._last_resort
        for worker in self._workers:
            worker.process.join(max(0, deadline - time.monotonic()))
            if worker.process.is_alive():
                log.error("worker %s did not stop in time; killing it", worker.process.pid)
                worker.process.kill()
                worker.process.join(1)

    def _fork(self, number: int) -> _Worker:
        context = multiprocessing.get_context("fork")
        report, reporter = context.Pipe(duplex=False)
        process = context.Process(target=self._be_worker, args=(number, reporter))
        # Until the child has dropped our handler, a signal to it would be lost.
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
            reporter.close()
        return _Worker(process, report, time.monotonic())

    def _be_worker(self, number: int, reporter: Connection) -> None:
        for each in STOP_SIGNALS:
            signal.signal(each, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        os.close(self._held_end)
        threading.Thread(target=self._follow_parent, daemon=True).start()
        settings, metrics = self._settings, Metrics(self._ledger, number)
        on_loss = metrics.dropped_log_lines.inc
        with logging_to(sys.stderr.fileno(), settings.log_format, settings.log_level, on_loss):
            try:
                work(settings, self._sockets, metrics, lambda: reporter.send(None))
            except (ConfigError, StartError) as error:
                reporter.send(error)
            except Exception:
                log.exception("worker %s failed", os.getpid())
                sys.exit(1)

    def _follow_parent(self) -> None:
        os.read(self._lifeline, 1)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(self._last_resort)
        os._exit(1)


def _read(report: Connection) -> Exception | None:
    with report:
        try:
            error: Exception | None = report.recv()
        except EOFError:
            return StartError("a worker died while starting; see the log")
    return error
