"""Runs the app as a service: sockets, workers, signals, and the care of connections."""

import logging
import os
import socket
import sys
from collections.abc import Iterable
from contextlib import ExitStack

from broker import __version__
from broker.config import Settings
from broker.server.errors import StartError
from broker.server.sockets import listening_sockets, place_of
from broker.server.supervisor import Supervisor
from broker.server.systemd import notify
from broker.server.worker import work
from broker.telemetry import Metrics, logging_to

__all__ = ["StartError", "run"]

log = logging.getLogger(__name__)


def run(settings: Settings, earlier_records: Iterable[logging.LogRecord] = ()) -> None:
    """Serve until SIGTERM or SIGINT. Raise ConfigError or StartError if serving cannot begin."""
    metrics = Metrics()
    with ExitStack() as stack:
        stack.enter_context(
            logging_to(
                sys.stderr.fileno(),
                settings.log_format,
                settings.log_level,
                metrics.dropped_log_lines.inc,
            )
        )
        for record in earlier_records:
            logging.getLogger(record.name).handle(record)
        sockets = [stack.enter_context(each) for each in listening_sockets(settings, os.environ)]

        def on_ready() -> None:
            _announce(settings, sockets)
            notify("READY=1", os.environ)

        def on_stopping() -> None:
            log.info("stopping: finishing the requests in flight")
            notify("STOPPING=1", os.environ)

        if settings.workers == 1:
            work(settings, sockets, metrics, on_ready, on_stopping)
        else:
            Supervisor(settings, sockets).run(on_ready, on_stopping)
        log.info("stopped")


def _announce(settings: Settings, sockets: list[socket.socket]) -> None:
    places = ", ".join(map(place_of, sockets))
    log.info("broker %s serves %s, listening on %s", __version__, settings.public_url, places)
    if settings.dev:
        log.info("no mail is sent: read it here or at %s/dev/inbox", settings.public_url)
