"""Shared state: atomic operations on expiring keys, in SQLite or Redis."""

from broker.clock import Clock
from broker.config import Settings
from broker.store.base import PAGE_SIZE, Count, Listed, Step, Store, StoreUnavailable
from broker.store.reads import noting_reads
from broker.store.sqlite.store import SqliteStore

__all__ = [
    "PAGE_SIZE",
    "Count",
    "Listed",
    "Step",
    "Store",
    "StoreUnavailable",
    "noting_reads",
    "open_store",
]

DEFAULT_FILE = "broker.sqlite3"


async def open_store(settings: Settings, clock: Clock) -> Store:
    """Raise ConfigError if the settings name something unusable, StoreUnavailable if it is down."""
    if settings.memory_storage:
        return await SqliteStore.open(None, clock)
    if settings.redis_url:
        # Imported late: a broker on SQLite need not spend memory on the Redis client.
        from broker.store.redis.store import RedisStore

        return await RedisStore.open(settings.redis_url)
    return await SqliteStore.open(settings.sqlite_db or settings.state_dir / DEFAULT_FILE, clock)
