import asyncio
import re
import socket
import ssl
import time
from contextlib import asynccontextmanager

import pytest
import trustme
from aiohttp import web
from aiohttp.test_utils import TestServer
from click.testing import CliRunner

from broker.app import open_app
from broker.cli import main
from broker.config import ConfigError, parse_settings
from broker.doctor import examine
from broker.keys import new_secret
from tests.support.providers import DISCOVERY, jwk
from tests.support.serve import variables
from tests.support.smtp import SmtpSink
from tests.support.tools import free_port


@pytest.fixture
def sink():
    with SmtpSink() as sink:
        yield sink


@pytest.fixture
def settings_with(tmp_path, sink):
    port = free_port()
    usual = {
        "listen_port": port,
        "public_url": f"http://127.0.0.1:{port}",
        "from_address": "login@example.com",
        "smtp_server": sink.address,
        "state_dir": str(tmp_path / "state"),
        "webfinger": False,
    }
    return lambda **values: parse_settings(usual | values)


@asynccontextmanager
async def running(settings):
    async with open_app(settings) as app, TestServer(app, port=settings.listen_port):
        yield


def failures(findings):
    assert all(each.remedy for each in findings if each.verdict == "FAIL")
    return {each.subject: each.text for each in findings if each.verdict == "FAIL"}


async def test_a_sound_installation_passes_and_the_test_mail_arrives(settings_with, sink):
    async with running(settings_with()):
        findings = await examine(settings_with(), recipient="ops@example.com")

    passed = {each.subject for each in findings if each.verdict == "ok"}
    assert passed >= {"settings", "secret", "store", "keys", "mail", "providers", "public_url"}
    assert failures(findings) == {}
    assert [mail.to for mail in sink.mails] == ["ops@example.com"]


async def test_a_broker_under_localhost_is_found_as_a_browser_finds_it(settings_with):
    url = f"http://login.localhost:{settings_with().listen_port}"
    async with running(settings_with(public_url=url)):
        findings = await examine(settings_with(public_url=url))

    assert f"the broker answers at {url}" in [each.text for each in findings]


async def test_before_the_first_start_nothing_is_made_or_sent(settings_with, sink):
    findings = await examine(settings_with())

    assert failures(findings) == {}
    assert "no broker is running" in findings[-1].text
    assert not settings_with().state_dir.exists()
    assert sink.mails == []


async def test_a_store_of_another_secret_fails_and_a_rehearsed_rotation_changes_nothing(
    settings_with,
):
    old, new = new_secret(), new_secret()
    async with open_app(settings_with(secret_keys=[old])):
        pass

    assert failures(await examine(settings_with(secret_keys=[new, old]))) == {}
    assert "fingerprint" in failures(await examine(settings_with(secret_keys=[new])))["secret"]
    assert "not here" in failures(await examine(settings_with()))["secret"]
    assert failures(await examine(settings_with(secret_keys=[old]))) == {}


async def test_a_secret_that_others_can_read_is_a_warning(settings_with):
    settings = settings_with()
    settings.state_dir.mkdir()
    (settings.state_dir / "secret").write_text(new_secret())
    (settings.state_dir / "secret").chmod(0o644)

    [secret] = [each for each in await examine(settings) if each.subject == "secret"]

    assert (secret.verdict, secret.remedy[:9]) == ("warn", "chmod 600")


async def test_every_failure_is_reported_at_once(settings_with, tmp_path):
    dead = f"127.0.0.1:{free_port()}"
    (tmp_path / "file").touch()
    provider = {"issuer": f"http://{dead}", "client_id": "c", "domains": ["example.com"]}
    settings = settings_with(
        state_dir=str(tmp_path / "file" / "state"),
        redis_url=f"redis://:sesame@{dead}",
        smtp_server=dead,
        providers={"corp": provider},
    )

    findings = await examine(settings)

    assert failures(findings).keys() == {"secret", "store", "mail", "providers"}
    assert "sesame" not in str(findings)


@pytest.mark.parametrize(
    "values",
    [
        {"services": {"files": {"require": ["grup=ops"]}}},
        {"services": {"files": {"require": ["group=nobody"]}}},
        {"services": {"files": {"public_keys": ["A" * 43 + "="]}}},
        {"providers": {"corp": {"issuer": "http://127.0.0.1:1"}}},
        {"keyfiles": [__file__]},
    ],
)
async def test_what_would_stop_the_first_start_fails_once(settings_with, values):
    findings = await examine(settings_with(**values))

    with pytest.raises(ConfigError) as refused:
        async with open_app(settings_with(**values)):
            pass
    assert failures(findings) == {"settings": refused.value.message}


async def test_a_mail_server_that_never_greets_fails(settings_with):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        server = f"127.0.0.1:{mute.getsockname()[1]}"
        findings = await examine(settings_with(smtp_server=server, send_email_timeout=0.25))

    assert "no greeting" in failures(findings)["mail"]


async def test_a_mail_server_that_greets_late_calls_for_a_longer_timeout(settings_with):
    class Slow(SmtpSink):
        def _session(self):
            session = super()._session()
            push = session.push

            async def late(line):
                await asyncio.sleep(1.1 if line.startswith("220 ") else 0)
                await push(line)

            session.push = late
            return session

    with Slow() as slow:
        findings = await examine(settings_with(smtp_server=slow.address, send_email_timeout=1))

    [mail] = [each for each in findings if each.subject == "mail"]
    assert mail.verdict == "FAIL"
    assert "send_email_timeout" in mail.remedy


async def test_oauth_for_mail_is_tried_at_the_endpoint_and_the_server(settings_with, oauth_mail):
    async def finding(**change):
        findings = await examine(settings_with(**oauth_mail.settings | change))
        mail = next(each for each in findings if each.subject == "mail")
        return f"{mail.verdict}: {mail.text}; {mail.remedy}"

    assert re.match("ok.*logged in with an OAuth token", await finding())
    assert re.match("FAIL.*invalid_client", await finding(smtp_oauth_client_secret="old"))
    assert re.match("FAIL.*535.*may send as it", await finding(smtp_username="eve@example.com"))


async def test_the_outgoing_proxy_is_used_and_named(settings_with, forward_proxy, monkeypatch):
    async with running(settings_with()):
        findings = await examine(settings_with(webfinger=True))
    [proxy] = [each for each in findings if each.subject == "proxy"]

    assert failures(findings) == {}
    assert ("GET", settings_with().public_url + DISCOVERY, None) in forward_proxy.requests
    assert forward_proxy.address in proxy.text
    assert "webfinger = false" in proxy.remedy
    monkeypatch.setenv("HTTPS_PROXY", f"socks5://{forward_proxy.address}")
    assert "HTTPS_PROXY" in failures(await examine(settings_with()))["proxy"]


@pytest.mark.parametrize(("error", "words"), [(0, None), (300, "ahead of"), (-300, "behind")])
async def test_the_clock_is_compared_with_a_providers(settings_with, aiohttp_server, error, words):
    async def document(request):
        base = str(request.url.origin())
        urls = dict.fromkeys(["authorization_endpoint", "token_endpoint", "jwks_uri"], f"{base}/k")
        return web.json_response({"issuer": base, **urls, "keys": [jwk("one")]})

    app = web.Application()
    app.add_routes([web.get(DISCOVERY, document), web.get("/k", document)])
    issuer = f"http://127.0.0.1:{(await aiohttp_server(app)).port}"
    provider = {
        "issuer": issuer,
        "client_id": "c",
        "client_secret": "s",
        "domains": ["example.com"],
    }

    found = failures(
        await examine(
            settings_with(providers={"corp": provider}), clock=lambda: time.time() + error
        )
    )

    assert found.keys() == ({"clock"} if words else set())
    assert not words or words in found["clock"]


async def test_a_public_url_that_leads_elsewhere_fails(settings_with, aiohttp_server):
    async def verdict(url):
        return failures(await examine(settings_with(public_url=url)))["public_url"]

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
    untrusted = await aiohttp_server(web.Application(), ssl=context)
    own = settings_with()

    async with running(own):
        assert "answers 404" in await verdict(f"{own.public_url}/elsewhere")
        assert "calls itself" in await verdict(f"http://localhost:{own.listen_port}")
        assert "does not answer" in await verdict(f"http://127.0.0.1:{free_port()}")
        assert "TLS fails" in await verdict(f"https://127.0.0.1:{untrusted.port}")


async def test_a_resolver_that_does_not_answer_fails(settings_with, monkeypatch):
    monkeypatch.setattr("broker.login.domains.CHECK_TIMEOUT", 0.2)
    with socket.socket(type=socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", 0))
        resolver = f"127.0.0.1:{mute.getsockname()[1]}"

        assert "resolver" in failures(await examine(settings_with(verify_with_resolver=resolver)))


def test_the_command_prints_remedies_and_its_status_tells_the_outcome(tmp_path, sink):
    def doctor(*arguments, **settings):
        environment = variables(tmp_path, **settings)
        return CliRunner().invoke(main, ["doctor", *arguments], env=environment)

    (tmp_path / "broker.toml").write_text(f'smtp_server = "{sink.address}"')
    sound = doctor(
        "--send-to", "Ops@Example.com", config=f'"{tmp_path}/broker.toml"', smtp_server=None
    )
    no_mail = doctor()

    assert (sound.exit_code, sink.mails[0].to) == (0, "ops@example.com")
    assert "BROKER_CONFIG" not in sound.output
    assert no_mail.exit_code == 1
    assert "FAIL  mail" in no_mail.output
    assert "fix: check smtp_server" in no_mail.output
    assert doctor(session_ttl="soon").exit_code == doctor("--send-to", "nobody").exit_code == 2
