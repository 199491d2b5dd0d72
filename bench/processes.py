"""Processes on chosen cores: servers that are watched, and the load that is ordered about."""

import json
import os
import select
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import psutil

ROOT = Path(__file__).resolve().parents[1]
PEER_MODULE = ROOT / "tests" / "interop" / "oauth2-proxy"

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


def installed(name):
    if program := shutil.which(name):
        return program
    raise BenchError(f"{name} is not installed")


@cache
def go_program(name):
    return _build(ROOT / "bench" / "go", f"./{name}", ROOT / "build" / "bench" / name)


@cache
def oauth2_proxy():
    """The version and the binary that the tests use. The first build takes some minutes."""
    package = "github.com/oauth2-proxy/oauth2-proxy/v7"
    return _build(PEER_MODULE, package, ROOT / "build" / "tests" / "oauth2-proxy")


def _build(module, package, built):
    command = [installed("go"), "build", "-buildvcs=false", "-o", built, package]
    if subprocess.run(command, cwd=module).returncode:
        raise BenchError(f"cannot build {built.name}")
    return built


def check_out(commit, folder):
    """Put the product as it was at that commit in the folder."""
    archive = subprocess.run(
        [installed("git"), "archive", "--end-of-options", commit, "broker", "templates"],
        cwd=ROOT,
        capture_output=True,
    )
    if archive.returncode:
        raise BenchError(f"git cannot give the commit {commit}; --earlier '' goes without one")
    subprocess.run([installed("tar"), "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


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
def running(command, cores, *, cwd=ROOT, env=(), **streams):
    # Only the given environment: no BROKER_* setting or proxy of the caller's reaches a server.
    with pinned(cores):
        process = subprocess.Popen(list(map(str, command)), cwd=cwd, env=dict(env), **streams)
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
        self._pids = [self.pid]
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

    def count_in(self, other):
        """Take another server's processes as a part of this one."""
        self._pids.append(other.pid)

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

    def worker_bytes(self):
        return max(each.memory_info().rss for each in self._family())

    def metric(self, name):
        url = f"http://127.0.0.1:{self.port}/metrics"
        with build_opener(ProxyHandler({})).open(url, timeout=_START_SECONDS) as answer:
            lines = answer.read().decode().splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith(f"{name} "))

    def log_tail(self):
        return self._log.read_text(errors="replace")[-1500:]

    def _family(self):
        parents = map(psutil.Process, self._pids)
        return [each for parent in parents for each in (parent, *parent.children(recursive=True))]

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
