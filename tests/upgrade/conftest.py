"""One installation, served by real processes of the first release and of this one."""

import asyncio
import os
import subprocess
import sys
import time
from contextlib import AsyncExitStack

import pytest

from tests.frozen.stage import StagedBroker
from tests.support.commands import toml
from tests.support.holder import services
from tests.support.serve import Served
from tests.support.tools import ROOT, free_port, source_at

FIRST_RELEASE = "ea16560"


class Release:
    """Its processes share a folder with the other's: the settings, the secret and any SQLite."""

    def __init__(self, source, folder, values, smtp, stack):
        self._folder, self._values, self._smtp, self._stack = folder, values, smtp, stack
        self._environment = {"PYTHONPATH": str(source)}

    async def serve(self, **changes):
        environment = self._environment | {"BROKER_LISTEN_PORT": str(free_port())}
        served = Served(self._folder, environment, *self._config(changes))
        await asyncio.to_thread(self._stack.enter_context(served).ready)
        broker = StagedBroker(self._values, served.url, time.time, self._smtp, self._stack)
        broker.process = served.process
        return broker

    async def run(self, *arguments, **changes):
        return await asyncio.to_thread(
            subprocess.run,
            [sys.executable, "-m", "broker", *arguments, *self._config(changes)],
            env=os.environ | self._environment,
            cwd=self._folder,
            capture_output=True,
            text=True,
            timeout=60,
        )

    def _config(self, changes):
        (self._folder / "config.toml").write_text(toml(self._values | changes))
        return "--config", "config.toml"


@pytest.fixture(scope="session")
def old_source(tmp_path_factory):
    return source_at(FIRST_RELEASE, tmp_path_factory.mktemp("first-release"))


@pytest.fixture
async def releases(old_source, store_settings, smtp, tmp_path):
    """The old one and the new one. The first to serve generates the secret and the signing keys."""
    values = store_settings | {
        "public_url": "https://broker.test",
        "state_dir": "state",
        "workers": 1,
        "from_address": "login@broker.test",
        "smtp_server": smtp.address,
        "smtp_tls": "none",
        "send_email_timeout": 30,
        "webfinger": False,
        "limits": [],
        "services": services(accept_id_tokens=True),
    }
    async with AsyncExitStack() as stack:
        yield [Release(source, tmp_path, values, smtp, stack) for source in (old_source, ROOT)]
