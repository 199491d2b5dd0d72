"""`python -m examples.demo`: the broker in development mode, and an example site beside it."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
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
_BROKER_ENVIRON = {"BROKER_STATE_DIR": "broker-state", "BROKER_LOG_LEVEL": "warning"}

_Process = subprocess.Popen[bytes]

_SETTINGS = """\
listen_port = {broker_port}
public_url = "{broker}"

[services.files]
title = "Example Files"
origins = ["{files}"]
public_keys = ["{public_key}"]
"""
_WELCOME = """
The demo is ready. Open

    {site}

{steps}
No mail is sent: codes appear here and at {broker}/dev/inbox
Ctrl-C stops the demo and deletes its files.
"""
_FILE_STEPS = """\
 1. Sign in with any address, such as alice@example.com.
 2. Open the Holiday folder and share it with a second address.
 3. Open the share link as that person.
"""
_GATE_STEPS = """\
 1. Sign in as alice@example.com. Every address at example.com is a member.
 2. Choose Share, and share /plans/ with bob@example.org.
 3. Open the link in a private window, as Bob. He can read the plans and nothing else.
 4. As Alice, revoke the share. Or make a token, and try its curl line.
"""
_NO_CADDY = """\
this demo needs Caddy, which is not on your PATH.
Install it with `apt install caddy` or `brew install caddy`, or see
https://caddyserver.com/docs/install. `make demo` needs no proxy."""


@dataclass(frozen=True)
class _Server:
    name: str
    port: int
    process: _Process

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
@click.option("--gate", is_flag=True, help="Run Caddy and a static site, not the file service.")
@click.option(
    "--port", type=_PORT, envvar="DEMO_PORT", show_envvar=True, help="8000, or 8080 with --gate."
)
@click.option(
    "--broker-port", default=3333, type=_PORT, envvar="DEMO_BROKER_PORT", show_envvar=True
)
def main(gate: bool, port: int | None, broker_port: int) -> None:
    """Run the broker and an example site until Ctrl-C."""
    port = port or (8080 if gate else 8000)
    if port == broker_port:
        raise click.UsageError("--port and --broker-port must differ")
    if gate and not shutil.which("caddy"):
        raise click.ClickException(_NO_CADDY)
    target = "demo-gate" if gate else "demo"
    _check_free(broker_port, "DEMO_BROKER_PORT", target)
    _check_free(port, "DEMO_PORT", target)
    for each in _STOP_SIGNALS:
        signal.signal(each, _interrupt)

    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="broker-demo-")))
        site = (_gated_site if gate else _file_service)(folder, port, broker_port)
        broker = _run(_module("broker serve --dev --config config.toml"), folder, _BROKER_ENVIRON)
        servers = [
            _Server("the broker", broker_port, stack.enter_context(broker)),
            _Server("Caddy" if gate else "the file service", port, stack.enter_context(site)),
        ]
        _wait_until_ready(servers)
        steps = _GATE_STEPS if gate else _FILE_STEPS
        click.echo(_WELCOME.format(site=_url(port), steps=steps, broker=_url(broker_port)))
        while True:
            time.sleep(0.2)
            for server in servers:
                server.check_running()


def _file_service(folder: Path, port: int, broker_port: int) -> AbstractContextManager[_Process]:
    """Write the broker's settings into the folder. Entering the result starts the site."""
    broker, public_key = _url(broker_port), Keys.load(folder / "files").public_key
    settings = _SETTINGS.format(
        broker_port=broker_port, broker=broker, files=_url(port), public_key=public_key
    )
    (folder / "config.toml").write_text(settings)
    command = f"examples.fileshare --data files --port {port} --broker {broker} --dev-inbox"
    return _run(_module(command), folder, {}, quiet=True)


def _gated_site(folder: Path, port: int, broker_port: int) -> AbstractContextManager[_Process]:
    """The same for a copy of examples/gate."""
    shutil.copytree(_CHECKOUT / "examples" / "gate", folder, dirs_exist_ok=True)
    ports = {"8080": str(port), "3333": str(broker_port)}
    for file in (folder / "config.toml", folder / "Caddyfile"):
        file.write_text(re.sub("|".join(ports), lambda found: ports[found[0]], file.read_text()))
    # Caddy would otherwise save this configuration over that of the user's own Caddy.
    environ = dict.fromkeys(("XDG_CONFIG_HOME", "XDG_DATA_HOME"), str(folder))
    environ |= {"SITE_IP": "127.0.0.1", "GATE": f"127.0.0.1:{broker_port}"}
    return _run(["caddy", "run", "--config", "Caddyfile"], folder, environ, quiet=True)


def _url(port: int) -> str:
    return f"http://localhost:{port}"


def _module(command: str) -> list[str]:
    return [sys.executable, "-m", *command.split()]


def _interrupt(*_: object) -> None:
    # Only once: a second Ctrl-C must not cut the cleaning up short.
    for each in _STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    raise KeyboardInterrupt


def _check_free(port: int, variable: str, target: str) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise click.ClickException(
            f"cannot use port {port} ({os.strerror(error.errno or 0)}). "
            f"Stop what is using it, or choose another: {variable}={port + 1} make {target}"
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
def _run(
    command: list[str], folder: Path, variables: Mapping[str, str], *, quiet: bool = False
) -> Iterator[_Process]:
    # Settings meant for a real broker must not reach this one.
    environ = {name: value for name, value in os.environ.items() if not name.startswith("BROKER_")}
    search = [str(_CHECKOUT), environ.get("PYTHONPATH")]
    process = subprocess.Popen(  # noqa: S603 (our own modules, or Caddy)
        command,
        cwd=folder,
        env={**environ, **variables, "PYTHONPATH": os.pathsep.join(filter(None, search))},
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
