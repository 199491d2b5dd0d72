"""Workers that hang, and restarts under load."""

import http.client
import socket
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress

import psutil
import pytest
import requests

from tests.support.broker import signing_key
from tests.support.serve import ACTIVATE, Served, variables, wait_until


@contextmanager
def repeating(*jobs):
    """Each job runs again and again in a thread of its own. An error in one fails the test."""
    done = threading.Event()

    def repeat(job):
        while not done.is_set():
            job()

    with ThreadPoolExecutor(len(jobs)) as pool:
        running = [pool.submit(repeat, job) for job in jobs]
        try:
            yield
        finally:
            done.set()
    for each in running:
        each.result()


def is_locked(file):
    with closing(sqlite3.connect(file, timeout=1)) as database:
        try:
            database.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError:
            return True
    return False


@pytest.mark.parametrize("workers", [1, 2])
def test_a_worker_that_freezes_with_the_write_lock_is_replaced(tmp_path, workers):
    file = tmp_path / "store.db"

    def write():
        with suppress(requests.RequestException):
            requests.get(f"{broker.url}/readyz", timeout=1)

    def freeze_with_the_lock():
        frozen.suspend()
        wait_until(lambda: frozen.status() == psutil.STATUS_STOPPED)
        return is_locked(file) or frozen.resume()

    environment = variables(tmp_path, keytext=signing_key(), sqlite_db=file, workers=workers)
    with Served(tmp_path, environment) as broker:
        frozen = broker.ready().workers()[0]
        with repeating(write, write, write):
            wait_until(freeze_with_the_lock)

        wait_until(lambda: broker.get("/readyz").status_code == 200)

        assert f"worker {frozen.pid} hangs" in broker.log
        wait_until(lambda: broker.metric('broker_replaced_workers_total{reason="hung"}') == 1)
        assert frozen not in broker.workers() and len(broker.workers()) == workers


def test_a_restart_under_kept_alive_load_loses_no_request(tmp_path):
    answered = []

    def asker():
        # It reconnects when told to close, and repeats nothing.
        connection = http.client.HTTPConnection(*listener.getsockname(), timeout=60)

        def ask():
            connection.request("POST", "/normalize", "a@example.com")
            reply = connection.getresponse()
            assert (reply.status, reply.read()) == (200, b"a@example.com")
            answered.append(True)
            threading.Event().wait(0.03)

        return ask

    def under_load(broker):
        before = len(answered)
        wait_until(lambda: len(answered) > before + 30)
        return broker

    environment = variables(tmp_path, keytext=signing_key(), workers=2)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        options = {"launcher": ACTIVATE, "stdin": listener}
        with Served(tmp_path, environment, **options) as first:
            first.ready()
            with ExitStack() as later, repeating(*(asker() for _ in range(8))):
                under_load(first).process.terminate()
                assert first.process.wait(30) == 0
                under_load(later.enter_context(Served(tmp_path, environment, **options)))


def test_the_supervisor_forks_with_no_other_thread(tmp_path):
    with Served(tmp_path, variables(tmp_path, keytext=signing_key(), workers=2)) as broker:
        assert broker.ready().reload().startswith("reloaded")
        assert psutil.Process(broker.process.pid).num_threads() == 1


def test_a_worker_loads_no_large_library_before_it_needs_it():
    large = ("authlib", "dns", "redis", "webauthn")
    code = f"import sys, broker.server.worker; print([n for n in {large} if n in sys.modules])"

    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_the_supervisor_of_one_worker_loads_nothing_of_the_app():
    heavy = ("aiohttp", "asyncio", "broker.app", "broker.config", "cryptography", "ssl")
    code = f"import sys, broker.cli.serve; print([n for n in {heavy} if n in sys.modules])"

    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
