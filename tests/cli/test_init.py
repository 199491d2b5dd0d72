import os
import select
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from broker.cli import main
from broker.config import load_settings
from tests.support.serve import Served
from tests.support.smtp import SmtpSink
from tests.support.tools import free_port

NEEDED = "--url https://login.example.com --from login@example.com --smtp mail.example.com:587"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def init(arguments, **options):
    return CliRunner().invoke(main, ["init", *shlex.split(arguments)], **options)


def written():
    return load_settings(Path("config.toml"), {})


def test_what_it_writes_serves_a_login_from_any_folder(folder):
    port = free_port()
    with SmtpSink() as sink:
        done = init(f"--url localhost:{port} --from login@example.com --smtp {sink.address}")
        secret = folder / "broker-state/secret"
        made = secret.read_text()
        assert done.exit_code == 0 and made.strip() not in done.output
        assert secret.stat().st_mode & 0o077 == 0
        assert written().listen_port == port

        (folder / "elsewhere").mkdir()
        environment = {"BROKER_LISTEN_PORT": str(port), "BROKER_WEBFINGER": "false"}
        with Served(folder / "elsewhere", environment, "--config", "../config.toml") as broker:
            begun = broker.ready().begin_login("alice@example.com")
            assert broker.finish_login(begun, sink.wait_for_mail())

    assert list(folder.rglob("secret")) == [secret] and secret.read_text() == made


@pytest.mark.parametrize(
    "allow",
    [
        "--allow Bob@Example.org '*@example.com'",
        "--allow bob@example.org --allow '*@example.com'",
        "--allow 'bob@example.org, *@example.com'",
    ],
)
def test_a_site_becomes_a_service_and_the_next_commands_name_it(allow):
    done = init(f"{allow} {NEEDED} --site https://Wiki.example.com/")

    [site] = written().sites
    assert (site.name, site.gate) == ("wiki", "https://wiki.example.com")
    assert site.allow == ("bob@example.org", "*@example.com")
    assert [line.strip() for line in done.output.splitlines() if line.startswith("  ")] == [
        "broker proxy caddy --config config.toml --upstream wiki=http://127.0.0.1:8080",
        "broker serve --config config.toml",
    ]


def test_sharing_and_tokens_are_off_until_their_lines_are_uncommented():
    init(f"{NEEDED} --site wiki.example.com --allow '*@example.com'")
    [before], file = written().sites, Path("config.toml")

    file.write_text(file.read_text().replace("\n# ", "\n"))

    [after] = written().sites
    assert (before.share, before.tokens) == ((), ())
    assert after.share == after.tokens == ("*@example.com",)


def test_the_printed_proxy_command_runs_as_it_stands():
    done = init(f"{NEEDED} --site wiki.example.com --allow '*'")
    [line] = [each for each in done.output.splitlines() if "broker proxy" in each]

    printed = CliRunner().invoke(main, shlex.split(line)[1:])

    assert printed.exit_code == 0 and "uri /gate/wiki" in printed.stdout


@pytest.mark.parametrize(
    ("site", "name"),
    [("www.shop.example", "shop"), ("localhost:8000", "app"), ("http://[::1]:8000", "app")],
)
def test_a_site_is_named_for_its_host(site, name):
    init(f"{NEEDED} --site {site} --allow '*'")

    assert list(written().services) == [name]


@pytest.mark.parametrize(
    ("url", "possible"),
    [
        ("https://login.example.com", True),
        ("http://localhost:3333", True),
        ("http://login.example.com", False),
        ("https://192.0.2.7", False),
    ],
)
def test_passkeys_are_on_where_browsers_would_make_them(url, possible):
    init(f"{NEEDED} --url {url}")

    assert written().passkeys is possible


def test_odd_text_stays_text(folder):
    done = init(f"""{NEEDED} --config 'a "b"/é\\.toml' --smtp-user 'x" = 1'""", input="pa#ss\r\n")

    settings = load_settings(folder / 'a "b"/é\\.toml', {})
    assert (settings.smtp_username, settings.smtp_password) == ('x" = 1', "pa#ss")
    assert settings.state_dir == folder / 'a "b"/broker-state'
    [serve] = [line for line in done.output.splitlines() if "broker serve" in line]
    assert shlex.split(serve)[-1] == 'a "b"/é\\.toml'


def test_it_overwrites_nothing(folder):
    init(NEEDED)
    secret = (folder / "broker-state/secret").read_text()
    (folder / "config.toml").write_text("mine")

    again, beside = init(NEEDED), init(f"{NEEDED} --config other.toml")

    assert again.exit_code == 1 and "config.toml exists already" in again.output
    assert (folder / "config.toml").read_text() == "mine"
    assert "Kept the secret" in beside.output
    assert (folder / "broker-state/secret").read_text() == secret


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "--url is missing"),
        (f"{NEEDED} --from nobody", "--from: 'nobody'"),
        (f"{NEEDED} --url ftp://example.com", "--url: "),
        (f"{NEEDED} --smtp-user bob", "password is missing"),
        (f"{NEEDED} --site wiki.example.com", "--allow is missing"),
        (f"{NEEDED} --allow bob@example.com", "--site is missing"),
        (f"{NEEDED} --site wiki.example.com --allow example.com", "'*@example.com' for a domain"),
        (f"{NEEDED} --site login.example.com --allow '*'", "the broker's own origin"),
        (f"{NEEDED} --site example.com/wiki --allow '*'", "no path"),
        (f"{NEEDED} stray", "unexpected argument"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(folder, arguments, words):
    done = init(arguments)

    assert done.exit_code == 2 and words in done.output
    assert list(folder.iterdir()) == []


def test_in_a_terminal_it_asks_again_after_a_mistake_and_hides_the_password(folder):
    ours, theirs = os.openpty()
    screen = ""

    def answer(prompt, typed):
        nonlocal screen
        seen = len(screen)
        while not (prompt in screen[seen:] and screen.endswith(": ")):
            assert select.select([ours], [], [], 60)[0], screen
            screen += os.read(ours, 4096).decode()
        os.write(ours, f"{typed}\n".encode())

    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    command = [sys.executable, "-m", "broker", "init"]
    with subprocess.Popen(command, start_new_session=True, **streams) as process:
        try:
            answer("URL", "login.example.com")
            answer("sends", "login")
            answer("will not do", "login@example.com")
            answer("mail server", "mail.example.com:587")
            answer("user name", "mailer")
            answer("password", "sesame")
            answer("web app", "wiki.example.com")
            answer("Who may", "bob@example.org")
            assert process.wait(60) == 0
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)

    settings = written()
    assert (settings.public_url, settings.smtp_password) == ("https://login.example.com", "sesame")
    assert settings.services["wiki"].allow == ("bob@example.org",)
    assert "sesame" not in screen + (folder / "config.toml").read_text()
    password_file = tomllib.loads((folder / "config.toml").read_text())["smtp_password_file"]
    assert Path(password_file).stat().st_mode & 0o077 == 0
