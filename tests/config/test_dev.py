import pytest

from broker.config import PORTIER_REL, ConfigError, load_settings, parse_settings


def test_dev_needs_no_settings_and_ignores_the_platforms(caplog):
    settings = load_settings(None, {"PORT": "80", "REDIS_URL": "redis://cache"}, dev=True)

    assert (settings.dev, settings.webfinger, settings.redis_url) == (True, False, None)
    assert (settings.listen_ip, settings.public_url) == ("127.0.0.1", "http://localhost:3333")
    assert caplog.messages == []


@pytest.mark.parametrize(
    ("values", "url"),
    [
        ({"listen_port": 4000}, "http://localhost:4000"),
        ({"listen_ip": "127.0.0.2"}, "http://127.0.0.2:3333"),
        ({"public_url": "http://127.0.0.1:4000/id"}, "http://127.0.0.1:4000/id"),
        ({"public_url": "https://login.example.com"}, "http://localhost:3333"),
    ],
)
def test_devs_public_url_is_on_this_machine(values, url):
    assert parse_settings(values, dev=True).public_url == url


@pytest.mark.parametrize("ip", ["0.0.0.0", "::", "192.0.2.1"])
def test_dev_listens_only_on_loopback(ip):
    with pytest.raises(ConfigError, match="listen_ip"):
        parse_settings({"listen_ip": ip}, dev=True)


def test_dev_drops_whatever_would_reach_another_machine_and_says_so(caplog):
    outward = {
        "redis_url": "redis://cache.example.com",
        "smtp_server": "mail.example.com",
        "sendmail_command": "sendmail",
        "postmark_token": "token",
        "mailgun_token": "token",
        "sendgrid_token": "token",
        "verify_with_resolver": "192.0.2.53",
        "webfinger": True,
        "google_client_id": "id",
        "providers": {"yahoo": {"client_id": "id", "client_secret": "secret"}},
        "domain_overrides": {"x.test": [{"rel": PORTIER_REL, "href": "https://x.test"}]},
    }

    assert parse_settings(outward, dev=True) == parse_settings({}, dev=True)
    (warning,) = caplog.messages
    assert all(name in warning for name in outward)


def test_dev_keeps_a_provider_that_runs_on_this_machine():
    mock = {"issuer": "http://127.0.0.1:9400", "client_id": "id", "domains": ["x.test"]}

    assert list(parse_settings({"providers": {"mock": mock}}, dev=True).providers) == ["mock"]


@pytest.mark.parametrize(
    ("values", "in_memory"),
    [
        ({}, True),
        ({"redis_url": "redis://localhost"}, True),
        ({"state_dir": "kept", "memory_storage": True}, True),
        ({"state_dir": "kept"}, False),
        ({"sqlite_db": "kept.db", "public_url": "http://localhost:4000"}, False),
    ],
)
def test_dev_keeps_its_state_in_memory_unless_it_is_given_a_place(values, in_memory):
    assert parse_settings(values, dev=True).memory_storage is in_memory


def test_dev_never_uses_the_state_or_keys_of_a_real_broker(caplog):
    real = {
        "public_url": "https://login.example.com",
        "state_dir": "/var/lib/broker",
        "sqlite_db": "/var/lib/broker/db",
        "secret_keys": ["s" * 43],
        "keyfiles": [__file__],
        "keytext": "-----BEGIN PRIVATE KEY-----",
    }

    assert parse_settings(real, dev=True) == parse_settings({}, dev=True)
    (warning,) = caplog.messages
    assert all(name in warning for name in real)


def test_dev_runs_one_worker():
    with pytest.raises(ConfigError, match="inbox in one process"):
        parse_settings({"workers": 2, "state_dir": "kept"}, dev=True)
