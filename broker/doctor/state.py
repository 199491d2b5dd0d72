"""The secret, the store, and whether they belong together."""

import os
import stat
from pathlib import Path
from typing import cast

from broker.clock import Clock
from broker.config import ConfigError, Settings
from broker.doctor.findings import Finding, Findings, doubtful, failed, passed
from broker.keys import Secrets, anchor, load_secrets, new_secret, open_signing_keys
from broker.store import DEFAULT_FILE, Store, StoreUnavailable, open_store

_PROBE_SECONDS = 10


class _Rehearsal:
    """Lets start-up's steps read the store, and drops what they would write."""

    def __init__(self, store: Store) -> None:
        self.get = store.get

    async def swap(self, key: str, old: bytes | None, new: bytes, ttl: float | None) -> bool:
        return True

    async def sync(self) -> None:
        pass


async def check_state(settings: Settings, clock: Clock) -> Findings:
    secrets, finding = _find_secrets(settings)
    yield finding
    file = _sqlite_file(settings)
    if file and not os.path.exists(file):  # noqa: ASYNC240, PTH110
        yield _check_creatable("store", file)
        return
    try:
        store = await open_store(settings, clock)
        try:
            yield await _probe(store, settings, file)
            if finding.verdict != "FAIL":
                yield await _rehearse_start(
                    cast(Store, _Rehearsal(store)), settings, secrets, clock
                )
        finally:
            await store.close()
        if settings.redis_url and not settings.memory_storage:
            for concern in await _review_redis(settings.redis_url):
                yield concern
    except StoreUnavailable as error:
        remedy = (
            "free some disk space, and stop any program that locks the file"
            if file
            else "check that Redis runs, and the host, port and password in redis_url"
        )
        yield failed("store", str(error), remedy)


def _find_secrets(settings: Settings) -> tuple[Secrets | None, Finding]:
    file = settings.state_dir / "secret"
    generated = not (settings.secret_keys or settings.memory_storage)
    try:
        if generated and not os.path.exists(file):  # noqa: PTH110
            return None, _check_creatable("secret", file)
        secrets = load_secrets(settings)
    except ConfigError as error:
        return None, failed("secret", error.message, error.hint)
    text = f"fingerprint {secrets.fingerprints[0]}"
    if generated and file.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        return secrets, doubtful("secret", f"others may read {file}", f"chmod 600 {file}")
    if generated and settings.redis_url:
        remedy = "before adding a machine, give all of them this secret as secret_keys"
        return secrets, doubtful("secret", f"{text}, kept only in {file}", remedy)
    return secrets, passed("secret", text)


def _sqlite_file(settings: Settings) -> Path | None:
    if settings.redis_url or settings.memory_storage:
        return None
    return settings.sqlite_db or settings.state_dir / DEFAULT_FILE


def _check_creatable(subject: str, file: Path) -> Finding:
    folder = next(each for each in file.absolute().parents if os.access(each, os.F_OK))
    if folder.is_dir() and os.access(folder, os.W_OK | os.X_OK):
        return passed(subject, f"{file} will be made at the first start")
    remedy = "set state_dir (and sqlite_db, if used) to a place that this user can write"
    return failed(subject, f"{file} cannot be made in {folder}", remedy)


async def _probe(store: Store, settings: Settings, file: Path | None) -> Finding:
    key, value = f"doctor:{new_secret()}", os.urandom(16)
    await store.put(key, value, _PROBE_SECONDS)
    if await store.take(key) != value:
        remedy = "give Redis more memory, and set its maxmemory-policy to noeviction"
        return failed("store", "a value that was just written is gone", remedy)
    if settings.memory_storage:
        text = "memory_storage loses every login and key at a restart"
        return doubtful("store", text, "remove it to use SQLite")
    return passed("store", f"{f'SQLite at {file}' if file else 'Redis'} can be written and read")


async def _review_redis(redis_url: str) -> list[Finding]:
    # Imported late, as in open_store.
    from broker.store.redis.review import review

    return [doubtful("store", *concern) for concern in await review(redis_url)]


async def _rehearse_start(
    store: Store, settings: Settings, found: Secrets | None, clock: Clock
) -> Finding:
    secrets = found or Secrets([new_secret()])
    try:
        await anchor(store, secrets)
    except ConfigError as error:
        text = error.message if found else "the store is in use, but its secret is not here"
        return failed("secret", text, error.hint)
    await open_signing_keys(settings, store, secrets, clock)
    return passed("keys", "the secret fits the store, and signing keys are usable")
