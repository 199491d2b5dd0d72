"""No Docker engine is needed: the files' own settings are tried on local processes."""

import json
import os
import re
import subprocess
import sys
from itertools import pairwise

import jwt
import yaml

from tests.support.redis import RedisServer
from tests.support.serve import Served, wait_until
from tests.support.smtp import SmtpSink
from tests.support.tools import ROOT, free_port

DOCKERFILE = (ROOT / "Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def _mounted(service):
    """The checkout's file for each path in the container."""
    volumes = (each.split(":") for each in SERVICES[service]["volumes"] if each.startswith("."))
    return {inside: str(ROOT / outside) for outside, inside, _ in volumes}


def test_the_image_copies_only_what_exists_and_is_let_through():
    copied = [
        source
        for line in re.findall(r"(?m)^COPY (?!--from)(.*)", DOCKERFILE)
        for source in line.split()[:-1]
    ]

    assert sorted(copied) == sorted(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))
    assert [source for source in copied if not (ROOT / source).exists()] == []


def test_the_compose_settings_serve_a_login_and_the_health_check_follows_redis(tmp_path):
    options = pairwise(SERVICES["redis"]["command"])
    redis_lines = [f"{name[2:]} {value}" for name, value in options if name.startswith("--")]
    settings = dict(re.findall(r"(?m)^ENV (BROKER_\w+)=(.*)", DOCKERFILE))
    settings |= SERVICES["broker"]["environment"]
    _, *health_check = json.loads(re.search(r'(?m)^ +CMD (\["python".*)', DOCKERFILE)[1])

    with RedisServer(tmp_path, *redis_lines) as redis, SmtpSink() as sink:
        local = {
            "redis:6379": redis.address,
            "mail:1025": sink.address,
            **_mounted("broker"),
            "/data": str(tmp_path / "data"),
            "0.0.0.0": "127.0.0.1",
        }
        environment = {
            name: re.sub("|".join(map(re.escape, local)), lambda found: local[found[0]], value)
            for name, value in settings.items()
        } | {"BROKER_LISTEN_PORT": str(free_port())}

        def is_healthy():
            command = [sys.executable, *health_check]
            return not subprocess.run(command, env=os.environ | environment).returncode

        with Served(tmp_path, environment) as broker:
            # A reserved domain, which is never looked up.
            begun = broker.ready().begin_login("alice@example.com")
            token = broker.finish_login(begun, sink.wait_for_mail())

            claims = jwt.decode(token, options={"verify_signature": False})
            assert (claims["iss"], claims["sub"]) == ("http://localhost:3333", "alice@example.com")
            assert [each for each in broker.entries() if each["level"] != "info"] == []
            assert redis.client.dbsize() > 0
            assert is_healthy()
            redis.kill()
            wait_until(lambda: not is_healthy())
