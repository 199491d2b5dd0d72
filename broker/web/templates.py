"""Reading, checking and compiling templates: ours, and the operator's that replace them."""

import functools
import gettext
import re
from collections.abc import Container, Iterator, Mapping, MutableMapping
from pathlib import Path
from types import CodeType
from typing import Any

import jinja2
from jinja2 import meta, nodes

from broker.config import ConfigError

_PACKAGE = Path(__file__).resolve().parents[1]
# The wheel carries the folder inside the package; a checkout has it beside the package.
BUILT_IN = next(
    folder for folder in (_PACKAGE / "templates", _PACKAGE.parent / "templates") if folder.is_dir()
)

_ORIGINAL = "default/"  # Lets an override extend the template that it replaces.
_INDENT = re.compile(r"^[ \t]+", re.MULTILINE)
_CODE = re.compile(r"[0-9]{6}|[13-9a-km-uw-z]{6}[ -][13-9a-km-uw-z]{6}")


class Templates:
    """Every template's source, as it is at start-up."""

    def __init__(self, overrides: Path | None) -> None:
        self._built_in = _read_folder(BUILT_IN)
        self._overrides = _read_folder(overrides) if overrides else {}
        originals = {_ORIGINAL + name: source for name, source in self._built_in.items()}
        self._sources = self._built_in | self._overrides | originals

    def check_overrides(self, shared: Container[str], assets: Container[str]) -> None:
        """Raise ConfigError for a mistake that would otherwise wait for a visitor."""
        included: set[str] = set()
        for name, source in self._overrides.items():
            try:
                _compile(name, source)
            except jinja2.TemplateSyntaxError as error:
                raise _broken(name, f"line {error.lineno}: {error.message}") from error
            tree = _environment().parse(source)
            self._check_variables(name, tree, shared)
            for asset in _static_files(tree):
                if asset not in assets:
                    raise _broken(name, f"there is no static file {asset!r}")
            for other in filter(None, meta.find_referenced_templates(tree)):
                if other == name:
                    raise _broken(name, f"it refers to itself; ours is {_ORIGINAL + name!r}")
                if other not in self._sources:
                    raise _broken(name, f"there is no template {other!r}")
                included.add(other)
        for name in sorted(self._overrides.keys() - self._built_in.keys() - included):
            raise _broken(name, "it replaces no template, and none includes it")

    def load(
        self, translations: gettext.NullTranslations, shared: Mapping[str, object]
    ) -> dict[str, jinja2.Template]:
        """Every template, speaking one language and knowing the shared variables."""
        environment = _environment(_Loader(self._sources))
        environment.globals.update(shared)
        environment.install_gettext_translations(translations, newstyle=True)  # type: ignore[attr-defined]
        return {name: environment.get_template(name) for name in self._sources}

    def _check_variables(self, name: str, tree: nodes.Template, shared: Container[str]) -> None:
        if name not in self._built_in:
            return
        given = _variables(_environment().parse(self._built_in[name]))
        for variable in sorted(_variables(tree) - given):
            if variable not in shared:
                known = ", ".join(sorted(each for each in given if each not in shared)) or "none"
                raise _broken(name, f"there is no variable {variable!r} (its own are: {known})")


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
        code = _compile(name.removeprefix(_ORIGINAL), self._sources[name])
        return jinja2.Template.from_code(environment, code, environment.globals)


def _environment(loader: jinja2.BaseLoader | None = None) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=loader,
        autoescape=jinja2.select_autoescape(disabled_extensions=["txt"], default=True),
        undefined=jinja2.StrictUndefined,
        extensions=["jinja2.ext.i18n"],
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
                raise _broken(name, f"it cannot be read as UTF-8 text: {error}") from error
    return sources


def _variables(tree: nodes.Template) -> set[str]:
    """The names that a template needs from its caller."""
    # Jinja counts a name as undeclared in a block even if the template defines it outside.
    own = {"gettext", "ngettext", "pgettext", "npgettext"}
    own.update(node.target for node in tree.find_all(nodes.Import))
    own.update(node.name for node in tree.find_all(nodes.Macro))
    for imported in tree.find_all(nodes.FromImport):
        own.update(name if isinstance(name, str) else name[1] for name in imported.names)
    for node in tree.body:
        if isinstance(node, nodes.Assign | nodes.AssignBlock):
            own.update(name.name for name in node.find_all(nodes.Name) if name.ctx == "store")
    return meta.find_undeclared_variables(tree) - own


def _static_files(tree: nodes.Template) -> Iterator[str]:
    for call in tree.find_all(nodes.Call):
        match call:
            case nodes.Call(node=nodes.Name(name="static"), args=[nodes.Const(value=str(name))]):
                yield name


def _broken(name: str, cause: str) -> ConfigError:
    return ConfigError(f"templates_dir: {name}: {cause}", hint="correct the file or remove it")
