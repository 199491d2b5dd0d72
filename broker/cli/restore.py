"""`broker restore`."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import click

import broker.backup
from broker.backup import BadBackup, OtherSecret, Reader, Tally
from broker.cli.backup import report
from broker.cli.options import with_settings
from broker.cli.state import run_on_store
from broker.config import ConfigError, Settings
from broker.keys import Secrets, load_secrets
from broker.store import open_store

_NOT_KNOWN = """\
The backup was taken at {time} and knows of nothing later.
Repeat each `broker revoke` and "Sign out everywhere" made since.
A share, token or passkey that was revoked since then works again, until it is revoked once more.
People and apps have to sign in again. The first start makes new signing keys, unless you run
`broker keys import` before it."""


@click.command()
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False, allow_dash=True))
@with_settings
def restore(settings: Settings, file: Path) -> None:
    """Fill an empty store from a backup.

    FILE is what `broker backup` wrote, or - for standard input. The store may be of either kind.
    Nothing is written unless the whole file is sound.
    """
    secrets = _secrets_of(settings)

    async def fill(backup: Reader) -> Tally:
        store = await open_store(settings, time.time)
        try:
            return await broker.backup.restore(store, secrets, time.time, backup)
        finally:
            await store.close()

    try:
        with _rereadable(file) as source:
            backup = Reader(source, secrets)
            tally = run_on_store(settings, lambda: fill(backup))
    except OtherSecret as error:
        remedy = _how_to_give_the_secret(settings)
        raise click.ClickException(f"{file} cannot be restored: {error}; {remedy}") from None
    except BadBackup as error:
        raise click.ClickException(f"{file} cannot be restored: {error}") from None
    except OSError as error:
        raise click.ClickException(f"cannot read {file}: {error.strerror}") from None
    report("Restored", tally)
    made_at = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(backup.header.made_at))
    click.echo(_NOT_KNOWN.format(time=made_at), err=True)


def _secrets_of(settings: Settings) -> Secrets:
    if not (settings.secret_keys or (settings.state_dir / "secret").exists()):
        raise ConfigError(
            "a restore needs the secret that sealed the backup",
            hint=_how_to_give_the_secret(settings),
        )
    return load_secrets(settings, create=False)


def _how_to_give_the_secret(settings: Settings) -> str:
    if settings.secret_keys:
        return "add that secret to secret_keys"
    generated = settings.state_dir / "secret"
    if generated.exists():
        return f"move {generated} away, and copy the old file 'secret' to its place"
    return f"put it in secret_keys, or copy the old file 'secret' to {generated}"


@contextmanager
def _rereadable(path: Path) -> Iterator[IO[bytes]]:
    """The file is read twice, which a pipe does not allow."""
    with click.open_file(path, "rb") as source:
        if source.seekable():
            yield source
        else:
            with tempfile.TemporaryFile() as copy:
                shutil.copyfileobj(source, copy)
                copy.seek(0)
                yield copy
