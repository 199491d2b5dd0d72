"""Where the master secret comes from, and how a store is tied to it."""

import os
import tempfile
from pathlib import Path

import msgspec

from broker.config import ConfigError, Settings
from broker.keys.lasting import LastingRecord
from broker.keys.secrets import Secrets, new_secret
from broker.store import Store


class _Anchor(msgspec.Struct, frozen=True):
    index_key: bytes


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
        return stored or _Anchor(secrets.index_key)

    record = await LastingRecord(store, secrets, "secret", _Anchor).revise(claim)
    secrets.index_key = record.index_key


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
        try:
            # A link appears whole or not at all, and the first of several processes wins.
            os.link(draft.name, path)
        except FileExistsError:
            return
