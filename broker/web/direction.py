"""Keeps a value from reordering the words around it, in every page and mail.

Titles, purposes and addresses come from strangers, and a person judges by them. No template has
to ask for this: `Isolation` rewrites each `{{ … }}` as the template is compiled.
"""

import re
import unicodedata
from collections.abc import Iterable

import jinja2
from jinja2.ext import Extension
from jinja2.lexer import Token, TokenStream
from markupsafe import Markup

# Unicode's Bidi_Control property.
_CONTROLS = re.compile("[\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]")
# The end of a paragraph ends an isolate too (Unicode Standard Annex 9, rule X8).
_PARAGRAPH = re.compile("[^\n\r\x1c-\x1e\x85\u2029]+")
_RIGHT_TO_LEFT = frozenset({"R", "AL", "AN"})


class Translated(str):
    """A catalog's plain text, whose values have been isolated already."""

    __slots__ = ()


def isolated(value: object) -> object:
    """Text without its direction controls, and set apart if any of it runs right to left."""
    if not isinstance(value, str) or value.isascii() or isinstance(value, Markup | Translated):
        return value
    text = _CONTROLS.sub("", value)
    if _RIGHT_TO_LEFT.isdisjoint(map(unicodedata.bidirectional, text)):
        return text
    return _PARAGRAPH.sub("\u2068\\g<0>\u2069", text)


class Isolation(Extension):
    """Attributes are left alone: what a form carries has to come back exactly."""

    def __init__(self, environment: jinja2.Environment) -> None:
        super().__init__(environment)
        environment.filters["isolated"] = isolated

    def filter_stream(self, stream: TokenStream) -> Iterable[Token]:
        is_html, in_tag, in_message = not (stream.name or "").endswith(".txt"), False, False
        previous = None
        for token in stream:
            if token.type == "data" and is_html:
                opened, closed = token.value.rfind("<"), token.value.rfind(">")
                in_tag = in_tag if opened == closed else opened > closed
            elif previous == "block_begin" and token.test_any("name:trans", "name:endtrans"):
                in_message = token.value == "trans"  # Its values go through gettext.
            is_shown = not (in_tag or in_message)
            if token.type == "variable_end" and is_shown:
                yield Token(token.lineno, "rparen", ")")
                yield Token(token.lineno, "pipe", "|")
                yield Token(token.lineno, "name", "isolated")
            yield token
            if token.type == "variable_begin" and is_shown:
                yield Token(token.lineno, "lparen", "(")
            previous = token.type
