"""`broker serve`."""

from pathlib import Path

import click

from broker.cli.options import config_option, read_settings, reporting_bad_settings


@click.command()
@config_option
@click.option("--dev", is_flag=True, help="Try it out: no settings, loopback only, no mail sent.")
@click.option("--workers", type=click.IntRange(min=1), metavar="N", help="Processes that serve.")
def serve(config: Path | None, dev: bool, workers: int | None) -> None:
    """Run the broker until SIGTERM or Ctrl-C."""
    with reporting_bad_settings():
        settings, warnings = read_settings(config, dev=dev, workers=workers)
        from broker import server  # Slow to import; `--help` and a bad setting need not wait.

        try:
            server.run(settings, warnings)
        except server.StartError as error:
            raise click.ClickException(str(error)) from None
