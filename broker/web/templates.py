"""Reading and compiling templates: ours, and the operator's that replace them."""

import functools
import gettext
import re
from collections.abc import Callable, Container, Mapping, MutableMapping
from pathlib import Path
from types import CodeType
from typing import Any

import jinja2
from jinja2.nodes import EvalContext
from markupsafe import Markup

from broker.config import ConfigError
from broker.web.direction import Isolation, Translated, isolated
from broker.web.overrides import ORIGINAL, broken, check_overrides

_PACKAGE = Path(__file__).resolve().parents[1]
# The wheel carries the folder inside the package; a checkout has it beside the package.
BUILT_IN = next(
    folder for folder in (_PACKAGE / "templates", _PACKAGE.parent / "templates") if folder.is_dir()
)

_CACHED_MESSAGES = 1024
_INDENT = re.compile(r"^[ \t]+", re.MULTILINE)
_CODE = re.compile(r"[0-9]{6}|[13-9a-km-uw-z]{6}[ -][13-9a-km-uw-z]{6}")


class Templates:
    """Every template's source, as it is at start-up."""

    def __init__(self, overrides: Path | None) -> None:
        self._built_in = _read_folder(BUILT_IN)
        self._overrides = _read_folder(overrides) if overrides else {}
        originals = {ORIGINAL + name: source for name, source in self._built_in.items()}
        self._sources = self._built_in | self._overrides | originals

    def check_overrides(self, shared: Container[str], assets: Container[str]) -> None:
        """Raise ConfigError for a mistake that would otherwise wait for a visitor."""
        if self._overrides:
            check_overrides(
                _environment(), self._built_in, self._overrides, shared=shared, assets=assets
            )

    def load(
        self, translations: gettext.NullTranslations, shared: Mapping[str, object]
    ) -> dict[str, jinja2.Template]:
        """Every template, speaking one language and knowing the shared variables."""
        environment = _environment(_Loader(self._sources))
        environment.globals.update(shared)
        environment.install_gettext_translations(translations, newstyle=True)  # type: ignore[attr-defined]
        environment.globals.update(_translators(translations))
        return {name: environment.get_template(name) for name in self._sources}


def _translators(translations: gettext.NullTranslations) -> dict[str, Callable[..., str]]:
    """As Jinja's own, which copy the template's context and rebuild a fixed text on every call."""

    def fill(text: str, in_html: bool, values: Mapping[str, object]) -> str:
        values = {name: isolated(value) for name, value in values.items()}
        return Markup(text) % values if in_html else Translated(text % values)  # noqa: S704

    @functools.lru_cache(_CACHED_MESSAGES)
    def fixed(message: str, in_html: bool) -> str:
        return fill(translations.gettext(message), in_html, {})

    @jinja2.pass_eval_context
    def singular(place: EvalContext, message: str, /, **values: object) -> str:
        if not values:
            return fixed(message, place.autoescape)
        return fill(translations.gettext(message), place.autoescape, values)

    @jinja2.pass_eval_context
    def plural(place: EvalContext, one: str, many: str, count: int, /, **values: object) -> str:
        text = translations.ngettext(one, many, count)
        return fill(text, place.autoescape, {"num": count} | values)

    return {"_": singular, "gettext": singular, "ngettext": plural}


class _Loader(jinja2.BaseLoader):
    """Gives every language the same compiled code."""

    def __init__(self, sources: Mapping[str, str]) -> None:
        self._sources = sources

    def load(
        self,
        environment: jinja2.Environment,
        name: str,
        globals: MutableMapping[str, Any] | None = None,
    ) -> jinja2.Template:
        if name not in self._sources:
            raise jinja2.TemplateNotFound(name)
        code = _compile(name.removeprefix(ORIGINAL), self._sources[name])
        return jinja2.Template.from_code(environment, code, environment.globals)


def _environment(loader: jinja2.BaseLoader | None = None) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=loader,
        autoescape=jinja2.select_autoescape(disabled_extensions=["txt"], default=True),
        undefined=jinja2.StrictUndefined,
        extensions=["jinja2.ext.i18n", Isolation],
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        cache_size=-1,
    )
    environment.newstyle_gettext = True  # type: ignore[attr-defined]
    environment.policies["ext.i18n.trimmed"] = True
    environment.tests["code"] = _is_code
    return environment


def _is_code(text: str) -> bool:
    return _CODE.fullmatch(text) is not None


@functools.lru_cache(maxsize=256)
def _compile(name: str, source: str) -> CodeType:
    if name.endswith(".html"):
        source = _INDENT.sub("", source)
    return _environment().compile(source, name, name)


def _read_folder(folder: Path) -> dict[str, str]:
    if not folder.is_dir():
        raise ConfigError(f"templates_dir {folder} is not a folder", hint="check the path")
    sources = {}
    for path in folder.rglob("*"):
        name = path.relative_to(folder).as_posix()
        hidden = name.startswith((".", "static/")) or "/." in name
        if path.suffix in (".html", ".txt") and not hidden:
            try:
                sources[name] = path.read_text(encoding="utf-8-sig")
            except (OSError, UnicodeDecodeError) as error:
                raise broken(name, f"it cannot be read as UTF-8 text: {error}") from error
    return sources
