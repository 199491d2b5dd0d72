"""Finds the mistakes in an operator's templates that would otherwise wait for a visitor."""

from collections.abc import Container, Iterator, Mapping

import jinja2
from jinja2 import meta, nodes

from broker.config import ConfigError

ORIGINAL = "default/"  # Lets an override extend the template that it replaces.

_GETTEXT = {"gettext", "ngettext", "pgettext", "npgettext"}

_Trees = Mapping[str, nodes.Template]


def check_overrides(
    environment: jinja2.Environment,
    built_in: Mapping[str, str],
    overrides: Mapping[str, str],
    *,
    shared: Container[str],
    assets: Container[str],
) -> None:
    """Raise ConfigError for the first mistake. `shared` names the variables of all templates."""
    ours = {name: environment.parse(source) for name, source in built_in.items()}
    theirs = {name: _parse(environment, name, source) for name, source in overrides.items()}
    trees = ours | theirs | {ORIGINAL + name: tree for name, tree in ours.items()}
    for name, tree in theirs.items():
        _check_references(name, tree, trees)
        _check_static_files(name, tree, assets)
        if name in ours:
            _check_variables(name, tree, ours[name], shared)
        elif not any(name in meta.find_referenced_templates(each) for each in theirs.values()):
            raise broken(name, "it replaces no template, and none includes it")
    for name, tree in (ours | theirs).items():
        for library, macro in _imported_names(tree):
            if macro not in _exported_names(library, trees):
                culprit = name if name in theirs else library
                raise broken(culprit, f"{library} lacks the macro {macro!r}, which {name} uses")


def broken(name: str, cause: str) -> ConfigError:
    return ConfigError(f"templates_dir: {name}: {cause}", hint="correct the file or remove it")


def _parse(environment: jinja2.Environment, name: str, source: str) -> nodes.Template:
    try:
        environment.compile(source, name)  # Parsing alone would not notice an unknown filter.
    except jinja2.TemplateSyntaxError as error:
        raise broken(name, f"line {error.lineno}: {error.message}") from error
    return environment.parse(source)


def _check_references(name: str, tree: nodes.Template, trees: _Trees) -> None:
    for other in filter(None, meta.find_referenced_templates(tree)):
        if other == name:
            raise broken(name, f"it refers to itself; the original is {ORIGINAL + name!r}")
        if other not in trees:
            raise broken(name, f"there is no template {other!r}")


def _check_static_files(name: str, tree: nodes.Template, assets: Container[str]) -> None:
    for call in tree.find_all(nodes.Call):
        match call:
            case nodes.Call(node=nodes.Name(name="static"), args=[nodes.Const(value=file)]):
                if file not in assets:
                    raise broken(name, f"there is no static file {file!r}")


def _check_variables(
    name: str, tree: nodes.Template, original: nodes.Template, shared: Container[str]
) -> None:
    given = sorted(each for each in _needed_names(original) if each not in shared)
    for variable in sorted(_needed_names(tree)):
        if variable not in shared and variable not in given:
            known = ", ".join(given) or "none of its own"
            raise broken(name, f"there is no variable {variable!r} (it has {known})")


def _needed_names(tree: nodes.Template) -> set[str]:
    # Jinja counts a name as undeclared in a block even if the template defines it outside.
    return meta.find_undeclared_variables(tree) - _defined_names(tree) - _GETTEXT


def _defined_names(tree: nodes.Template) -> set[str]:
    names = {node.target for node in tree.find_all(nodes.Import)}
    names.update(node.name for node in tree.find_all(nodes.Macro))
    for node in tree.find_all(nodes.FromImport):
        names.update(name if isinstance(name, str) else name[1] for name in node.names)
    for assignment in tree.find_all((nodes.Assign, nodes.AssignBlock)):
        names.update(each.name for each in assignment.find_all(nodes.Name) if each.ctx == "store")
    return names


def _exported_names(name: str, trees: _Trees) -> set[str]:
    names: set[str] = set()
    seen = set()
    while name in trees and name not in seen:
        seen.add(name)
        names |= _defined_names(trees[name])
        match trees[name].find(nodes.Extends):
            case nodes.Extends(template=nodes.Const(value=parent)):
                name = parent
    return names


def _imported_names(tree: nodes.Template) -> Iterator[tuple[str, str]]:
    """Each (template, name in it) that this template relies on."""
    libraries = {}
    for node in tree.find_all((nodes.Import, nodes.FromImport, nodes.Getattr)):
        match node:
            case nodes.Import(template=nodes.Const(value=library), target=alias):
                libraries[alias] = library
            case nodes.FromImport(template=nodes.Const(value=library), names=names):
                yield from ((library, each if isinstance(each, str) else each[0]) for each in names)
            case nodes.Getattr(node=nodes.Name(name=alias), attr=macro) if alias in libraries:
                yield libraries[alias], macro
