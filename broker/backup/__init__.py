"""Backups. `archive` is the file's format, and `transfer` moves records between it and a store."""

from broker.backup.archive import BadBackup, Reader
from broker.backup.transfer import Tally, back_up, restore

__all__ = ["BadBackup", "Reader", "Tally", "back_up", "restore"]
