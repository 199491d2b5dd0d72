"""Files that commands write."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import click

from broker.keys.master import sync_folder


@contextmanager
def new_private_file(path: Path) -> Iterator[IO[bytes]]:
    """A new file of mode 0600, which ends up whole and on disk or is removed. `-` is stdout."""
    try:
        if path == Path("-"):
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
            return
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            try:
                yield file
                file.flush()
                os.fsync(file)
            except BaseException:
                path.unlink()
                raise
        sync_folder(path.parent)
    except OSError as error:
        raise click.ClickException(f"cannot create {path}: {error.strerror}") from None
