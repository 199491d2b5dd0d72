"""What the commands that need settings share."""

import functools
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from broker.config import ConfigError, load_settings

config_option = click.option(
    "--config",
    type=click.Path(path_type=Path, readable=False),
    envvar="BROKER_CONFIG",
    show_envvar=True,
    metavar="FILE",
    help="The settings file. BROKER_* variables win over it.",
)


class BadSetting(click.ClickException):
    exit_code = 2


@contextmanager
def reporting_bad_settings() -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise BadSetting(" ".join(str(error).splitlines())) from None


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--config`, and call the command with `settings`. A ConfigError ends it with exit 2."""

    @functools.wraps(command)
    def load_and_call(*args: Any, config: Path | None, **options: Any) -> None:
        with reporting_bad_settings():
            command(*args, settings=load_settings(config, os.environ), **options)

    return config_option(load_and_call)
