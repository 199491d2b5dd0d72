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
from broker.backup import BadBackup, Reader, Tally
from broker.cli.backup import report
from broker.cli.options import with_settings
from broker.cli.state import run_on_store
from broker.config import ConfigError, Settings
from broker.keys import Secrets, load_secrets
from broker.store import open_store

_NOT_KNOWN = """\
The backup was taken at {time} and knows of nothing later.
Repeat each `broker revoke` and "Sign out everywhere" made since, and take back again each share,
token and passkey that was taken back since.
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
    except BadBackup as error:
        raise click.ClickException(f"{file} cannot be restored: {error}") from None
    except OSError as error:
        raise click.ClickException(f"cannot read {file}: {error.strerror}") from None
    report("Restored", tally)
    made_at = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(backup.header.made_at))
    click.echo(_NOT_KNOWN.format(time=made_at), err=True)


def _secrets_of(settings: Settings) -> Secrets:
    generated = settings.state_dir / "secret"
    if not (settings.secret_keys or generated.exists()):
        raise ConfigError(
            "a restore needs the secret that sealed the backup",
            hint=f"put it in secret_keys, or copy the old file 'secret' to {generated}",
        )
    return load_secrets(settings, create=False)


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
