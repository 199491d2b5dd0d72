"""`python -m examples.fileshare`."""

import asyncio
import signal
from pathlib import Path

import click
from aiohttp import web

from examples.fileshare.app import open_app
from examples.fileshare.keys import Keys


@click.command(context_settings={"show_default": True})
@click.option("--broker", default="http://localhost:3333", help="The broker's public URL.")
@click.option("--port", default=8000, type=click.IntRange(1, 65535), help="On loopback.")
@click.option("--origin", help="Where browsers reach this service, if not http://localhost:PORT.")
@click.option(
    "--data",
    default="fileshare-data",
    type=click.Path(path_type=Path, file_okay=False),
    help="The folder for its key and files.",
)
@click.option(
    "--dev-inbox", is_flag=True, help="Point people to the inbox of `broker serve --dev`."
)
def main(broker: str, port: int, origin: str | None, data: Path, dev_inbox: bool) -> None:
    """Serve files under dCache's caveats, and share them by email address."""
    origin = (origin or f"http://localhost:{port}").rstrip("/").removesuffix(":80")

    async def serve() -> None:
        stop = asyncio.Event()
        for each in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(each, stop.set)
        async with open_app(origin, broker.rstrip("/"), data, dev_inbox=dev_inbox) as app:
            # An access log would be full of macaroons.
            runner = web.AppRunner(app, access_log=None, shutdown_timeout=2)
            await runner.setup()
            try:
                await web.TCPSite(runner, "127.0.0.1", port).start()
                click.echo(f"Example Files is at {origin}; its public key is {public_key}")
                await stop.wait()
            finally:
                await runner.cleanup()

    try:
        public_key = Keys.load(data).public_key
        asyncio.run(serve())
    except OSError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
