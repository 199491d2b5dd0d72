"""However a server reads a path, a grant never covers too much, and a rule never too little."""

import posixpath
import re
import unicodedata
from urllib.parse import unquote

from broker.access import Path
from tests.fuzz import as_text

SEEDS = [
    b"/public/a.txt",
    b"/Admin/caf%C3%A9",
    b"/admin./a%20b/",
    b"/public/100%25",
    "/publ\u0131c/\uff41dmin".encode(),
    b"/admin::$DATA",
]
PUBLIC, ADMIN = Path.parse("/public"), Path.parse("/admin")


def readings(raw):
    """What servers of several habits take the path for."""
    found = {raw}
    for habit in (
        lambda path: path.partition("#")[0],
        lambda path: re.sub(r";[^/]*", "", path),
        unquote,
        unquote,
        lambda path: unicodedata.normalize("NFKC", path),
        lambda path: path.replace("\\", "/"),
        lambda path: path.partition("\0")[0],
    ):
        found |= set(map(habit, found))
    return {posixpath.normpath("/" + each.lstrip("/")) + "/" for each in found}


def check(data):
    raw = as_text(data).partition("?")[0]
    path = Path.read(raw)
    for reading in readings(raw):
        assert reading.startswith("/public/") or not PUBLIC.grants(path), reading
        assert ADMIN.may_hold(path) or not re.match(r"/admin[. ]*/", reading, re.I), reading
    if not path.ambiguous:
        assert Path.read(str(path)) == path
    return not path.ambiguous
