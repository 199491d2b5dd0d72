"""Where the broker listens, and how many connections it can hold."""

import contextlib
import errno
import ipaddress
import os
import resource
import socket
from collections.abc import Mapping

from broker.server.errors import SettingsError, StartError
from broker.server.plans import Plan
from broker.server.systemd import passed_sockets

BACKLOG = 4096
_MAX_CONNECTIONS = 32_768
_RESERVED_FILES = 512  # For the store, mail, providers, and clients that are being turned away.
_REMEDIES = {
    errno.EADDRINUSE: "stop the program that has the port, or change listen_port",
    errno.EACCES: "use a listen_port above 1023, behind a reverse proxy",
}


def listening_sockets(plan: Plan, environ: Mapping[str, str]) -> list[socket.socket]:
    sockets = passed_sockets(environ) or [_bind(plan.listen_ip, plan.listen_port)]
    if plan.dev and not all(map(_is_local, sockets)):
        raise SettingsError("--dev shows every code to anyone; listen on loopback only")
    return sockets


def place_of(listener: socket.socket) -> str:
    name = listener.getsockname()
    return str(name) if listener.family == socket.AF_UNIX else _spell(*name[:2])


def connection_capacity() -> int:
    """Raise the limit on open files as far as is useful, and say how many clients then fit."""
    wanted = _MAX_CONNECTIONS + _RESERVED_FILES
    soft, hard = (
        wanted if limit == resource.RLIM_INFINITY else min(limit, wanted)
        for limit in resource.getrlimit(resource.RLIMIT_NOFILE)
    )
    if soft < hard:
        # macOS has a ceiling of its own, below the hard limit that it reports.
        with contextlib.suppress(OSError, ValueError):
            ceiling = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, ceiling))
            soft = hard
    return max(soft - _RESERVED_FILES, soft // 2)


def _is_local(listener: socket.socket) -> bool:
    if listener.family == socket.AF_UNIX:
        return True
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback


def _spell(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _bind(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port),
            family=socket.AF_INET6 if ":" in host else socket.AF_INET,
            backlog=BACKLOG,
            dualstack_ipv6=host == "::" and socket.has_dualstack_ipv6(),
        )
    except OSError as error:
        code = error.errno or errno.EADDRNOTAVAIL
        remedy = _REMEDIES.get(code, "set listen_ip to an address of this machine")
        raise StartError(
            f"cannot listen on {_spell(host, port)}: {os.strerror(code)}; {remedy}"
        ) from None
