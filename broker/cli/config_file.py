"""The `--config` option and its error, apart from `options`, which loads `broker.config`."""

from pathlib import Path

import click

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
