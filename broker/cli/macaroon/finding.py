"""Finding a token in whatever it was saved in or pasted from.

The library reads a token as it is sent. People also have it in quotes, URLs, settings files, mail
and other products' credentials. Nothing is guessed: damage, or a second token, is an error.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import unquote

from broker.cli.macaroon.files import as_text
from broker.macaroons import Bundle, FormatError, Macaroon, Scheme, bind, parse_bundle
from broker.macaroons.wire import from_base64

# Long enough to be a token, or what a line end has left of a bundle's next one.
_WORD = re.compile(r"(?:mack\.v1\.)?[\w+/-]{40,}=*|(?<=[\w+/=-]{4},)[\w+/-]+", re.ASCII)
_TOKEN_START = re.compile(r"Ag[EI]|MD[A-Z]|fm2_|mack\.v1\.|pypi-")
_JSON_START = re.compile(r'\{\s*"|\A"(?=\[?\{\\")')  # An object, or a string that holds one.
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_HEX_SEPARATOR = re.compile(r"\A\s*0x|[\s:]")
# A line end inside a token, with what mail, YAML and shells put around it.
_WRAP = re.compile(
    r"(?<=[\w+/=,-]{20})[ \t]*\\?\n[> \t]*(?=[\w+/=,-]+[ \t\\\"'`]*$)", re.ASCII | re.MULTILINE
)
# Snapcraft saves its discharge unbound, in either of its two kinds of file.
_UNBOUND = re.compile(r'"d"\s*:|^unbound_discharge\s*=', re.MULTILINE)


def find_bundle(data: bytes, scheme: Scheme) -> Bundle:
    try:
        return parse_bundle(data, scheme=scheme)
    except FormatError as error:
        failure = error
    text = as_text(data).replace("\r\n", "\n")
    # An editor may end even a binary token with a line end.
    trimmed = data.removesuffix(b"\n"), data.removesuffix(b"\r\n")
    for plain in (text, _HEX_SEPARATOR.sub("", text), *trimmed):
        with suppress(FormatError):
            return parse_bundle(plain, scheme=scheme)
    damage = None
    for form in (text, _WRAP.sub("", text)):
        try:
            if found := list(_in_text(form, scheme)):
                return _as_bundle(found)
        except FormatError as error:
            damage = damage or error
        except RecursionError:
            break
    raise damage or failure


def _in_text(text: str, scheme: Scheme) -> Iterator[Macaroon]:
    document, rest = _split_json(text)
    found = list(_in_json(document, scheme))
    words = _WORD.findall(_INVISIBLE.sub("", unquote(rest)))
    found += [each for word in words for each in _in_word(word, scheme)]
    if found and _UNBOUND.search(text):
        unbound = _as_bundle(found)
        found = _members(bind(unbound.root, *unbound.discharges))
    yield from found


def _split_json(text: str) -> tuple[object, str]:
    """The JSON values in a text, and the text around them."""
    values, rest, at = [], [], 0
    while start := _JSON_START.search(text, at):
        try:
            value, end = json.JSONDecoder().raw_decode(text, start.start())
        except ValueError:
            raise FormatError("the JSON is malformed or cut short") from None
        values.append(value)
        rest.append(text[at : start.start()])
        at = end
    return values, " ".join([*rest, text[at:]])


def _in_json(value: object, scheme: Scheme) -> Iterator[Macaroon]:
    if isinstance(value, str):
        yield from _in_text(value, scheme)
    elif isinstance(value, dict) and value.keys() & {"s64", "signature"}:
        yield from _members(parse_bundle(json.dumps(value), scheme=scheme))
    elif isinstance(value, (dict, list)):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _in_json(each, scheme)


def _in_word(word: str, scheme: Scheme) -> list[Macaroon]:
    try:
        return _members(parse_bundle(word, scheme=scheme))
    except FormatError as error:
        failure = error
    if "/" in word:  # It may be one step of a URL's path.
        with suppress(FormatError):
            if found := list(_in_text(word.replace("/", " "), scheme)):
                return found
    if _TOKEN_START.match(word):
        raise failure
    try:
        decoded = from_base64(word).decode()  # Whole credential files travel as base64.
    except (FormatError, UnicodeDecodeError):
        return []
    return list(_in_text(decoded, scheme))


def _members(bundle: Bundle) -> list[Macaroon]:
    return [bundle.root, *bundle.discharges]


def _as_bundle(found: list[Macaroon]) -> Bundle:
    macaroons = list(dict.fromkeys(found))
    tickets = {caveat.id for each in macaroons for caveat in each.third_party_caveats}
    roots = [each for each in macaroons if each.identifier not in tickets]
    if len(roots) != 1:
        raise FormatError(f"the text holds {len(roots)} different tokens; give one of them")
    return Bundle(roots[0], tuple(each for each in macaroons if each is not roots[0]))
