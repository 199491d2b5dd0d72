"""The process's log: audit lines, and whatever is sent to `logging`."""

import logging
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePath

from broker.telemetry.lines import Fields, json_line, text_line
from broker.telemetry.writer import LineWriter, ThreadedWriter

_MAX_MESSAGE = 1000
_MAX_FRAMES = 12
_MAX_CAUSES = 3

_root = logging.getLogger()
_audit = logging.getLogger("broker.audit")


def audit(event: str, **fields: str | int | None) -> None:
    """Write one audit line, whatever the log level. Fields that are None are left out."""
    for handler in _root.handlers:
        # Making a LogRecord would cost more than the rest of an immediate discharge's logging.
        if type(handler) is _Handler:
            handler.write(time.time(), "info", "audit", event, fields)
            return
    _audit.info("%s %r", event, fields, extra={"event": event, "fields": fields})


@contextmanager
def logging_to(
    descriptor: int,
    log_format: str,
    level: str,
    on_loss: Callable[[], None] = lambda: None,
    *,
    threaded: bool = True,
) -> Iterator[None]:
    """Send the whole process's log to a file descriptor. A forked child must call this anew.

    A process that forks must not be `threaded`, and calls `flush_log` now and then instead.
    """
    ours = logging.getLogger("broker")
    before = _root.handlers, _root.level, ours.level
    handler = _Handler(descriptor, log_format, on_loss, threaded)
    threshold = logging.getLevelNamesMapping()[level.upper()]
    _root.handlers = [handler]
    # Libraries quote requests and replies when they are talkative.
    _root.setLevel(max(threshold, logging.WARNING))
    ours.setLevel(threshold)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        _root.handlers = before[0]
        _root.setLevel(before[1])
        ours.setLevel(before[2])
        handler.writer.close()


def flush_log() -> None:
    """Write the lines that a slow reader has kept waiting, as far as it now takes them."""
    for handler in _root.handlers:
        if type(handler) is _Handler:
            handler.writer.flush()


class _Handler(logging.Handler):
    def __init__(
        self, descriptor: int, log_format: str, on_loss: Callable[[], None], threaded: bool
    ) -> None:
        super().__init__()
        self._line = json_line if log_format == "json" else text_line
        self._on_loss = on_loss
        self.writer = (ThreadedWriter if threaded else LineWriter)(descriptor, self._loss_line)

    def write(self, now: float, level: str, source: str, message: str, fields: Fields) -> None:
        if not self.writer.write(self._line(now, level, source, message, fields)):
            self._on_loss()

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if record.name == "aiohttp.server" and _is_bad_http(error):
            return  # The client has its 400, and the error quotes what the client sent.
        try:
            message = record.getMessage()
        except (TypeError, ValueError):
            message = str(record.msg)
        if record.name == "asyncio":
            # What follows the first line or a bracket is the repr of tasks and of arguments.
            message = message.partition("\n")[0].partition("(")[0]
        fields = {"traceback": _describe(error)} if error else {}
        level = record.levelname.lower()
        self.write(record.created, level, record.name, message[:_MAX_MESSAGE], fields)

    def _loss_line(self, count: int) -> bytes:
        message = "lines were lost because the log was not read fast enough"
        return self._line(time.time(), "warning", "broker.telemetry", message, {"lost": count})


def _is_bad_http(error: BaseException | None) -> bool:
    return type(error).__module__ == "aiohttp.http_exceptions"


def _describe(error: BaseException | None) -> str:
    """Types and places. Only our own errors' messages are known to quote no secret."""
    parts: list[str] = []
    while error is not None and len(parts) < _MAX_CAUSES:
        what = type(error).__name__
        if type(error).__module__.startswith("broker."):
            what += f": {str(error)[:200]}"
        elif isinstance(error, OSError) and error.errno:
            what += f": errno {error.errno}"
        elif isinstance(error, ImportError):
            what += f": {error.name}"
        places = [
            f"{'/'.join(PurePath(frame.f_code.co_filename).parts[-2:])}:{line}"
            for frame, line in traceback.walk_tb(error.__traceback__)
        ]
        parts.append(" < ".join([what, *reversed(places[-_MAX_FRAMES:])]))
        error = error.__cause__ or error.__context__
    return "; after ".join(parts)
