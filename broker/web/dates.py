"""Times as a reader of each language writes them."""

from datetime import datetime

from babel import Locale, UnknownLocaleError
from babel.dates import format_date

from broker.web.languages import SOURCE_LANGUAGE


class Dates:
    """Babel loads a language's data for its first date: all of ours would take 10 MiB."""

    def __init__(self, language: str) -> None:
        try:
            self._locale = Locale.parse(language, sep="-")
        except (UnknownLocaleError, ValueError):
            self._locale = Locale(SOURCE_LANGUAGE)

    def __call__(self, time: datetime) -> str:
        """`time` is in UTC. Without a script, a page cannot know its reader's zone."""
        return f"{format_date(time, 'medium', self._locale)}, {time:%H:%M}\xa0UTC"
