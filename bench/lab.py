"""Sets up each server as it would run in production, with a load aimed at it."""

import base64
import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from bench.processes import BenchError, Load, Server, free_port, go_program, running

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

_built = cache(go_program)


@dataclass(frozen=True)
class Plan:
    rounds: int = 5
    seconds: float = 1
    scale: float = 1
    portier: Path | None = None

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

    def broker(self, kind, *, store="SQLite", workers=1, **spec):
        port, smtp_port, config = self._configure(store)
        with config.open("a") as file:
            key = self._shared_key
            file.write(_OURS.format(workers=workers, secret=_random_key(), shared_key=key))
        command = [sys.executable, "-m", "broker", "serve", "--config", config]
        cores = self.server_core | (self.load_core if workers > 1 else set())
        server = self._serve(command, port, cores)
        server.await_answer()
        return self._load(server, kind, smtp_port=smtp_port, **spec)

    def portier(self, *, store, **spec):
        port, smtp_port, config = self._configure(store)
        with config.open("a") as file:
            print(f"data_dir = {json.dumps(str(_data_dir(self.plan.portier)))}", file=file)
        server = self._serve([self.plan.portier, config], port, self.server_core)
        return self._load(server, "logins", smtp_port=smtp_port, **spec)

    def go_peer(self, name, kind, **spec):
        port = free_port()
        command = [_built("peer"), name, f"127.0.0.1:{port}", self._shared_key]
        return self._load(self._serve(command, port, self.server_core), kind, **spec)

    def bare_handler(self, kind, **spec):
        port = free_port()
        command = [sys.executable, "-m", "bench.bare", port]
        return self._load(self._serve(command, port, self.server_core), kind, **spec)

    def _configure(self, store):
        port, smtp_port, folder = free_port(), free_port(), self._folder()
        if store == "Redis":
            line = f'redis_url = "redis://127.0.0.1:{self._redis().port}/0"'
        else:
            line = f"sqlite_db = {json.dumps(str(folder / 'state.sqlite3'))}"
        config = folder / "config.toml"
        config.write_text(_COMMON.format(port=port, smtp_port=smtp_port, store=line))
        return port, smtp_port, config

    def _redis(self):
        """It shares the load's core, as it would not share the broker's machine."""
        program, port = shutil.which("redis-server"), free_port()
        if program is None:
            raise BenchError("redis-server is not installed")
        options = ["--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", self._folder()]
        return self._serve([program, *options], port, self.load_core)

    def _serve(self, command, port, cores):
        log = self._folder() / "log"
        with log.open("wb") as file:
            process = self.enter_context(running(command, cores, stdout=file, stderr=file))
        return Server(process, port, log)

    def _load(self, server, kind, **spec):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        process = self.enter_context(running([_built("load")], self.load_core, text=True, **pipes))
        return Load(
            process, server, kind=kind, clients=CLIENTS, shared_key=self._shared_key, **spec
        )

    def _folder(self):
        return Path(self.enter_context(tempfile.TemporaryDirectory(prefix="bench-")))


def _random_key():
    return base64.b64encode(os.urandom(32)).decode()


def _data_dir(portier):
    for folder in portier.parents:
        if (folder / "tmpl").is_dir():
            return folder
    raise BenchError(f"Portier's tmpl, lang and res folders must lie beside or above {portier}")
