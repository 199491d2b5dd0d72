"""Sets up each server as it would run in production, with a load aimed at it."""

import base64
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from bench.processes import (
    ROOT,
    BenchError,
    Load,
    Server,
    check_out,
    free_port,
    go_program,
    installed,
    running,
)

CLIENTS = 64

# Both brokers read these. An empty override spares the one domain its WebFinger lookup.
_COMMON = """
listen_port = {port}
public_url = "http://127.0.0.1:{port}"
from_address = "login@bench.example"
smtp_server = "127.0.0.1:{smtp_port}"
{store}
domain_overrides = {{ "bench.example" = [] }}
"""
_OURS = """
workers = {workers}
secret_keys = ["{secret}"]
services.bench.shared_keys = ["{shared_key}"]
"""


@dataclass(frozen=True)
class Plan:
    rounds: int = 5
    seconds: float = 1
    scale: float = 1
    portier: Path | None = None
    earlier: str = ""
    """A commit whose broker competes too."""

    def scaled(self, count):
        return max(1, round(count * self.scale))


class Lab(ExitStack):
    """Whatever it starts ends with it."""

    def __init__(self, plan):
        super().__init__()
        self.plan = plan
        cores = sorted(os.sched_getaffinity(0))
        self.server_core, self.load_core = {cores[-1]}, {cores[0]}
        self._shared_key = _random_key()

    def broker(self, kind, *, store="SQLite", workers=1, source=ROOT, **spec):
        port, smtp_port, config = self._configure(store)
        server = self._start_broker(port, config, workers=workers, source=source)
        return self.load(server, kind, smtp_port=smtp_port, **spec)

    def brokers(self, kind, **spec):
        """This one and, if the plan has one, the earlier one, by name."""
        loads = {"broker": self.broker(kind, **spec)}
        if self.plan.earlier:
            loads[self.plan.earlier] = self.broker(kind, source=self.earlier_source(), **spec)
        return loads

    def earlier_source(self):
        return check_out(self.plan.earlier, self.folder())

    def broker_with(self, settings):
        """A broker with no load yet, and its settings file."""
        port, _, config = self._configure("SQLite")
        return self._start_broker(port, config, settings), config

    def portier(self, *, store, **spec):
        port, smtp_port, config = self._configure(store)
        with config.open("a") as file:
            print(f"data_dir = {json.dumps(str(_data_dir(self.plan.portier)))}", file=file)
        server = self.serve([self.plan.portier, config], port)
        return self.load(server, "logins", smtp_port=smtp_port, **spec)

    def go_peer(self, name, kind, **spec):
        port = free_port()
        command = [go_program("peer"), name, f"127.0.0.1:{port}", self._shared_key]
        return self.load(self.serve(command, port), kind, **spec)

    def bare_handler(self, kind, **spec):
        port = free_port()
        command = [sys.executable, "-m", "bench.bare", port]
        return self.load(self.serve(command, port), kind, **spec)

    def serve(self, command, port, cores=None, **how):
        log = self.folder() / "log"
        with log.open("wb") as file:
            cores = cores or self.server_core
            process = self.enter_context(running(command, cores, stdout=file, stderr=file, **how))
        return Server(process, port, log)

    def load(self, server, kind, **spec):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        process = self.enter_context(
            running([go_program("load")], self.load_core, text=True, **pipes)
        )
        return Load(
            process, server, kind=kind, clients=CLIENTS, shared_key=self._shared_key, **spec
        )

    def folder(self):
        return Path(self.enter_context(tempfile.TemporaryDirectory(prefix="bench-")))

    def _start_broker(self, port, config, settings="", *, workers=1, source=ROOT):
        with config.open("a") as file:
            key = self._shared_key
            file.write(_OURS.format(workers=workers, secret=_random_key(), shared_key=key))
            file.write(settings)
        command = [sys.executable, "-m", "broker", "serve", "--config", config]
        cores = self.server_core | (self.load_core if workers > 1 else set())
        server = self.serve(command, port, cores, cwd=source)
        server.await_answer()
        return server

    def _configure(self, store):
        port, smtp_port, folder = free_port(), free_port(), self.folder()
        if store == "Redis":
            line = f'redis_url = "redis://127.0.0.1:{self._redis().port}/0"'
        else:
            line = f"sqlite_db = {json.dumps(str(folder / 'state.sqlite3'))}"
        config = folder / "config.toml"
        config.write_text(_COMMON.format(port=port, smtp_port=smtp_port, store=line))
        return port, smtp_port, config

    def _redis(self):
        """It shares the load's core, as it would not share the broker's machine."""
        program, port = installed("redis-server"), free_port()
        options = ["--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", self.folder()]
        return self.serve([program, *options], port, self.load_core)


def _random_key():
    return base64.b64encode(os.urandom(32)).decode()


def _data_dir(portier):
    for folder in portier.parents:
        if (folder / "tmpl").is_dir():
            return folder
    raise BenchError(f"Portier's tmpl, lang and res folders must lie beside or above {portier}")
