"""`broker serve` as a real process, set up through its environment."""

import base64
import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import requests

from tests.support.tools import free_port

SITE = "https://site.example.com"
# What systemd does: the socket becomes descriptor 3, and LISTEN_PID names the process.
ACTIVATE = ("sh", "-c", 'LISTEN_FDS=1 LISTEN_PID=$$ exec "$@" 3<&0 </dev/null', "sh")


def wait_until(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


def variables(folder, **settings):
    """A whole environment's BROKER_* variables. It looks nothing up outside this machine."""
    port = settings.get("listen_port") or free_port()
    usual = {
        "listen_port": port,
        "public_url": f"http://127.0.0.1:{port}",
        "from_address": "login@example.com",
        "smtp_server": f"127.0.0.1:{free_port()}",
        "state_dir": folder / "state",
        "webfinger": "false",
        "log_format": "json",
    }
    merged = usual | settings
    return {f"BROKER_{name.upper()}": str(v) for name, v in merged.items() if v is not None}


class Served:
    def __init__(self, folder, environment, *arguments, launcher=(), **popen):
        self.url = f"http://127.0.0.1:{environment['BROKER_LISTEN_PORT']}"
        self._log = folder / f"log-{time.monotonic_ns()}"
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("BROKER_")}
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*launcher, sys.executable, "-m", "broker", "serve", *arguments],
                env=inherited | environment,
                cwd=folder,
                start_new_session=True,
                **{"stdout": log, "stderr": log} | popen,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    @property
    def log(self):
        return self._log.read_text()

    def entries(self):
        return [json.loads(line) for line in self.log.splitlines()]

    def ready(self):
        wait_until(lambda: "listening on" in self.log or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        return self

    def workers(self):
        return psutil.Process(self.process.pid).children()

    def ask_to_reload(self, text=None, kill=os.kill):
        """`text` becomes the config.toml in the broker's folder."""
        if text is not None:
            self._log.with_name("config.toml").write_text(text)
        kill(self.process.pid, signal.SIGHUP)

    def reload(self, text=None, kill=os.kill):
        """Return the line of the log that says how it went."""

        def outcomes():
            return re.findall(r"(?:not )?reloaded\b.*", self.log)

        before = len(outcomes())
        self.ask_to_reload(text, kill)
        return wait_until(lambda: outcomes()[before:])[0]

    def get(self, path, **headers):
        return requests.get(self.url + path, headers=headers, timeout=30)

    def post(self, path, **form):
        headers = {"Accept": "application/json"}
        return requests.post(self.url + path, form, headers=headers, timeout=30)

    def metric(self, series):
        lines = self.get("/metrics").text.splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"{series} "))

    def begin_login(self, address):
        return self.post(
            "/auth",
            login_hint=address,
            client_id=SITE,
            redirect_uri=f"{SITE}/back",
            response_type="id_token",
            response_mode="form_post",
            scope="openid email",
            nonce="n",
        )

    def finish_login(self, begun, mail):
        reply = self.post("/confirm", session=begun.json()["session"], code=mail.code)
        return reply.json()["id_token"]

    def begin_discharge(self, condition):
        """The poll URL of a new flow."""
        wanted = {"caveat_key": base64.b64encode(os.urandom(32)).decode(), "condition": condition}
        ticket = requests.post(f"{self.url}/tickets", json=wanted, timeout=30).json()["ticket"]
        begun = requests.post(
            f"{self.url}/.well-known/macfly/3p", json={"ticket": ticket}, timeout=30
        )
        return begun.json()["user_interactive"]["poll_url"]
