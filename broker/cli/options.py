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

from broker.address import InvalidAddress, normalize_address
from broker.cli.config_file import BadSetting, config_option
from broker.config import ConfigError, Settings, load_settings
from broker.config.environment import unquoted

_MAX_WARNINGS = 10_000


def _normal_address(_context: click.Context, _argument: click.Parameter, text: str) -> str:
    try:
        return normalize_address(text.strip())
    except InvalidAddress as error:
        raise click.BadParameter(str(error), param_hint="ADDRESS") from None


address_argument = click.argument("address", callback=_normal_address)


@contextmanager
def reporting_bad_settings() -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise BadSetting(" ".join(str(error).splitlines())) from None


def read_settings(
    config: Path | None, *, dev: bool = False, workers: int | None = None, again: bool = False
) -> tuple[Settings, list[logging.LogRecord]]:
    """The settings and their warnings, which are held back since the settings say how to log."""
    config = config and Path(unquoted(str(config)))
    # A pipe would now read as a file with no rules in it.
    if again and config and os.path.exists(config) and not config.is_file():  # noqa: PTH110
        raise ConfigError(f"{str(config)!r} can be read only once", hint="restart the broker")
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
