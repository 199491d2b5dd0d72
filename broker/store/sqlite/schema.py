"""Opens the database file, and makes sure that it is ours and of a version that we know."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from broker.config import ConfigError

VERSION = 1
APPLICATION_ID = int.from_bytes(b"Mbrk")
PORTIER_APPLICATION_ID = int.from_bytes(b"Prtr")

_SCHEMA = (
    "CREATE TABLE entries (key TEXT NOT NULL PRIMARY KEY, value BLOB NOT NULL, expires INTEGER)",
    "CREATE INDEX entries_by_expiry ON entries (expires)",
    "CREATE TABLE signals (id INTEGER PRIMARY KEY, key TEXT NOT NULL, sender INTEGER NOT NULL)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)
_MAX_IDLE_LOG_BYTES = 16 * 2**20


def connect(path: Path | None) -> sqlite3.Connection:
    """With no path, a private database in memory."""
    connection = _connect(":memory:" if path is None else _own_file(path))
    try:
        is_new = _is_new(connection, path)
        connection.execute("PRAGMA journal_mode = WAL")
        # A commit is in the kernel's hands when it returns, and on the disk at the next checkpoint.
        connection.execute("PRAGMA synchronous = NORMAL")
        # WriteAheadLog makes the checkpoints.
        connection.execute("PRAGMA wal_autocheckpoint = 0")
        connection.execute(f"PRAGMA journal_size_limit = {_MAX_IDLE_LOG_BYTES}")
        if is_new:
            _create_tables(connection, path)
    except BaseException:
        connection.close()
        raise
    return connection


def _connect(target: Path | str) -> sqlite3.Connection:
    # The caller waits for locks itself, and begins its own transactions.
    return sqlite3.connect(target, timeout=0, isolation_level=None)


def _own_file(path: Path) -> Path:
    """Portier's database is left as it is, for Portier to go on using; ours lies beside it."""
    path = path.absolute()
    _create_private(path)
    with closing(_connect(path)) as connection:
        (application_id,) = connection.execute("PRAGMA application_id").fetchone()
    if application_id == PORTIER_APPLICATION_ID:
        path = path.with_name(f"{path.name}.broker")
        _create_private(path)
    return path


def _create_private(path: Path) -> None:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        # An existing file is not opened: closing it would drop this process's locks on it.
        with suppress(FileExistsError):
            path.touch(mode=0o600, exist_ok=False)
    except OSError as error:
        raise ConfigError(
            f"the SQLite file {path} cannot be created: {error.strerror}",
            hint="point state_dir or sqlite_db at a place where the broker may write",
        ) from error


def _is_new(connection: sqlite3.Connection, path: Path | None) -> bool:
    application_id, version, tables = connection.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (application_id or version or tables):
        return True
    if application_id != APPLICATION_ID:
        raise ConfigError(
            f"the SQLite file {path} belongs to another program",
            hint="set sqlite_db to a new file",
        )
    if version != VERSION:
        raise ConfigError(
            f"the SQLite file {path} has format {version}, and this release reads format {VERSION}",
            hint="run the release that wrote it, or a later one",
        )
    return False


def _create_tables(connection: sqlite3.Connection, path: Path | None) -> None:
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        # Another process may have come first.
        if _is_new(connection, path):
            for statement in _SCHEMA:
                connection.execute(statement)
