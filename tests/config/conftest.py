import pytest

from broker.config import ConfigError, load_settings, parse_settings

REQUIRED = {
    "public_url": "https://login.example.com",
    "from_address": "login@example.com",
    "smtp_server": "localhost",
}


@pytest.fixture
def parse():
    """The settings for these values, on top of the required ones."""
    return lambda **values: parse_settings({**REQUIRED, **values})


@pytest.fixture
def refusal(parse):
    """The line that an operator reads when these values are refused."""

    def refuse(**values):
        with pytest.raises(ConfigError) as raised:
            parse(**values)
        assert raised.value.hint
        (line,) = str(raised.value).splitlines()
        return line

    return refuse


@pytest.fixture
def load(tmp_path, monkeypatch):
    """The settings for a file with the required values and this text, and these variables."""
    monkeypatch.chdir(tmp_path)

    def load(text="", /, **environ):
        required = "".join(f'{name} = "{value}"\n' for name, value in REQUIRED.items())
        (tmp_path / "config.toml").write_text(required + text, encoding="utf-8")
        return load_settings(tmp_path / "config.toml", environ)

    return load
