"""Files and variables written for Portier keep their meaning."""

import json
from ipaddress import ip_network
from pathlib import Path

import pytest

from broker.config import GOOGLE_REL, PORTIER_REL, ConfigError, Limit, Link, load_settings

# Portier 0.15's defaults, which its template spells out and most files therefore hold.
DEFAULTS = {
    "listen_ip": "127.0.0.1",
    "listen_port": 3333,
    "trusted_proxies": ["127.0.0.0/8", "::1"],
    "allowed_domains": [],
    "blocked_domains": [],
    "verify_public_ip": True,
    "allowed_domains_only": False,
    "cors_ttl": 0,
    "keyfiles": [],
    "signing_algs": ["RS256"],
    "rsa_modulus_bits": 2048,
    "data_dir": "",
    "static_ttl": 604800,
    "discovery_ttl": 604800,
    "keys_ttl": 86400,
    "token_ttl": 600,
    "session_ttl": 900,
    "auth_code_ttl": 600,
    "cache_ttl": 3600,
    "send_email_timeout": 5,
    "webfinger_timeout": 5,
    "oidc_config_timeout": 5,
    "oidc_jwks_timeout": 5,
    "discovery_timeout": 5,
    "postmark_api": "https://api.postmarkapp.com/email",
    "mailgun_api": "https://api.mailgun.net/v3",
    "sendgrid_api": "https://api.sendgrid.com/v3/mail/send",
    "limits": [
        "ip:50/s",
        "ip:extend_window:100/5s",
        "ip:email:30/h",
        "ip:email:decr_complete:5/15m",
        "ip:email:origin:decr_complete:2/15m",
    ],
}


def test_portiers_defaults_are_ours(load, caplog):
    text = "".join(f"{name} = {json.dumps(value)}\n" for name, value in DEFAULTS.items())

    assert load(text) == load()
    assert caplog.messages == []


def test_variables_alone_are_enough(caplog):
    environ = {
        "BROKER_PUBLIC_URL": "https://login.example.com",
        "BROKER_FROM_ADDRESS": "login@example.com",
        "BROKER_MEMORY_STORAGE": "true",
        "BROKER_MAILGUN_TOKEN": "token",
        "BROKER_MAILGUN_DOMAIN": "mg.example.com",
        "BROKER_TRUSTED_PROXIES": "10.0.0.0/8,::1",
        "BROKER_SIGNING_ALGS": "RS256,EdDSA",
        "BROKER_VERIFY_WITH_RESOLVER": "127.0.0.1:5353",
        "BROKER_UNCOUNTED_EMAILS": "Probe@example.com",
        "BROKER_CSP": "default-src 'self', img-src *",
    }

    settings = load_settings(None, environ)

    assert settings.memory_storage
    assert (settings.mailgun_token, settings.mailgun_domain) == ("token", "mg.example.com")
    assert settings.trusted_proxies == (ip_network("10.0.0.0/8"), ip_network("::1"))
    assert settings.signing_algs == ("RS256", "EdDSA")
    assert settings.resolver_endpoint == ("127.0.0.1", 5353)
    assert settings.uncounted_emails == {"probe@example.com"}
    assert settings.csp == "default-src 'self', img-src *"
    assert caplog.messages == []


def test_domain_overrides_keep_their_order(load):
    settings = load(f"""
        [[domain_overrides."Example.com"]]
        rel = "{GOOGLE_REL}"
        href = "https://accounts.google.com"
        [[domain_overrides."Example.com"]]
        rel = "{PORTIER_REL}"
        href = "https://idp.example.com"
    """)

    assert settings.domain_overrides == {
        "example.com": (
            Link(GOOGLE_REL, "https://accounts.google.com"),
            Link(PORTIER_REL, "https://idp.example.com"),
        )
    }


def test_the_old_sections_work_with_a_warning_and_lose_to_present_names(tmp_path, caplog):
    (tmp_path / "old.toml").write_text("""
        token_ttl = 60
        server = { listen_port = 8080, public_url = "https://login.example.com" }
        headers = { keys_ttl = 7200 }
        crypto = { token_ttl = 30 }
        redis = { url = "redis://localhost/1" }
        smtp = { server = "localhost:2525", from_address = "login@example.com" }
        limit = { per_email = "5/min" }
        google = { client_id = "id" }
    """)

    settings = load_settings(tmp_path / "old.toml", {})

    assert (settings.listen_port, settings.keys_ttl, settings.token_ttl) == (8080, 7200, 60)
    assert (settings.redis_url, settings.smtp_server) == ("redis://localhost/1", "localhost:2525")
    assert (settings.limits, settings.google_client_id) == ((Limit(5, 60, email=True),), "id")
    assert "redis.url is an old name; use redis_url at the top level" in caplog.messages


def test_the_old_variables_lose_to_present_ones(load):
    settings = load(BROKER_IP="::1", BROKER_PORT="1", BROKER_LISTEN_PORT="2")

    assert (settings.listen_ip, settings.listen_port) == ("::1", 2)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("data_dir", "/data"),
        ("generate_rsa_command", "openssl genrsa"),
        ("device_cookie_ttl", "-1"),
    ],
)
def test_a_setting_that_cannot_apply_gives_a_warning_with_the_reason(load, caplog, name, value):
    assert load(f'{name} = "{value}"') == load(**{f"BROKER_{name.upper()}": value}) == load()
    assert [line.split(" has no effect: ")[0].lower() for line in caplog.messages] == [
        name,
        f"broker_{name}",
    ]


def test_a_platforms_variables_come_between_the_file_and_ours(load):
    settings = load(
        PORT="5000",
        BROKER_LISTEN_PORT="6000",
        HEROKU_APP_NAME="acme",
        REDISCLOUD_URL="redis://first",
        REDIS_URL="redis://second",
        SENDGRID_USERNAME="user",
        SENDGRID_PASSWORD="password",
    )

    assert (settings.listen_ip, settings.listen_port) == ("0.0.0.0", 6000)
    assert (settings.public_url, settings.redis_url) == (
        "https://acme.herokuapp.com",
        "redis://first",
    )
    assert (settings.smtp_server, settings.smtp_password) == ("smtp.sendgrid.net:587", "password")


def test_a_conflict_names_the_variable_that_caused_it(load):
    with pytest.raises(ConfigError, match=r"sqlite_db and redis_url \(from REDIS_URL\)"):
        load('sqlite_db = "db"', REDIS_URL="redis://cache")

    assert load(
        'sqlite_db = "db"', REDIS_URL="redis://cache", BROKER_REDIS_URL=""
    ).sqlite_db == Path("db")
