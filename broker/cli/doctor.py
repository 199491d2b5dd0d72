"""`broker doctor`."""

import asyncio
from pathlib import Path

import click

from broker.address import InvalidAddress, normalize_address
from broker.cli.config_file import config_option
from broker.cli.options import read_settings, reporting_bad_settings

_COLORS = {"ok": "green", "warn": "yellow", "FAIL": "red"}


@click.command()
@config_option
@click.option("--send-to", metavar="ADDRESS", help="Also send a test mail to this address.")
def doctor(config: Path | None, send_to: str | None) -> None:
    """Check the settings and all that they point to.

    Run it as the broker's user and with its environment. Exits with 1 if a check fails.
    """
    try:
        recipient = None if send_to is None else normalize_address(send_to)
    except InvalidAddress as error:
        raise click.BadParameter(str(error), param_hint="--send-to") from None
    with reporting_bad_settings():
        settings, warnings = read_settings(config)
    from broker.doctor import examine  # Slow to import; `--help` need not wait.

    findings = asyncio.run(examine(settings, [each.getMessage() for each in warnings], recipient))
    for finding in findings:
        verdict = click.style(f"{finding.verdict:<4}", fg=_COLORS[finding.verdict])
        click.echo(f"{verdict}  {finding.subject:<10}  {_printable(finding.text)}")
        if finding.remedy:
            click.echo(f"{'':18}fix: {finding.remedy}")
    if any(finding.verdict == "FAIL" for finding in findings):
        raise click.exceptions.Exit(1)


def _printable(text: str) -> str:
    # Other servers' words end up here.
    return "".join(each if each.isprintable() else " " for each in text)
