import http.client
import os
import signal
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import requests
from click.testing import CliRunner

from broker import __version__
from broker.cli import main
from tests.support.serve import ACTIVATE, Served, variables, wait_until
from tests.support.smtp import SmtpSink
from tests.support.tools import free_port


@pytest.fixture
def sink():
    with SmtpSink() as sink:
        yield sink


@pytest.fixture
def short_folder():
    """A Unix socket's path may have about 100 bytes."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def refuses_connections(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("workers", ["1", "2"])
def test_sigterm_answers_held_polls_and_lets_a_mail_in_flight_finish(tmp_path, sink, workers):
    port = free_port()
    environment = variables(
        tmp_path, listen_port=port, smtp_server=sink.address, send_email_timeout=30
    )
    with (
        Served(tmp_path, environment, "--workers", workers) as broker,
        ThreadPoolExecutor() as pool,
    ):
        poll_url = broker.ready().begin_discharge("user=bob@example.com")
        poll = pool.submit(requests.get, poll_url, headers={"Prefer": "wait=30"}, timeout=25)
        wait_until(lambda: broker.metric("broker_held_polls") == 1)
        sink.stall()
        begun = pool.submit(broker.begin_login, "alice@example.com")
        wait_until(lambda: sink.in_flight)

        broker.process.terminate()
        wait_until(lambda: refuses_connections(port))
        assert poll.result().status_code == 202
        sink.recover()

        assert begun.result().json()["result"] == "verification_code_sent"
        assert broker.process.wait(30) == 0
        assert broker.entries()[-1]["message"] == "stopped"


def test_a_login_outlives_kill_9_and_its_secrets_stay_out_of_the_log(tmp_path, sink):
    environment = variables(tmp_path, smtp_server=sink.address, log_level="debug", colour="red")
    with Served(tmp_path, environment) as first:
        begun = first.ready().begin_login("alice@example.com")
    mail = sink.wait_for_mail()

    with Served(tmp_path, environment) as second:
        second.ready().get(mail.link.removeprefix(second.url))
        token = second.finish_login(begun, mail)
        second.process.send_signal(signal.SIGINT)
        assert second.process.wait(30) == 0

    audited = [each["message"] for each in second.entries() if each["logger"] == "audit"]
    assert audited == ["proof", "token"]
    assert "BROKER_COLOUR is not a setting" in second.entries()[0]["message"]
    for secret in (token, mail.code, begun.json()["session"], mail.link.rpartition("=")[2]):
        assert secret not in first.log + second.log


def test_workers_are_replaced_add_up_and_do_not_outlive_their_parent(tmp_path, sink):
    environment = variables(tmp_path, smtp_server=sink.address)
    with Served(tmp_path, environment, "--workers", "2") as broker:
        originals = broker.ready().workers()
        for number, resting in enumerate(originals):
            resting.suspend()
            begun = broker.begin_login(f"user{number}@example.com")
            resting.resume()
        assert broker.metric("portier_auth_requests") == 2

        for worker in originals:
            worker.kill()
        assert broker.finish_login(begun, sink.wait_for_mail("user1@example.com"))
        assert broker.metric("portier_auth_requests") == 2
        wait_until(lambda: len(set(broker.workers()) - set(originals)) == 2)

        replacements = broker.workers()
        broker.process.kill()
        wait_until(lambda: all(map(is_gone, replacements)))


@pytest.mark.parametrize("family", [socket.AF_INET, socket.AF_UNIX], ids=["tcp", "unix"])
def test_systemd_passes_the_socket_and_hears_of_the_state(tmp_path, short_folder, family):
    place = ("127.0.0.1", 0) if family == socket.AF_INET else str(short_folder / "http")
    with socket.socket(family) as listener, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ear:
        listener.bind(place)
        listener.listen()
        ear.bind(str(short_folder / "notify"))
        ear.settimeout(60)
        early = http.client.HTTPConnection("broker")
        early.sock = socket.socket(family)
        early.sock.connect(listener.getsockname())
        early.request("GET", "/healthz")
        environment = variables(tmp_path) | {"NOTIFY_SOCKET": ear.getsockname()}

        with Served(tmp_path, environment, launcher=ACTIVATE, stdin=listener) as broker:
            assert ear.recv(100) == b"READY=1"
            assert early.getresponse().status == 200
            broker.process.terminate()
            assert ear.recv(100) == b"STOPPING=1"
            assert broker.process.wait(30) == 0

        early.close()
        # The socket is still systemd's, and holds callers for the next process.
        with socket.socket(family) as later:
            later.connect(listener.getsockname())


def test_a_log_that_nobody_reads_stops_neither_serving_nor_stopping(tmp_path):
    reading, writing = os.pipe()
    port = free_port()
    with Served(tmp_path, variables(tmp_path, listen_port=port), stderr=writing) as broker:
        os.read(reading, 1)
        os.set_blocking(writing, False)
        with suppress(BlockingIOError):
            while True:
                os.write(writing, b"\n" * 4096)
        os.set_blocking(writing, True)

        assert [broker.post("/confirm").status_code for _ in range(60)] == [400] * 60
        broker.process.terminate()
        assert broker.process.wait(30) == 0
    os.close(reading)
    os.close(writing)


@pytest.mark.parametrize(
    ("trouble", "workers", "status", "words"),
    [
        ("port", "1", 1, "Address already in use; stop the program"),
        ("store", "2", 1, "cannot use the store"),
        ("key", "2", 2, "Error: keytext"),
        ("setting", "1", 2, "BROKER_SESSION_TTL"),
    ],
)
def test_a_failed_start_is_one_line(tmp_path, trouble, workers, status, words):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = {
            "port": {"listen_port": taken.getsockname()[1]},
            "store": {"redis_url": f"redis://:sesame@127.0.0.1:{free_port()}"},
            "key": {"keytext": "-----BEGIN PRIVATE KEY-----\nsesame"},
            "setting": {"session_ttl": "soon"},
        }[trouble]
        with Served(tmp_path, variables(tmp_path, **settings), "--workers", workers) as broker:
            assert broker.process.wait(60) == status

    [line] = broker.log.splitlines()
    assert words in line
    assert "sesame" not in line


def test_the_version_and_the_macaroon_commands_load_nothing_of_the_server():
    code = (
        "import sys; from broker.cli import main; main.get_command(None, 'macaroon'); "
        "print([name for name in ('broker.app', 'broker.config', 'jinja2') if name in sys.modules])"
    )

    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
    assert __version__ in CliRunner().invoke(main, ["--version"]).output
