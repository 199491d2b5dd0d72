"""The SQL. Everything here blocks, and runs on the store's one thread.

The thread gives up the interpreter lock at every statement and row, and a busy event loop is
slow to hand it back. So a batch of any size takes the same few statements, and each query
returns one row.
"""

import secrets
import sqlite3
import sys
from collections.abc import Collection
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from broker.clock import Clock
from broker.config import ConfigError
from broker.store.base import PAGE_SIZE, Listed
from broker.store.sqlite import operations, schema
from broker.store.sqlite.locks import patiently, result_code
from broker.store.sqlite.operations import Change, Entry

SWEEP_SIZE = 2000
SIGNALS_KEPT = 4096

_KEYS_A_QUERY = 900  # SQLite limits a statement's parameters.
_UNUSABLE = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)
_LAST_CHARACTER = chr(sys.maxunicode)


class Operation(NamedTuple):
    key: str
    change: Change[Any]
    signals: bool = False


class Database:
    def __init__(self, path: Path | None, clock: Clock) -> None:
        self._clock = clock
        self._sender = secrets.randbits(63)
        self._connection = patiently(lambda: _connect(path))
        # SQLite's own name for the file, since it follows symbolic links.
        _, _, file = self._connection.execute("PRAGMA database_list").fetchone()
        self.path = Path(file) if file else None
        self._last_signal: int = patiently(
            lambda: self._one("SELECT coalesce(max(id), 0) FROM signals")
        )

    def apply(self, batch: list[Operation]) -> list[Any]:
        """Run the operations in order, as one transaction, and return their results."""
        return patiently(lambda: self._apply(batch))

    def new_signals(self) -> list[str] | None:
        """The keys that others signalled since the last call; None if some have been removed."""
        first, last, keys = patiently(
            lambda: self._connection.execute(
                "SELECT min(id), max(id), json_group_array(key) FILTER (WHERE sender != ?)"
                " FROM signals WHERE id > ?",
                (self._sender, self._last_signal),
            ).fetchone()
        )
        if first is None:
            return []
        missed = first > self._last_signal + 1
        self._last_signal = last
        return None if missed else msgspec.json.decode(keys, type=list[str])

    def sweep(self) -> bool:
        """Remove some of what has expired, and say whether there is more."""
        return patiently(self._sweep)

    def page(self, prefix: str, after: str | None) -> list[Listed]:
        """The next live entries in the order of their keys."""
        now, bound = self._now(), ">=" if after is None else ">"
        rows = patiently(
            lambda: self._connection.execute(
                f"SELECT key, value, expires FROM entries WHERE key {bound} ? AND key < ?"  # noqa: S608
                " AND (expires IS NULL OR expires > ?) ORDER BY key LIMIT ?",
                (after or prefix, prefix + _LAST_CHARACTER, now, PAGE_SIZE),
            ).fetchall()
        )
        return [
            Listed(key, value, None if expires is None else (expires - now) / 1000)
            for key, value, expires in rows
        ]

    def close(self) -> None:
        self._connection.close()

    def _apply(self, batch: list[Operation]) -> list[Any]:
        with self._connection:
            if any(each.signals or each.change is not operations.get for each in batch):
                self._connection.execute("BEGIN IMMEDIATE")
            now = self._now()
            keys = list({each.key for each in batch})
            before: dict[str, Entry] = {}
            for start in range(0, len(keys), _KEYS_A_QUERY):
                before |= self._load(keys[start : start + _KEYS_A_QUERY], now)
            after: dict[str, Entry | None] = dict(before)
            results = []
            for key, change, _ in batch:
                after[key], result = change(after.get(key), now)
                results.append(result)
            self._save({key: new for key, new in after.items() if new != before.get(key)})
            self._insert(
                "INSERT INTO signals (key, sender)",
                [(each.key, self._sender) for each in batch if each.signals],
            )
        return results

    def _load(self, keys: Collection[str], now: int) -> dict[str, Entry]:
        rows = self._one(
            "SELECT json_group_array(json_array(key, hex(value), expires))"  # noqa: S608
            f" FROM entries WHERE key IN {_placeholders(len(keys))}",
            *keys,
        )
        return {
            key: Entry(bytes.fromhex(value), expires)
            for key, value, expires in msgspec.json.decode(rows)
            if expires is None or expires > now
        }

    def _save(self, changed: dict[str, Entry | None]) -> None:
        if gone := [key for key, entry in changed.items() if entry is None]:
            statement = f"DELETE FROM entries WHERE key IN {_placeholders(len(gone))}"  # noqa: S608
            self._connection.execute(statement, gone)
        self._insert(
            "REPLACE INTO entries (key, value, expires)",
            [(key, *entry) for key, entry in changed.items() if entry is not None],
        )

    def _insert(self, head: str, rows: list[tuple[object, ...]]) -> None:
        if rows:
            values = ",".join([_placeholders(len(rows[0]))] * len(rows))
            self._connection.execute(f"{head} VALUES {values}", list(chain.from_iterable(rows)))

    def _sweep(self) -> bool:
        # Looking first keeps an idle process from ever taking the write lock.
        if self._one("SELECT count(*) FROM signals") > 2 * SIGNALS_KEPT:
            self._connection.execute(
                "DELETE FROM signals WHERE id <= (SELECT max(id) FROM signals) - ?", (SIGNALS_KEPT,)
            )
        now = self._now()
        if not self._one("SELECT EXISTS (SELECT 1 FROM entries WHERE expires <= ?)", now):
            return False
        removed = self._connection.execute(
            "DELETE FROM entries WHERE rowid IN"
            " (SELECT rowid FROM entries WHERE expires <= ? LIMIT ?)",
            (now, SWEEP_SIZE),
        )
        return removed.rowcount == SWEEP_SIZE

    def _one(self, query: str, *parameters: object) -> Any:
        return self._connection.execute(query, parameters).fetchone()[0]

    def _now(self) -> int:
        return int(self._clock() * 1000)


def _placeholders(count: int) -> str:
    return f"({','.join('?' * count)})"


def _connect(path: Path | None) -> sqlite3.Connection:
    try:
        return schema.connect(path)
    except sqlite3.Error as error:
        if result_code(error) not in _UNUSABLE:
            raise
        raise ConfigError(
            f"the SQLite file {path} cannot be used: {error}",
            hint="let the broker write to it and to its folder, or set sqlite_db to a new file",
        ) from error
