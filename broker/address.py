"""Email addresses in the one spelling that is compared, mailed and signed.

The steps are those of Portier's email normalisation, so that an address keeps its identity at
sites that move from one broker to the other. Forms that a mail server could read as some other
recipient (quoted local parts, comments, lists) are refused.
"""

import re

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


class InvalidAddress(ValueError):
    """The text is no usable address or domain. The message never repeats the text."""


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
