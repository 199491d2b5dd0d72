"""`broker serve`."""

from pathlib import Path

import click

from broker import server
from broker.cli.options import config_option, read_settings, reporting_bad_settings
from broker.config import ConfigError, Settings


@click.command()
@config_option
@click.option("--dev", is_flag=True, help="Try it out: no settings, loopback only, no mail sent.")
@click.option("--workers", type=click.IntRange(min=1), metavar="N", help="Processes that serve.")
def serve(config: Path | None, dev: bool, workers: int | None) -> None:
    """Run the broker until SIGTERM or Ctrl-C.

    SIGHUP makes it read its users, groups, services and list files again.
    """

    def read_again() -> Settings:
        # A pipe would now read as a file with no rules in it.
        if config and config.exists() and not config.is_file():
            raise ConfigError(f"{str(config)!r} can be read only once", hint="restart the broker")
        return read_settings(config, dev=dev, workers=workers)[0]

    with reporting_bad_settings():
        settings, warnings = read_settings(config, dev=dev, workers=workers)
        try:
            server.run(settings, warnings, read_again)
        except server.StartError as error:
            raise click.ClickException(str(error)) from None
