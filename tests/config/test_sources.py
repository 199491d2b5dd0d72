import codecs
from pathlib import Path

import pytest

from broker.config import ConfigError, load_settings

OLD, NEW = "o" * 32, "n" * 32
CONFIG = """\
public_url = "https://login.example.com"
from_name = "Bäckerei"
from_address = "login@example.com"
smtp_server = "localhost"
allowed_origins = ["@origins.txt"]
"""
ORIGINS = "https://a.example.com\n# Partners\n\nhttps://göteborg.test  # Björn's\n"
SAVED_AS = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "two BOMs": lambda text: codecs.BOM_UTF8 + text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 BE": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 with no BOM": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "stray spaces": lambda text: text.replace("\n", " \t\n  ").replace('= "', '= " ').encode(),
    "capitals": lambda text: (
        text.replace("https", "HTTPS").replace("exam", "EXAM").replace("smtp", "SMTP").encode()
    ),
    "slashes": lambda text: text.replace("a.example.com", "a.example.com/").encode(),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_files_mean_the_same_however_they_were_saved(tmp_path, monkeypatch, save):
    monkeypatch.chdir(tmp_path)

    def load_saved(save):
        Path("config.toml").write_bytes(save(CONFIG))
        Path("origins.txt").write_bytes(save(ORIGINS))
        return load_settings(Path("config.toml"), {})

    clean = load_saved(str.encode)

    assert clean.allowed_origins == {"https://a.example.com", "https://xn--gteborg-90a.test"}
    assert load_saved(save) == clean


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CONFIG.encode("cp1252"), "line 2 of .* is not UTF-8; save the file as UTF-8"),
        (b"\npublic_url = https://x.test", "not valid TOML: .*line 2"),
        ("workers =\xa01".encode(), "no-break spaces"),
        (None, "cannot read .*No such file"),
    ],
)
def test_an_unusable_file_is_named_with_the_cause(tmp_path, content, words):
    if content:
        (tmp_path / "config.toml").write_bytes(content)

    with pytest.raises(ConfigError, match=words):
        load_settings(tmp_path / "config.toml", {})


def test_a_bad_entry_of_a_list_file_is_named_by_its_line(load):
    Path("my list.txt").write_text("a.test\n\nb..test\n")

    with pytest.raises(ConfigError, match=r"BROKER_BLOCKED_DOMAINS: line 3 of 'my list\.txt'"):
        load(BROKER_BLOCKED_DOMAINS="c.test, @my list.txt")


def test_an_empty_list_file_allows_nobody_and_gives_a_warning(load, caplog):
    Path("origins.txt").touch()

    assert not load('allowed_origins = ["@origins.txt"]').allows_origin("https://example.com")
    assert "the list file 'origins.txt' has no entries" in caplog.messages


def test_variables_win_over_the_file(load):
    settings = load(
        "listen_port = 1\nwebfinger = true\n[users]\nalice = 'a@x.test'",
        BROKER_LISTEN_PORT="2\r",
        BROKER_WEBFINGER="False",
        BROKER_USERS='{"bob": "b@x.test"}',
        BROKER_GROUPS='{ops = ["bob"]}',
        BROKER_SECRET_KEYS=f"{NEW}, {OLD}",
    )

    assert (settings.listen_port, settings.webfinger) == (2, False)
    assert (settings.users, settings.groups) == ({"bob": "b@x.test"}, {"ops": ("b@x.test",)})
    assert settings.secret_keys == (NEW, OLD)


def test_a_variable_replaces_an_allow_list_but_adds_to_the_block_list(load, caplog):
    settings = load(
        'allowed_domains = ["a.test"]\nblocked_domains = ["b.test"]',
        BROKER_ALLOWED_DOMAINS="c.test",
        BROKER_BLOCKED_DOMAINS="d.test",
    )

    assert settings.allowed_domains == {"c.test"}
    assert settings.blocked_domains == {"b.test", "d.test"}
    assert caplog.messages == ["BROKER_ALLOWED_DOMAINS replaces the file's allowed_domains"]


def test_an_empty_variable_clears_an_optional_setting_and_opens_no_door(load):
    settings = load(
        f'sqlite_db = "db"\nopen_tickets = false\nsecret_keys = ["{OLD}"]',
        BROKER_SQLITE_DB="",
        BROKER_OPEN_TICKETS="",
        BROKER_SECRET_KEYS="",
        BROKER_ALLOWED_ORIGINS="",
    )

    assert (settings.sqlite_db, settings.open_tickets, settings.secret_keys) == (
        None,
        False,
        (OLD,),
    )
    assert not settings.allows_origin("https://example.com")


def test_quotes_that_an_env_file_left_on_are_dropped(load, caplog):
    settings = load(
        BROKER_FROM_NAME='"Acme"\r',
        BROKER_BRAND_NAME='"Acme" and "Sons"',
        BROKER_LISTEN_PORT="'8000'",
        BROKER_USERS="""'{"alice": "a@example.org"}'""",
        BROKER_CSP="\"default-src 'self'\"",
        BROKER_WEBFINGER='""',
    )

    assert (settings.from_name, settings.brand_name) == ("Acme", '"Acme" and "Sons"')
    assert (settings.listen_port, settings.users) == (8000, {"alice": "a@example.org"})
    assert (settings.csp, settings.webfinger) == ("default-src 'self'", True)
    assert caplog.messages == []


def test_a_secret_keeps_its_quotes_and_a_warning_names_them(load, caplog):
    Path("name").write_text("broker")

    settings = load(BROKER_SMTP_PASSWORD='"hunter2"', BROKER_SMTP_USERNAME_FILE='"name"')

    assert (settings.smtp_username, settings.smtp_password) == ("broker", '"hunter2"')
    assert "BROKER_SMTP_PASSWORD is wrapped in quotes" in caplog.text
    assert "hunter2" not in caplog.text


def test_other_softwares_variables_give_only_a_warning(load, caplog):
    settings = load(
        BROKER_CONFIG="config.toml",
        BROKER_DEV="true",
        BROKER_LISTEN_PROT="1",
        BROKER_PORT="tcp://10.0.0.1:80",
        BROKER_URL="amqp://guest:hunter2@queue",
    )

    assert settings == load()
    assert len(caplog.messages) == 4
    assert "did you mean BROKER_LISTEN_PORT?" in caplog.text
    assert "hunter2" not in caplog.text


def test_any_secret_may_come_from_a_file(load):
    Path("keys").write_text(f"# Newest first\n{NEW}\n{OLD}\n")
    Path("password").write_bytes("pass #word\r\n".encode("utf-16"))

    settings = load(
        'smtp_username = "u"\nsmtp_password = "replaced"\nsecret_keys_file = "keys"\n'
        '[services.f]\nsecret_file = "password"',
        BROKER_SMTP_PASSWORD_FILE="password",
    )

    assert settings.secret_keys == (NEW, OLD)
    assert settings.smtp_password == settings.services["f"].secret == "pass #word"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('secret_keys_file = "empty"', "secret_keys_file: the file is empty"),
        (f'secret_keys = ["{OLD}"]\nsecret_keys_file = "empty"', "both set"),
        ('listen_port_file = "empty"', "not a setting"),
    ],
)
def test_a_doubtful_secret_file_is_refused(load, text, words):
    Path("empty").write_text("\n")

    with pytest.raises(ConfigError, match=words):
        load(text)
