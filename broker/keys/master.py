"""Where the master secret comes from, and how a store is tied to it."""

import os
import tempfile
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager, suppress
from pathlib import Path

import msgspec

from broker.config import ConfigError, Settings
from broker.keys.lasting import LastingRecord, SealedUnderAnotherSecret
from broker.keys.secrets import Secrets, new_secret
from broker.store import Store

_KEY = "secret"


class _Anchor(msgspec.Struct, frozen=True):
    index_key: bytes
    restoring: str | None = None
    """The id of a backup that is not yet in the store whole."""


def load_secrets(settings: Settings, *, create: bool = True) -> Secrets:
    """The configured secrets, else one that is generated once and kept in `state_dir`."""
    if settings.secret_keys:
        return Secrets(settings.secret_keys)
    if settings.memory_storage:
        return Secrets([new_secret()])
    path = settings.state_dir / "secret"
    try:
        if not path.exists():
            if not create:
                raise _never_served(f"there is no {path}")
            _generate(path)
        secret = path.read_text("utf-8-sig").strip()
    except (OSError, UnicodeError) as error:
        raise ConfigError(
            f"state_dir: cannot keep the generated secret in {path}: {error}",
            hint="set state_dir to a folder that this user can write, or set secret_keys",
        ) from error
    if len(secret) < len(new_secret()):
        raise ConfigError(
            f"state_dir: {path} holds no whole secret",
            hint="restore it from a backup, or set secret_keys",
        )
    return Secrets([secret])


async def anchor(store: Store, secrets: Secrets, *, create: bool = True) -> None:
    """Claim an empty store, or prove that this one is ours and adopt its index key."""

    async def claim(stored: _Anchor | None) -> _Anchor:
        if stored is None and not create:
            raise _never_served("the store is empty")
        if stored and stored.restoring:
            # It may hold a share, and lack the revocation that ended it.
            raise ConfigError(
                "a restore into this store has not finished",
                hint="let `broker restore` finish, or run it again with the same file",
            )
        return stored or _Anchor(secrets.index_key)

    record = await LastingRecord(store, secrets, _KEY, _Anchor).revise(claim)
    secrets.index_key = record.index_key


@asynccontextmanager
async def restoring(
    store: Store, secrets: Secrets, backup_id: str, index_key: bytes
) -> AsyncIterator[None]:
    """Claim an empty store for a backup. No broker starts on it until the block has succeeded."""
    unfinished, record = _Anchor(index_key, backup_id), LastingRecord(store, secrets, _KEY, _Anchor)
    in_use = ConfigError(
        "the store is in use, and a restore needs an empty one",
        hint="stop the broker, and point sqlite_db at a new file or redis_url at an empty database",
    )

    async def claim(stored: _Anchor | None) -> _Anchor:
        if stored != unfinished and await _holds_anything(store):
            raise in_use
        return unfinished

    async def release(stored: _Anchor | None) -> _Anchor:
        if stored != unfinished:
            raise ConfigError("the store was changed during the restore", hint=in_use.hint)
        return _Anchor(index_key)

    try:
        await record.revise(claim)
    except SealedUnderAnotherSecret:
        raise in_use from None
    yield
    await record.revise(release)


def sync_folder(folder: Path) -> None:
    """Put a new file's name on disk, which syncing the file does not promise."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


async def _holds_anything(store: Store) -> bool:
    async with aclosing(store.pages()) as pages:
        return bool(await anext(pages, None))


def _never_served(sign: str) -> ConfigError:
    return ConfigError(
        f"no broker has run with these settings: {sign}",
        hint="use the same --config, BROKER_* variables and folder as `broker serve`",
    )


def _generate(path: Path) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
        draft.write(new_secret() + "\n")
        draft.flush()
        os.fsync(draft.fileno())
        # A link appears whole or not at all, and the first of several processes wins.
        with suppress(FileExistsError):
            os.link(draft.name, path)
    sync_folder(path.parent)
