"""Runs the app as a service.

`supervisor` is the first process. It forks `children`, talks to each `worker` over a `channel`, and
turns `signals` into `reloads` and stops. A worker serves the `sockets` through `http`. Nothing that
the supervisor imports may import the app, or a second process would hold all of it in memory.
"""

import logging
import os
import socket
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack

from broker import __version__
from broker.config import Settings
from broker.server.errors import StartError
from broker.server.reloads import Reloads
from broker.server.sockets import listening_sockets, place_of
from broker.server.supervisor import Supervisor
from broker.server.systemd import notify
from broker.telemetry import Ledger, Metrics, logging_to

__all__ = ["StartError", "run"]

log = logging.getLogger(__name__)


def run(
    settings: Settings,
    earlier_records: Iterable[logging.LogRecord] = (),
    read_again: Callable[[], Settings] | None = None,
) -> None:
    """Serve until SIGTERM or SIGINT. Raise ConfigError or StartError if serving cannot begin.

    `read_again` gives the settings after a SIGHUP.
    """
    ledger = Ledger(settings.workers + 1)
    metrics = Metrics(ledger, settings.workers)
    with ExitStack() as stack:
        stack.enter_context(
            logging_to(
                sys.stderr.fileno(),
                settings.log_format,
                settings.log_level,
                metrics.dropped_log_lines.inc,
                threaded=False,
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

        reloads = Reloads(settings, read_again or (lambda: settings), metrics)
        Supervisor(reloads, sockets, ledger, metrics).run(on_ready, on_stopping)
        log.info("stopped")


def _announce(settings: Settings, sockets: list[socket.socket]) -> None:
    places = ", ".join(map(place_of, sockets))
    log.info("broker %s serves %s, listening on %s", __version__, settings.public_url, places)
    if settings.dev:
        log.info("no mail is sent: read it here or at %s/dev/inbox", settings.public_url)
