"""Processes on chosen cores: servers that are watched, and the load that is ordered about."""

import json
import os
import select
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import psutil

ROOT = Path(__file__).resolve().parents[1]
_START_SECONDS = 60
_ORDER_SECONDS = 300
_STOP_SECONDS = 10


class BenchError(Exception):
    """The run cannot go on, or an answer was wrong."""


def free_port():
    """Left in TIME_WAIT: for a minute Linux gives it to nobody but a server that names it."""
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        socket.create_connection(listener.getsockname()),
    ):
        listener.accept()[0].close()
        return listener.getsockname()[1]


def go_program(name):
    built = ROOT / "build" / "bench" / name
    command = ["go", "build", "-buildvcs=false", "-o", built, f"./{name}"]
    try:
        subprocess.run(command, cwd=ROOT / "bench" / "go", check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise BenchError(f"cannot build bench/go/{name}, which needs Go: {error}") from None
    return built


@contextmanager
def pinned(cores):
    """Keep this process, and those that it starts meanwhile, on these cores."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


@contextmanager
def running(command, cores, **streams):
    # An empty environment: no BROKER_* setting or proxy of the caller's reaches a server.
    with pinned(cores):
        process = subprocess.Popen(list(map(str, command)), cwd=ROOT, env={}, **streams)
    with process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


class Server:
    def __init__(self, process, port, log):
        self.port, self.pid, self._log = port, process.pid, log
        deadline = time.monotonic() + _START_SECONDS
        while not self._listens():
            if process.poll() is not None or time.monotonic() > deadline:
                raise BenchError(f"{process.args[0]} did not start:\n{self.log_tail()}")
            time.sleep(0.02)

    def await_answer(self):
        """The broker listens before it has finished starting."""
        try:
            self.metric("portier_http_requests")
        except OSError:
            raise BenchError(f"the broker did not start:\n{self.log_tail()}") from None

    def move_to(self, cores):
        for process in self._family():
            for thread in process.threads():
                os.sched_setaffinity(thread.id, cores)

    def cpu_seconds(self):
        return sum(sum(each.cpu_times()[:2]) for each in self._family())

    def core_seconds(self):
        """How long its core has been busy, with anything."""
        times = psutil.cpu_times(percpu=True)[max(os.sched_getaffinity(self.pid))]
        return sum(times) - times.idle - times.iowait

    def resident_bytes(self):
        return sum(each.memory_info().rss for each in self._family())

    def metric(self, name):
        url = f"http://127.0.0.1:{self.port}/metrics"
        with build_opener(ProxyHandler({})).open(url, timeout=_START_SECONDS) as answer:
            lines = answer.read().decode().splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith(f"{name} "))

    def log_tail(self):
        return self._log.read_text(errors="replace")[-1500:]

    def _family(self):
        parent = psutil.Process(self.pid)
        return [parent, *parent.children(recursive=True)]

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Load:
    """bench/go/load, aimed at one server."""

    def __init__(self, process, server, **spec):
        self.server, self._process = server, process
        self.order(port=server.port, **spec)

    def order(self, **order):
        process = self._process
        print(json.dumps(order), file=process.stdin, flush=True)
        if not select.select([process.stdout], [], [], _ORDER_SECONDS)[0]:
            raise BenchError(f"the load took over {_ORDER_SECONDS} s")
        if answer := process.stdout.readline():
            return json.loads(answer)
        raise BenchError(f"{process.stderr.read()}The server's log ends:\n{self.server.log_tail()}")
