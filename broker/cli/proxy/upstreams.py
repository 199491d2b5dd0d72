"""What stands behind a site: an app's server, or a folder that the proxy serves itself."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from broker.config import Settings

_SERVER = re.compile(
    r"(?:(?P<scheme>https?)://)?(?P<host>[a-z0-9_][a-z0-9._-]*|\[[0-9a-f:.]+\])"
    r"(?::(?P<port>[0-9]{1,5}))?/?",
    re.IGNORECASE | re.ASCII,
)
# One proxy or another reads these as its own syntax, even between quotes.
_SYNTAX = re.compile(r'["\\${}]')
_MAX_PORT = 65_535


@dataclass(frozen=True, slots=True)
class Upstream:
    url: str = ""
    folder: str = ""


def read_upstreams(given: Iterable[str], settings: Settings) -> dict[str, Upstream]:
    """From each NAME=URL. Raises ValueError."""
    names = [site.name for site in settings.sites]
    upstreams = {}
    for text in given:
        name, _, place = map(str.strip, text.partition("="))
        if not place:
            raise ValueError(f"--upstream takes NAME=URL, not {text!r}")
        if name not in names:
            known = f"the sites are {', '.join(names)}" if names else "no service has a gate"
            raise ValueError(f"there is no site {name!r}; {known}")
        if name in upstreams:
            raise ValueError(f"--upstream names {name} twice")
        is_folder = place.startswith(("/", ".", "file:///"))
        upstreams[name] = _folder(place) if is_folder else _server(place)
    return upstreams


def _folder(place: str) -> Upstream:
    folder = str(Path(place.removeprefix("file://")).absolute())
    if _SYNTAX.search(folder) or not folder.isprintable():
        raise ValueError(f"a proxy would misread the folder {folder!r}; give it a plainer name")
    return Upstream(folder=folder)


def _server(place: str) -> Upstream:
    # With a path here, the app would get other paths than those that the gate has judged.
    found = _SERVER.fullmatch(place)
    if not (
        found
        and (found["scheme"] or found["port"])
        and not found["host"].isdigit()
        and 0 < int(found["port"] or 1) <= _MAX_PORT
    ):
        raise ValueError(
            f"{place!r} is neither a URL without a path, like http://127.0.0.1:8080,"
            " nor a folder, like /srv/wiki or ./wiki"
        )
    port = f":{found['port']}" if found["port"] else ""
    return Upstream(url=f"{found['scheme'] or 'http'}://{found['host']}{port}".lower())
