"""The two small protocols of systemd: sd_listen_fds(3) and sd_notify(3)."""

import logging
import os
import socket
from collections.abc import Mapping

from broker.server.errors import StartError

_FIRST_DESCRIPTOR = 3

log = logging.getLogger(__name__)


def passed_sockets(environ: Mapping[str, str]) -> list[socket.socket]:
    """The sockets that were opened for this very process, if any."""
    count = environ.get("LISTEN_FDS", "")
    # Other launchers may leave the process id out.
    if not count.isdecimal() or environ.get("LISTEN_PID", "") not in ("", str(os.getpid())):
        return []
    return [_adopt(_FIRST_DESCRIPTOR + offset) for offset in range(int(count))]


def _adopt(descriptor: int) -> socket.socket:
    remedy = "give the socket unit a ListenStream= line"
    try:
        passed = socket.socket(fileno=descriptor)
    except OSError:
        raise StartError(f"descriptor {descriptor} is not a socket; {remedy}") from None
    if passed.type != socket.SOCK_STREAM:
        raise StartError(f"descriptor {descriptor} is not a stream socket; {remedy}")
    passed.set_inheritable(False)
    return passed


def notify(state: str, environ: Mapping[str, str]) -> None:
    if not (address := environ.get("NOTIFY_SOCKET")):
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), address)
    except OSError as error:
        log.warning("cannot tell systemd %s: %s", state, error.strerror)
