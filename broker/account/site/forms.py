"""Reading the Share and Token forms."""

import re
from dataclasses import dataclass
from urllib.parse import quote

import msgspec

from broker.access import Denied, Path, Scope, Site, Target, Visitor, admit
from broker.access.paths import is_own
from broker.address import InvalidAddress, UnusualSpelling, read_address
from broker.config import origin_of
from broker.web import Params, Refusal, bad_request

USUAL_DAYS = 7
MAX_LABEL = 100
MAX_LINK = 2000

_URL = re.compile(r"(?P<origin>https?://[^/?#\\]*)(?P<rest>.*)", re.IGNORECASE | re.DOTALL)
_END_OF_PATH = re.compile(r"[?#]")
# No brackets or braces, which curl would expand.
_KEPT_IN_LINKS = "%/?#!$&'()*+,;=:@"


class Typed(msgspec.Struct, frozen=True):
    """A form as it was filled in, and as it comes back if it is refused."""

    guest: str = ""
    label: str = ""
    path: str = ""
    access: str = "read"
    days: str = ""
    questioned: str = ""
    """The guest whose spelling was asked about. Sent again unchanged, it stands."""
    whole_site: str = ""
    """Likewise a link that looks like one page, but covers them all."""

    @classmethod
    def of(cls, params: Params) -> "Typed":
        if params.get("access", "read") not in ("read", "write"):
            raise bad_request("access must be read or write")
        return cls(
            **{name: params[name].strip() for name in cls.__struct_fields__ if name in params}
        )


class MaybeMisspelt(Refusal):
    def __init__(self, unusual: UnusualSpelling) -> None:
        super().__init__("unusual_spelling" if unusual.written else "misspelt", str(unusual))
        self.plain = unusual.plain


@dataclass(frozen=True, slots=True)
class Terms:
    """What both forms ask for."""

    scope: Scope
    link: str
    """What followed the site's origin, with its trailing slash, query and fragment."""
    days: int


def usual_days(site: Site) -> int:
    return min(USUAL_DAYS, site.max_days)


def read_terms(site: Site, typed: Typed) -> Terms:
    link = _link(site, typed.path)
    terms = Terms(Scope(_path(link), typed.access == "write"), link, _days(site, typed.days))
    if link.startswith(("/?", "/#")) and typed.path != typed.whole_site:
        raise Refusal("whole_site", "a query or fragment limits nothing, so path is the whole site")
    return terms


def read_guest(typed: Typed) -> str:
    try:
        return read_address(typed.guest, insist=typed.guest == typed.questioned)
    except UnusualSpelling as unusual:
        raise MaybeMisspelt(unusual) from None
    except InvalidAddress as error:
        raise Refusal("invalid_address", f"guest is not an email address: {error}") from None


def read_label(typed: Typed) -> str:
    label = " ".join(typed.label.split())
    if not 0 < len(label) <= MAX_LABEL:
        raise Refusal("invalid_label", f"label must have from 1 to {MAX_LABEL} characters")
    return label


def is_barred(site: Site, visitor: Visitor, terms: Terms, now: float) -> bool:
    """Whether the gate would refuse the very thing that was asked for."""
    try:
        admit(site, visitor, [Target(terms.scope.path, terms.scope.write)], now)
    except Denied:
        return True
    return False


def _link(site: Site, text: str) -> str:
    """Not by a URL parser, which would resolve `/docs/..` and so grant the whole site."""
    scheme, _, host = site.origin.partition("://")
    if text.lower().partition("/")[0] == host:
        text = f"{scheme}://{text}"
    if url := _URL.fullmatch(text):
        if not _is_origin(url["origin"], site):
            raise Refusal("other_site", f"path is a URL outside {site.origin}")
        text = url["rest"] if url["rest"].startswith(("/", "\\")) else "/" + url["rest"]
    link = quote(text, _KEPT_IN_LINKS)
    if len(link) > MAX_LINK:
        raise Refusal("long_path", f"path is over {MAX_LINK} characters")
    return link


def _is_origin(text: str, site: Site) -> bool:
    try:
        return origin_of(text) == site.origin
    except ValueError:
        return False


def _path(link: str) -> Path:
    written = _END_OF_PATH.split(link, maxsplit=1)[0]
    # `/docs/*` would grant only a file named *.
    if not written.startswith("/") or written.endswith("*"):
        raise Refusal("invalid_path", "path must begin with /, and has no wildcards")
    try:
        path = Path.parse(written)
    except ValueError as error:
        raise Refusal("ambiguous_path", f"path will not do, as {error}") from None
    if is_own(path):
        raise Refusal("invalid_path", "paths under /.broker/ never reach the site")
    return path


def _days(site: Site, text: str) -> int:
    try:
        days = int(text) if text else usual_days(site)
    except ValueError:
        days = 0
    if not 0 < days <= site.max_days:
        raise Refusal("invalid_days", f"days must be from 1 to {site.max_days}")
    return days
