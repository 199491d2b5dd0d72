"""Backups. `archive` is the file's format, and `transfer` moves records between it and a store."""

from broker.backup.archive import BadBackup, OtherSecret, Reader
from broker.backup.transfer import Tally, back_up, restore

__all__ = ["BadBackup", "OtherSecret", "Reader", "Tally", "back_up", "restore"]
