"""Times as a reader of each language writes them.

Not through Babel: its data takes 10 MiB for our languages, or blocks a request while it loads.
"""

from datetime import datetime

_DAYS = {"en": "%b %-d, %Y", "de": "%d.%m.%Y", "es": "%d/%m/%Y", "fr": "%d/%m/%Y", "nl": "%d-%m-%Y"}
_ISO_8601 = "%Y-%m-%d"


def write_time(language: str, time: datetime) -> str:
    """`time` is in UTC. Without a script, a page cannot know its reader's zone."""
    return f"{time:{_DAYS.get(language, _ISO_8601)}}, {time:%H:%M}\xa0UTC"
