"""`broker proxy`. What it prints stands in the templates beside this file, one for each proxy."""

import click

from broker.cli.options import with_settings
from broker.cli.proxy.rendering import PROXIES, render
from broker.cli.proxy.upstreams import read_upstreams
from broker.config import Settings


@click.command()
@click.argument("kind", type=click.Choice(PROXIES))
@click.option(
    "--upstream",
    "given",
    multiple=True,
    metavar="NAME=URL",
    help="Where the site NAME is served from: http://127.0.0.1:8080, or a folder. Repeatable.",
)
@with_settings
def proxy(settings: Settings, kind: str, given: tuple[str, ...]) -> None:
    """Print a reverse proxy's settings for the broker and its sites.

    They are for a proxy on the broker's machine. Each app must be reachable only through the
    proxy.

    \b
        broker proxy caddy --upstream wiki=http://127.0.0.1:8080 --upstream docs=/srv/docs
    """
    try:
        upstreams = read_upstreams(given, settings)
        text = render(kind, settings, upstreams)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    for site in settings.sites:
        if site.name not in upstreams:
            hint = f"add --upstream {site.name}=URL"
            click.echo(f"Warning: {site.name} has no app behind it yet; {hint}.", err=True)
    click.echo(text, nl=False)
