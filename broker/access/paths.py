"""Paths of a site, read so that no server behind the gate can take them for something else.

Grant narrowly, deny broadly: a grant must match the exact spelling, a rule matches any spelling
that some server treats as the same, and a path that servers disagree on is *ambiguous*.
"""

import re
import unicodedata
from urllib.parse import quote, unquote_to_bytes

import msgspec

MAX_URI_BYTES = 8 * 1024

# A list of a thousand shares is read whole, and a token must fit in a header.
_MAX_WRITTEN = 2048
# Normalising takes quadratic time, and no file system has longer names.
_MAX_NORMALISED = 255
_SIMPLE = re.compile(r"(?:/(?!\.)[A-Za-z0-9._~-]+(?<!\.))*/?")
_BAD_ESCAPE = re.compile(r"%(?![0-9A-Fa-f]{2})")
# Separators of some server, controls, bytes that are not UTF-8, and what would decode again.
_UNSAFE = re.compile(
    r"[/\\;\x00-\x1f\x7f-\x9f\ud800-\udfff]|%(?:[0-9A-Fa-f]{2}|[Uu][0-9A-Fa-f]{4})"
)
# Where a name ends for NTFS (`admin::$DATA`), or for a proxy that decodes and passes it on.
_END_OF_NAME = re.compile(r"(?<!:):+\$|[?#]")
_SEPARATORS = re.compile(r"[/\\;]")
_PATH_CHARACTERS = "!$&'()*+,=:@"


class Path(msgspec.Struct, frozen=True):
    segments: tuple[str, ...]
    """Decoded, in their own case."""
    folded: tuple[str, ...]
    """As the most forgiving server would read them."""
    ambiguous: bool = False

    @classmethod
    def read(cls, raw: str) -> "Path":
        """The path of a request, as it was sent, without its query."""
        if raw and _SIMPLE.fullmatch(raw):
            segments = _split(raw)
            return cls(segments, segments if raw.islower() else _split(raw.lower()))
        segments = tuple(map(_decode, _split(raw)))
        if raw.startswith("/") and not ("//" in raw or "#" in raw or _BAD_ESCAPE.search(raw)):
            folded = tuple(map(_fold, segments))
            if all(folded) and not any(map(_is_unsafe, segments)):
                return cls(segments, folded)
        pieces = _SEPARATORS.split("/".join(segments))
        return cls(segments, tuple(map(_fold, pieces)), ambiguous=True)

    @classmethod
    def parse(cls, text: str) -> "Path":
        """A path that someone wrote to name part of a site. Raises ValueError."""
        if not text.startswith("/"):
            raise ValueError("it does not begin with /")
        if len(text) > MAX_URI_BYTES:
            raise ValueError("it is too long")
        if "?" in text or "#" in text:
            raise ValueError("it has a query or a fragment")
        path = cls.read(text)
        if path.ambiguous:
            raise ValueError("servers read it in different ways")
        if len(str(path)) > _MAX_WRITTEN:
            raise ValueError("it is too long")
        return path

    def __str__(self) -> str:
        """The spelling that `parse` reads back."""
        return "/" + "/".join(quote(each, _PATH_CHARACTERS) for each in self.segments)

    @property
    def shown(self) -> str:
        """For people to read."""
        return "/" + "/".join(self.segments)

    def grants(self, other: "Path") -> bool:
        """Whether every server would place `other` at or below this path."""
        if other.ambiguous:
            return not self.segments
        return other.segments[: len(self.segments)] == self.segments

    def may_hold(self, other: "Path") -> bool:
        """Whether any server might place `other` at or below this path."""
        return other.ambiguous or other.folded[: len(self.folded)] == self.folded


ROOT = Path((), ())


class Target(msgspec.Struct, frozen=True):
    """A place that a request acts on."""

    path: Path
    write: bool = False
    whole_tree: bool = False

    def may_touch(self, guarded: Path) -> bool:
        return guarded.may_hold(self.path) or (self.whole_tree and self.path.may_hold(guarded))


class Scope(msgspec.Struct, frozen=True):
    """What a share, a token or one of its caveats allows."""

    path: Path
    write: bool

    def covers(self, target: Target) -> bool:
        return (self.write or not target.write) and self.path.grants(target.path)

    def __str__(self) -> str:
        return f"{'reading and writing' if self.write else 'reading'} {self.path}"


def is_own(path: Path) -> bool:
    """Whether it may lie under /.broker/, which the gate answers in the site's place."""
    return ".broker" in (path.folded if path.ambiguous else path.folded[:1])


def _split(raw: str) -> tuple[str, ...]:
    inner = raw.removeprefix("/").removesuffix("/")
    return tuple(inner.split("/")) if inner else ()


def _decode(segment: str) -> str:
    try:
        raw = segment.encode(errors="surrogateescape")
    except UnicodeError:
        return segment  # It keeps its surrogate, and so counts as unsafe.
    return unquote_to_bytes(raw).decode(errors="surrogateescape")


def _is_unsafe(segment: str) -> bool:
    # Normalising turns a full-width solidus, for one, into a slash.
    return bool(_UNSAFE.search(unicodedata.normalize("NFKC", segment)))


def _fold(segment: str) -> str:
    """Empty for a dot segment in any disguise, and for one that we will not read."""
    if not segment.isascii():
        if len(segment) > _MAX_NORMALISED:
            return ""
        # macOS ignores format characters. By way of upper case, the Turkish i's become ours.
        seen = "".join(each for each in segment if unicodedata.category(each) != "Cf")
        caseless = unicodedata.normalize("NFKC", seen).upper().casefold().replace("i\u0307", "i")
        segment = unicodedata.normalize("NFKC", caseless)
    segment = segment.lower()
    # Windows drops the dots and spaces that end a name.
    name = _END_OF_NAME.split(segment, maxsplit=1)[0] or segment
    return name.rstrip(". ").lstrip()
