"""Times as a reader of each language writes them."""

from datetime import datetime

from babel import Locale, UnknownLocaleError
from babel.dates import format_date

from broker.web.languages import SOURCE_LANGUAGE


class Dates:
    """Loads the language's data when built, so that no request reads a file."""

    def __init__(self, language: str) -> None:
        try:
            self._locale = Locale.parse(language, sep="-")
        except (UnknownLocaleError, ValueError):
            self._locale = Locale(SOURCE_LANGUAGE)
        self._pattern = self._locale.date_formats["medium"]

    def __call__(self, time: datetime) -> str:
        """`time` is in UTC. Without a script, a page cannot know its reader's zone."""
        return f"{format_date(time, self._pattern, self._locale)}, {time:%H:%M}\xa0UTC"
