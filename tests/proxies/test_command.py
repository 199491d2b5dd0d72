"""`broker proxy` as an operator calls it."""

import subprocess

import pytest
import yaml
from click.testing import CliRunner

from broker.cli import main
from tests.support.tools import ROOT, program

USUAL = 'public_url = "https://login.example.com"\n'
MAIL = 'from_address = "login@example.com"\nsmtp_server = "localhost:25"\n'
WIKI = '[services.wiki]\ngate = "https://wiki.example.com"\nallow = ["*@example.com"]\n'
APP = "--upstream=wiki=http://127.0.0.1:8080"
STANZA = """
wiki.example.com {
	forward_auth 127.0.0.1:3333 {
		uri /gate/wiki
		copy_headers Remote-User Remote-Email Remote-Groups Remote-Via
	}
	reverse_proxy 127.0.0.1:8080
}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, top=USUAL, sites=WIKI):
        (tmp_path / "config.toml").write_text(top + MAIL + sites)
        return CliRunner().invoke(main, ["proxy", "--config=config.toml", *arguments])

    return run


def test_caddy_needs_one_stanza_for_a_site(run):
    done = run("caddy", APP)

    assert (done.exit_code, done.stderr) == (0, "")
    assert done.stdout.endswith(STANZA)
    assert STANZA.expandtabs(4) in (ROOT / "docs" / "gate.md").read_text()


def test_caddy_takes_the_text_as_it_is_printed(run, tmp_path):
    (tmp_path / "Caddyfile").write_text(run("caddy", "--upstream=wiki=./my files").stdout)

    # `adapt` only translates: it opens no port and asks for no certificate.
    done = subprocess.run([program("caddy"), "adapt"], capture_output=True, text=True)

    assert (done.returncode, done.stderr.count("warn")) == (0, 0), done.stderr
    assert f'"root":"{tmp_path}/my files"' in done.stdout


@pytest.mark.parametrize("kind", ["caddy", "nginx", "traefik"])
def test_a_site_without_an_upstream_is_printed_with_a_warning(run, kind):
    done = run(kind)

    assert done.exit_code == 0
    assert "/gate/wiki" in done.stdout
    assert "add --upstream wiki=URL" in done.stderr


def test_a_broker_without_sites_gets_its_own_block(run):
    assert run("nginx", sites="").stdout.count("server_name login.example.com;") == 2
    assert set(yaml.safe_load(run("traefik", sites="").stdout)["http"]) == {"routers", "services"}


def test_a_broker_that_is_reached_directly_gets_no_block(run):
    top = 'public_url = "http://localhost:3333"\n'

    assert "localhost" not in run("caddy", APP, top=top).stdout
    assert "nothing to proxy" in run("caddy", top=top, sites="").stderr


@pytest.mark.parametrize("host", ["login", "wiki"])
def test_traefik_is_not_given_two_routers_for_one_host(run, host):
    shop = f'[services.shop]\ngate = "https://{host}.example.com:8443"\nallow = []\n'

    done = run("traefik", sites=WIKI + shop)

    assert (done.exit_code, done.stdout) == (2, "")
    assert f"{host}.example.com is used with two ports" in done.stderr
    assert run("caddy", sites=WIKI + shop).exit_code == 0


@pytest.mark.parametrize(
    ("ip", "reached"), [("0.0.0.0", "127.0.0.1"), ("::", "[::1]"), ("10.0.0.2", "10.0.0.2")]
)
def test_the_proxy_is_pointed_at_the_brokers_listener(run, ip, reached):
    done = run("caddy", APP, top=f'{USUAL}listen_ip = "{ip}"\nlisten_port = 99\n')

    assert f"forward_auth {reached}:99 " in done.stdout


@pytest.mark.parametrize(
    ("given", "line"),
    [
        ("localhost:8080", "proxy_pass http://localhost:8080;"),
        (" HTTP://App/ ", "proxy_pass http://app;"),
        ("https://[::1]:8443", "proxy_ssl_verify on;"),
        ("file:///srv/wiki/", 'root "/srv/wiki";'),
    ],
)
def test_ways_to_write_an_upstream(run, given, line):
    assert line in run("nginx", "--upstream", f"wiki={given}").stdout


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("caddy --upstream=http://app", "takes NAME=URL"),
        ("caddy --upstream=wki=http://app", "the sites are wiki"),
        (f"caddy {APP} {APP}", "names wiki twice"),
        ("nginx --upstream=wiki=http://app/path", "without a path"),
        ("nginx --upstream=wiki=http://app;return", "neither a URL"),
        ("nginx --upstream=wiki=app:99999", "neither a URL"),
        ("nginx --upstream=wiki=8080", "like http://127.0.0.1:8080"),
        ("nginx --upstream=wiki=/srv/$host", "would misread"),
        ("traefik --upstream=wiki=/srv", "serves no folders"),
    ],
)
def test_a_wrong_call_prints_nothing_but_its_cause(run, arguments, complaint):
    done = run(*arguments.split())

    assert (done.exit_code, done.stdout) == (2, "")
    assert complaint in done.stderr
