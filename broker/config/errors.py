"""The one error that a bad setting raises."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches

# Other programs' names, which spelling alone would match with the wrong setting.
_MEANT = {
    "host": "listen_ip",
    "port": "listen_port",
    "smtp_host": "smtp_server",
    "smtp_port": "smtp_server",
    "smtp_user": "smtp_username",
    "client_secret": "secret",
}


class ConfigError(Exception):
    """A setting cannot be used. The message names it; the hint says what to do about it.

    `str()` joins both into one line. Neither holds a secret.
    """

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message, hint)
        self.message = message
        self.hint = hint

    def __str__(self) -> str:
        return f"{self.message}; {self.hint}" if self.hint else self.message


def suggest(
    word: str, known: Iterable[str], otherwise: str, spell: Callable[[str], str] = str
) -> str:
    """Return a hint that offers the known word nearest to a mistyped one."""
    names = list(known)
    if _MEANT.get(word) in names:
        word = _MEANT[word]
    nearest = get_close_matches(word, names, n=1, cutoff=0.7)
    return f"did you mean {spell(nearest[0])}?" if nearest else otherwise
