"""Running a command against the broker's store."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine
from typing import TypeVar

import click

from broker.app import open_state
from broker.config import ConfigError, Settings
from broker.keys import Secrets
from broker.store import Store, StoreUnavailable

T = TypeVar("T")


def with_state(
    settings: Settings, work: Callable[[Store, Secrets], Awaitable[T]], *, create: bool = False
) -> T:
    """Without `create`, a store that no broker has used is an error: the settings are wrong."""

    async def run() -> T:
        async with open_state(settings, time.time, create=create) as (store, secrets):
            return await work(store, secrets)

    return run_on_store(settings, run)


def run_on_store(settings: Settings, work: Callable[[], Coroutine[None, None, T]]) -> T:
    if settings.memory_storage:
        raise ConfigError(
            "memory_storage is private to the process that serves",
            hint="use SQLite or Redis to change a broker's state from outside",
        )
    try:
        return asyncio.run(work())
    except StoreUnavailable as error:
        raise click.ClickException(f"the store is unavailable: {error}") from None


def records(count: int) -> str:
    return f"{count:,} record{'' if count == 1 else 's'}"
