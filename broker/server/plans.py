"""The settings as the supervisor holds them: a few plain values, and the rest still packed.

A short-lived child reads the files. So the supervisor stays small, however long the lists are, and
a file that never ends cannot stop it.
"""

import logging
import os
import pickle
import signal
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NoReturn, cast

from broker.server.errors import SettingsError, StartError

if TYPE_CHECKING:
    from broker.config import Settings

# Nothing in `app.Parts` may read these, since a reload keeps the parts.
RELOADABLE = (
    "users",
    "groups",
    "services",
    "default_domain",
    "open_tickets",
    "allowed_origins",
    "allowed_domains",
    "allowed_domains_only",
    "blocked_domains",
    "trusted_proxies",
    "limits",
    "uncounted_emails",
)
_RELOAD_SECONDS = 60

Reading = tuple["Settings", list[logging.LogRecord]]
Read = Callable[[bool], Reading]
"""Gives the settings and their warnings. Its argument says whether they were read before."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Plan:
    listen_ip: str
    listen_port: int
    public_url: str
    dev: bool
    workers: int
    log_format: str
    log_level: str
    drain_seconds: float
    warnings: tuple[tuple[str, str], ...]
    """Each with its logger's name. They wait here, since the settings say how to log."""
    packed: bytes = field(repr=False)

    def unpack(self) -> "Settings":
        return cast("Settings", pickle.loads(self.packed))  # noqa: S301 (from our own child)


def read_plan(read: Read, running: Plan | None = None) -> Plan:
    """With `running`, only what is RELOADABLE changes. Raises StartError or OSError."""
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as source:
        with os.fdopen(writing, "wb") as sink:
            if not (pid := os.fork()):
                _answer(sink.fileno(), read, running)
        answer = source.read()
    if status := os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]):
        cause = "it took too long" if status == -signal.SIGALRM else f"status {status}"
        raise StartError(f"the settings could not be read ({cause})")
    result: Plan | SettingsError = pickle.loads(answer)  # noqa: S301 (from our own child)
    if isinstance(result, SettingsError):
        raise result
    return result


def _answer(descriptor: int, read: Read, running: Plan | None) -> NoReturn:
    try:
        signal.alarm(_RELOAD_SECONDS if running else 0)
        with os.fdopen(descriptor, "wb") as sink:
            pickle.dump(_plan(read, running), sink)
        os._exit(0)
    except Exception:
        log.exception("reading the settings failed")
    finally:
        os._exit(1)


def _plan(read: Read, running: Plan | None) -> Plan | SettingsError:
    from broker.config import ConfigError

    try:
        settings, warnings = read(running is not None)
    except ConfigError as error:
        return SettingsError(str(error))
    if running:
        settings = _reloaded(running.unpack(), settings)
    return Plan(
        settings.listen_ip,
        settings.listen_port,
        settings.public_url,
        settings.dev,
        settings.workers,
        settings.log_format,
        settings.log_level,
        # Time enough for the slowest request: a lookup, a mail, and the store before and after.
        drain_seconds=settings.discovery_timeout + settings.send_email_timeout + 10,
        warnings=tuple((each.name, each.getMessage()) for each in warnings),
        packed=pickle.dumps(settings),
    )


def _reloaded(running: "Settings", wanted: "Settings") -> "Settings":
    from msgspec.structs import replace

    settings = replace(running, **{name: getattr(wanted, name) for name in RELOADABLE})
    names = settings.__struct_fields__
    if stuck := [name for name in names if getattr(settings, name) != getattr(wanted, name)]:
        log.warning("these settings change only with a restart: %s", ", ".join(stuck))
    return settings
