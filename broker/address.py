"""Email addresses in the one spelling that is compared, mailed and signed.

The steps are those of Portier's email normalisation, so that an address keeps its identity at
sites that move from one broker to the other. Forms that a mail server could read as some other
recipient (quoted local parts, comments, lists) are refused.

`normalize_address` is for what programs and settings give, `read_address` for what people do.
"""

import re
import unicodedata
from urllib.parse import unquote

import ada_url

MAX_ADDRESS_OCTETS = 254
MAX_LOCAL_OCTETS = 64
MAX_DOMAIN_OCTETS = 253

# Normalising can shorten text, so the limits apply to its result. This one only bounds the work.
_MAX_INPUT_CHARACTERS = 1024

_ATOM = r"[a-z0-9!#$%&'*+/=?^_`{|}~\-\x80-\U0010ffff]+"
_DOT_ATOM = re.compile(rf"{_ATOM}(?:\.{_ATOM})*")
_LABEL = r"[a-z0-9](?:[a-z0-9_-]{0,61}[a-z0-9])?"
_HOST_NAME = re.compile(rf"{_LABEL}(?:\.{_LABEL})*")
# The URL standard reads any host whose last label is a number as an IPv4 address.
_NUMBER = re.compile(r"[0-9]+|0x[0-9a-f]*")

# Unicode's Default_Ignorable_Code_Point property, then the Braille blank, the marks of ruby text,
# and what stands in for a pasted image.
_INVISIBLE = re.compile(
    "[\xad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200b-\u200f\u202a-\u202e"
    "\u2060-\u206f\u3164\ufe00-\ufe0f\ufeff\uffa0\ufff0-\ufff8\U0001bca0-\U0001bca3"
    "\U0001d173-\U0001d17a\U000e0000-\U000e0fff\u2800\ufff9-\ufffc]"
)
_BLANK = frozenset({"Zs", "Zl", "Zp", "Cc", "Cf"})
# `Bob <…>`, and Outlook's `Bob [mailto:…]`.
_AFTER_NAME = re.compile(r"(?P<name>[^<>]*?)(?:<|\[(?=mailto:))(?P<address>[^<>\[\]]*)[>\]]", re.I)
_BEFORE_NAME = re.compile(r"(?P<address>\S+)\s+\((?P<name>[^()]*)\)")
_QUOTES = ('""', "''", "()", "\u201c\u201d", "\u2018\u2019", "\u201e\u201c", "\xab\xbb")
# What keyboards and word processors put for ASCII, beyond what NFKC undoes.
_PLAIN = str.maketrans(
    dict.fromkeys("\u2018\u2019\u201b\u02b9\u02bc\u2032\xb4", "'")
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212", "-")
    | dict.fromkeys("\u3002\uff61", ".")
)


class InvalidAddress(ValueError):
    """The text is no usable address or domain. The message never repeats the text."""


class UnusualSpelling(InvalidAddress):
    """The person probably meant `plain`. `written` is what they gave, if that is an address too."""

    def __init__(self, plain: str, written: str | None) -> None:
        super().__init__("the address has a character that is probably meant as a plain one")
        self.plain = plain
        self.written = written


def read_address(text: str, *, insist: bool = False) -> str:
    """Return the normal form of an address that a person typed or pasted.

    Raises UnusualSpelling if they should be asked first, unless they `insist`; else InvalidAddress.
    """
    written = unwrap_address(text)
    address, plain = _normal_or_none(written), plain_spelling(written)
    if plain and not (insist and address):
        raise UnusualSpelling(plain, written if address else None)
    return address or normalize_address(written)


def unwrap_address(text: str) -> str:
    """The address as it was written, without the name, link or marks that a paste brought."""
    text = trim_address(trim_address(text).rstrip(".,;"))
    if found := _AFTER_NAME.fullmatch(text) or _BEFORE_NAME.fullmatch(text):
        inner = _without_scheme(trim_address(found["address"]))
        # Another address in the name's place makes this a list, or a disguise.
        if "@" not in found["name"].lower().replace(inner.lower(), ""):
            text = inner
    elif text[:1] + text[-1:] in _QUOTES:
        text = trim_address(text[1:-1])
    text = _without_scheme(text)
    # Some marks are a part of the address: a joiner can tell two domains apart.
    cleaned = without_invisibles(text)
    return cleaned if _normal_or_none(text) in (None, _normal_or_none(cleaned)) else text


def trim_address(text: str) -> str:
    """Without the spaces and invisible marks around it. Raises InvalidAddress for a long text."""
    if len(text) > _MAX_INPUT_CHARACTERS:
        raise InvalidAddress("the address is too long")
    blank = (c for c in text if unicodedata.category(c) in _BLANK or _INVISIBLE.match(c))
    return text.strip("".join(blank))


def plain_spelling(written: str) -> str | None:
    """The other address that this one becomes with ASCII for its look-alikes, if there is one."""
    if written.isascii():
        return None
    folded = ((c, unicodedata.normalize("NFKC", c)) for c in written.translate(_PLAIN))
    local, at, domain = "".join(new if new.isascii() else c for c, new in folded).rpartition("@")
    plain = without_invisibles(local) + at + domain
    return None if _normal_or_none(plain) in (None, _normal_or_none(written)) else plain


def without_invisibles(text: str) -> str:
    return _INVISIBLE.sub("", text)


def normalize_address(text: str) -> str:
    """Return the normal form of an address, or raise InvalidAddress."""
    if len(text) > _MAX_INPUT_CHARACTERS:
        raise InvalidAddress("the address is too long")
    local, separator, domain = text.rpartition("@")
    if not separator:
        raise InvalidAddress("the address has no @")
    address = f"{_normalize_local_part(local)}@{normalize_domain(domain)}"
    if len(address.encode()) > MAX_ADDRESS_OCTETS:
        raise InvalidAddress("the address is too long")
    return address


def normalize_domain(text: str) -> str:
    """Return a mail domain in lowercase ASCII, or raise InvalidAddress."""
    if not text:
        raise InvalidAddress("the domain is empty")
    if len(text) > _MAX_INPUT_CHARACTERS:
        raise InvalidAddress("the domain is too long")
    domain = text.lower() if text.isascii() else _domain_to_ascii(text)
    if len(domain) > MAX_DOMAIN_OCTETS:
        raise InvalidAddress("the domain is too long")
    if domain.startswith("[") or _NUMBER.fullmatch(domain.rpartition(".")[2]):
        raise InvalidAddress("the domain is an IP address")
    if not _HOST_NAME.fullmatch(domain):
        raise InvalidAddress("the domain is not a valid host name")
    if "." not in domain:
        raise InvalidAddress("the domain has no dot")
    return domain


def domain_of(address: str) -> str:
    """Return the domain of an address that is already in normal form."""
    _, separator, domain = address.rpartition("@")
    if not separator:
        raise InvalidAddress("the address has no @")
    return domain


def _normal_or_none(text: str) -> str | None:
    try:
        return normalize_address(text)
    except InvalidAddress:
        return None


def _without_scheme(text: str) -> str:
    scheme, _, rest = text.partition(":")
    if scheme.lower() != "mailto":
        return text
    return trim_address(unquote(rest.partition("?")[0], errors="surrogateescape"))


def _normalize_local_part(text: str) -> str:
    if not text:
        raise InvalidAddress("the part before the @ is empty")
    if "@" in text:
        raise InvalidAddress("the address has more than one @")
    local = text.lower()
    # isprintable() rules out the line breaks, spaces and invisible characters beyond ASCII.
    if not (_DOT_ATOM.fullmatch(local) and local.isprintable()):
        raise InvalidAddress("the part before the @ has a stray dot or a forbidden character")
    if len(local.encode()) > MAX_LOCAL_OCTETS:
        raise InvalidAddress("the part before the @ is too long")
    return local


def _domain_to_ascii(text: str) -> str:
    # ada-url cuts its result off at a NUL, which would turn one domain into another.
    if "\0" in text:
        raise InvalidAddress("the domain is not a valid host name")
    try:
        return ada_url.idna.encode(text).decode("ascii")
    except UnicodeError:
        raise InvalidAddress("the domain is not a valid host name") from None
