"""Translations, and the choice of one for a visitor."""

import functools
import gettext
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from babel.core import UnknownLocaleError
from babel.messages.catalog import Message
from babel.messages.mofile import write_mo
from babel.messages.pofile import PoFileError, read_po

from broker.config import ConfigError

SOURCE_LANGUAGE = "en"

_MAX_PREFERENCES = 256  # Characters read of a visitor's list; browsers send far fewer.
_CACHED_CHOICES = 512
_TAG = re.compile(r"[a-z]{2,3}(-[a-z0-9]{2,8})*")
_PREFERENCE = re.compile(r"\s*([a-z0-9_-]+)\s*(?:;\s*q\s*=\s*([01](?:\.[0-9]*)?)\s*)?")
_PLACEHOLDER = re.compile(r"%(?:%|\(\w+\)s)?")


class Languages:
    """The catalogs in each folder's `locales`; a later folder's messages win."""

    def __init__(self, folders: Iterable[Path]) -> None:
        self.translations = {SOURCE_LANGUAGE: gettext.NullTranslations()}
        for folder in folders:
            for path in sorted(folder.glob("locales/[!.]*.po")):
                language, catalog = _read_catalog(path)
                if earlier := self.translations.get(language):
                    catalog.add_fallback(earlier)
                self.translations[language] = catalog
        self._first_known = functools.lru_cache(_CACHED_CHOICES)(self._find)

    def choose(self, locales: str, accept_language: str) -> str:
        """The first language we have of OpenID's `ui_locales`, else of the browser's."""
        return self._first_known(locales[:_MAX_PREFERENCES], accept_language[:_MAX_PREFERENCES])

    def _find(self, locales: str, accept_language: str) -> str:
        for tag in _wanted(locales, accept_language):
            while tag:
                if tag in self.translations:
                    return tag
                tag = tag.rpartition("-")[0]
        return SOURCE_LANGUAGE


def _wanted(locales: str, accept_language: str) -> Iterator[str]:
    yield from locales.lower().replace("_", "-").split()
    entries = accept_language.lower().split(",")
    weighted = [
        (float(found[2] or 1), found[1]) for found in map(_PREFERENCE.fullmatch, entries) if found
    ]
    for weight, tag in sorted(weighted, key=lambda entry: -entry[0]):
        if weight > 0:
            yield tag.replace("_", "-")


def _read_catalog(path: Path) -> tuple[str, gettext.NullTranslations]:
    language = path.stem.lower().replace("_", "-")
    if not _TAG.fullmatch(language):
        raise ConfigError(
            f"templates_dir: {path} is not named for a language",
            hint="name it like it.po or pt-BR.po",
        )
    try:
        compiled = _compile(path.read_text(encoding="utf-8-sig"))
        return language, gettext.GNUTranslations(io.BytesIO(compiled))
    except (OSError, ValueError, LookupError, PoFileError, UnknownLocaleError) as error:
        raise ConfigError(
            f"templates_dir: cannot use {path}: {error}",
            hint="correct the catalog and save it as UTF-8",
        ) from error


@functools.lru_cache(maxsize=64)
def _compile(source: str) -> bytes:
    catalog = read_po(io.StringIO(source), abort_invalid=True)
    catalog.charset = "utf-8"
    catalog.fuzzy = False  # Or the header, which holds the plural rule, would be left out.
    for message in catalog:
        if message.id and not message.fuzzy:
            _check_placeholders(message)
    compiled = io.BytesIO()
    write_mo(compiled, catalog)
    return compiled.getvalue()


def _check_placeholders(message: Message) -> None:
    """A translation that cannot be filled in would fail only when somebody needs its page."""
    originals = _forms(message.id)
    known = {"%%", *_PLACEHOLDER.findall(" ".join(originals))}
    if not known.issuperset(_PLACEHOLDER.findall(" ".join(_forms(message.string or "")))):
        raise ValueError(
            f"the translation of {originals[0]!r} has an unknown placeholder or a stray %"
        )


def _forms(text: str | Iterable[str]) -> list[str]:
    return [text] if isinstance(text, str) else list(text)
