"""The text of a first settings file."""

import json
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from broker.cli.init.questions import Answers
from broker.config import Settings, parse_settings, passkey_obstacle

_FIRST_OPEN_PORT = 1024


@dataclass(frozen=True, slots=True)
class Draft:
    answers: Answers
    state_dir: Path
    """Absolute, so that the broker finds its secret from any folder."""

    @property
    def password_file(self) -> Path:
        return self.state_dir / "smtp-password"

    @property
    def site_name(self) -> str:
        host = urlsplit(self.answers.site or "").hostname or ""
        word = re.match(r"[a-z][a-z0-9-]*(?=\.|$)", host.removeprefix("www."))
        return word[0] if word and word[0] != "localhost" else "app"

    def text(self) -> str:
        answers = self.answers
        lines = [
            "# `broker doctor` checks these settings. docs/settings.md lists the others.",
            _line("public_url", answers.url),
            *self._own_port(),
            _line("state_dir", str(self.state_dir)),
            *([] if passkey_obstacle(answers.url) else [_line("passkeys", True)]),
            "",
            _line("from_address", answers.sender),
            _line("smtp_server", answers.smtp),
        ]
        if answers.smtp_user:
            lines.append(_line("smtp_username", answers.smtp_user))
            lines.append(_line("smtp_password_file", str(self.password_file)))
        if answers.site:
            lines += ["", f"[services.{self.site_name}]", _line("gate", answers.site)]
            lines.append(_line("allow", answers.allow))
            lines.append(f"# {_line('share', answers.allow)}  # Who may invite guests.")
            lines.append(f"# {_line('tokens', answers.allow)}  # Who may let in scripts or agents.")
        return "\n".join(lines) + "\n"

    def check(self) -> Settings:
        """Read the text as the broker will, though no file exists yet. Raises ConfigError."""
        values = tomllib.loads(self.text())
        if values.pop("smtp_password_file", None):
            values["smtp_password"] = self.answers.smtp_password
        return parse_settings(values)

    def _own_port(self) -> list[str]:
        """A plain URL on this machine needs no proxy, so the broker listens right there."""
        url = urlsplit(self.answers.url)
        is_local = url.scheme == "http" and url.hostname in ("localhost", "127.0.0.1")
        if is_local and url.port and url.port >= _FIRST_OPEN_PORT:
            return [_line("listen_port", url.port)]
        return []


def _line(name: str, value: object) -> str:
    # For these types, JSON is TOML.
    return f"{name} = {json.dumps(value, ensure_ascii=False)}"
