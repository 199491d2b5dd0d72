"""Runs the app as a service.

`supervisor` is the first process. It forks `children`, talks to each `worker` over a `channel`, and
turns `signals` into `reloads` and stops. A worker serves the `sockets` through `http`. The
supervisor imports neither the app nor the settings, which it knows only as `plans`: a second
process would hold all of that in memory.
"""

import logging
import os
import signal
import socket
import sys
from contextlib import ExitStack

from broker import __version__
from broker.server.errors import SettingsError, StartError
from broker.server.plans import Plan, Read, Reading, read_plan
from broker.server.reloads import Reloads
from broker.server.sockets import listening_sockets, place_of
from broker.server.supervisor import Supervisor
from broker.server.systemd import notify
from broker.telemetry import Ledger, Metrics, logging_to

__all__ = ["Reading", "SettingsError", "StartError", "run"]

log = logging.getLogger(__name__)


def run(read: Read) -> None:
    """Serve until SIGTERM or SIGINT. Raise StartError if serving cannot begin."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # Else a launcher could hide how children end.
    plan = read_plan(read)
    ledger = Ledger(plan.workers + 1)
    metrics = Metrics(ledger, plan.workers)
    with ExitStack() as stack:
        stack.enter_context(
            logging_to(
                sys.stderr.fileno(),
                plan.log_format,
                plan.log_level,
                metrics.dropped_log_lines.inc,
                threaded=False,
            )
        )
        for name, warning in plan.warnings:
            logging.getLogger(name).warning("%s", warning)
        sockets = [stack.enter_context(each) for each in listening_sockets(plan, os.environ)]

        def on_ready() -> None:
            _announce(plan, sockets)
            notify("READY=1", os.environ)

        def on_stopping() -> None:
            log.info("stopping: finishing the requests in flight")
            notify("STOPPING=1", os.environ)

        reloads = Reloads(plan, read, metrics)
        Supervisor(reloads, sockets, ledger, metrics).run(on_ready, on_stopping)
        log.info("stopped")


def _announce(plan: Plan, sockets: list[socket.socket]) -> None:
    places = ", ".join(map(place_of, sockets))
    log.info("broker %s serves %s, listening on %s", __version__, plan.public_url, places)
    if plan.dev:
        log.info("no mail is sent: read it here or at %s/dev/inbox", plan.public_url)
