"""What the commands that need settings share."""

import functools
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import click

from broker.config import ConfigError, Settings, load_settings
from broker.config.environment import unquoted

_MAX_WARNINGS = 10_000

config_option = click.option(
    "--config",
    type=click.Path(path_type=Path, readable=False),
    envvar="BROKER_CONFIG",
    callback=lambda _context, _option, path: path and Path(unquoted(str(path))),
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


def read_settings(
    config: Path | None, *, dev: bool = False, workers: int | None = None
) -> tuple[Settings, list[logging.LogRecord]]:
    """The settings and their warnings, which are held back since the settings say how to log."""
    environ = {name: value for name, value in os.environ.items() if name != "BROKER_CONFIG"}
    if workers is not None:
        environ["BROKER_WORKERS"] = str(workers)
    held = BufferingHandler(_MAX_WARNINGS)
    logging.getLogger().addHandler(held)
    try:
        return load_settings(config, environ, dev=dev), held.buffer
    finally:
        logging.getLogger().removeHandler(held)


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--config`, and call the command with `settings`. A ConfigError ends it with exit 2."""

    @functools.wraps(command)
    def load_and_call(*args: Any, config: Path | None, **options: Any) -> None:
        with reporting_bad_settings():
            settings, warnings = read_settings(config)
            for warning in warnings:
                click.echo(f"Warning: {warning.getMessage()}", err=True)
            command(*args, settings=settings, **options)

    return config_option(load_and_call)
