"""The one error that a bad setting raises."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches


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
    nearest = get_close_matches(word, list(known), n=1, cutoff=0.7)
    return f"did you mean {spell(nearest[0])}?" if nearest else otherwise
