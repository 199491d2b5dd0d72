"""`broker serve`."""

from pathlib import Path

import click

from broker import server
from broker.cli.config_file import BadSetting, config_option


@click.command()
@config_option
@click.option("--dev", is_flag=True, help="Try it out: no settings, loopback only, no mail sent.")
@click.option("--workers", type=click.IntRange(min=1), metavar="N", help="Processes that serve.")
def serve(config: Path | None, dev: bool, workers: int | None) -> None:
    """Run the broker until SIGTERM or Ctrl-C.

    SIGHUP makes it read its users, groups, services and list files again.
    """

    def read(again: bool) -> server.Reading:
        from broker.cli.options import read_settings  # This runs in a process of its own.

        return read_settings(config, dev=dev, workers=workers, again=again)

    try:
        server.run(read)
    except server.SettingsError as error:
        raise BadSetting(" ".join(str(error).splitlines())) from None
    except server.StartError as error:
        raise click.ClickException(str(error)) from None
