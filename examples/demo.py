"""`python -m examples.demo`: the broker in development mode, and the file service beside it."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import click

from examples.fileshare.keys import Keys

_CHECKOUT = Path(__file__).resolve().parent.parent
_START_SECONDS = 90
_STOP_SECONDS = 10
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_PORT = click.IntRange(1, 65535)

_SETTINGS = """\
listen_port = {broker_port}
public_url = "{broker}"
state_dir = "broker-state"
log_level = "warning"

[services.files]
title = "Example Files"
origins = ["{files}"]
public_keys = ["{public_key}"]
"""
_WELCOME = """
The demo is ready. Open

    {files}

 1. Sign in with any address, such as alice@example.com.
 2. Open the Holiday folder and share it with a second address.
 3. Open the share link as that person.

No mail is sent: codes appear here and at {broker}/dev/inbox
Ctrl-C stops the demo and deletes its files.
"""


@dataclass(frozen=True)
class _Server:
    name: str
    port: int
    process: subprocess.Popen[bytes]

    def check_running(self) -> None:
        if self.process.poll() is not None:
            raise click.ClickException(f"{self.name} stopped with status {self.process.returncode}")

    def answers(self) -> bool:
        connection = HTTPConnection("127.0.0.1", self.port, timeout=2)
        try:
            connection.request("GET", "/")
            return connection.getresponse().status < 500
        except (OSError, HTTPException):
            return False
        finally:
            connection.close()


@click.command(context_settings={"show_default": True})
@click.option("--port", default=8000, type=_PORT, envvar="DEMO_PORT", show_envvar=True)
@click.option(
    "--broker-port", default=3333, type=_PORT, envvar="DEMO_BROKER_PORT", show_envvar=True
)
def main(port: int, broker_port: int) -> None:
    """Run the broker and the example file service until Ctrl-C."""
    if port == broker_port:
        raise click.UsageError("--port and --broker-port must differ")
    _check_free(broker_port, "DEMO_BROKER_PORT")
    _check_free(port, "DEMO_PORT")
    for each in _STOP_SIGNALS:
        signal.signal(each, _interrupt)
    urls = {"broker": f"http://localhost:{broker_port}", "files": f"http://localhost:{port}"}

    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="broker-demo-")))
        public_key = Keys.load(folder / "files").public_key
        settings = _SETTINGS.format(broker_port=broker_port, public_key=public_key, **urls)
        (folder / "broker.toml").write_text(settings)
        broker = "broker serve --dev --config broker.toml"
        files = f"examples.fileshare --data files --port {port} --broker {urls['broker']}"
        servers = [
            _Server("the broker", broker_port, stack.enter_context(_run(broker, folder))),
            _Server(
                "the file service",
                port,
                stack.enter_context(_run(f"{files} --dev-inbox", folder, quiet=True)),
            ),
        ]
        _wait_until_ready(servers)
        click.echo(_WELCOME.format(**urls))
        while True:
            time.sleep(0.2)
            for server in servers:
                server.check_running()


def _interrupt(*_: object) -> None:
    # Only once: a second Ctrl-C must not cut the cleaning up short.
    for each in _STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    raise KeyboardInterrupt


def _check_free(port: int, variable: str) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise click.ClickException(
            f"cannot use port {port} ({os.strerror(error.errno or 0)}). "
            f"Stop what is using it, or choose another: {variable}={port + 1} make demo"
        ) from None


def _wait_until_ready(servers: list[_Server]) -> None:
    deadline = time.monotonic() + _START_SECONDS
    for server in servers:
        while not server.answers():
            time.sleep(0.1)
            server.check_running()
            if time.monotonic() > deadline:
                raise click.ClickException(f"{server.name} did not start in {_START_SECONDS} s")


@contextmanager
def _run(command: str, folder: Path, *, quiet: bool = False) -> Iterator[subprocess.Popen[bytes]]:
    # Settings meant for a real broker must not reach this one.
    environ = {name: value for name, value in os.environ.items() if not name.startswith("BROKER_")}
    search = [str(_CHECKOUT), environ.get("PYTHONPATH")]
    process = subprocess.Popen(  # noqa: S603 (our own interpreter and modules)
        [sys.executable, "-m", *command.split()],
        cwd=folder,
        env=environ | {"PYTHONPATH": os.pathsep.join(filter(None, search))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL if quiet else None,
    )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


if __name__ == "__main__":
    main()
