"""Absolute paths in normal form, as text.

Any holder can add a thousand caveats about a deep path, and pathlib takes time quadratic in the
depth to compare two.
"""

from ..errors import CaveatError

TOP = "/"

_MAX_LENGTH = 4096


def descend(base: str, path: str) -> str:
    """`path` below `base`, as after chroot: neither a leading slash nor `..` leads out."""
    if len(base) + len(path) > _MAX_LENGTH:
        raise CaveatError(f"a path is longer than {_MAX_LENGTH} characters")
    if "\0" in path:
        raise CaveatError("a path holds a NUL character")
    names: list[str] = []
    for name in path.split("/"):
        if name == "..":
            del names[-1:]
        elif name not in ("", "."):
            names.append(name)
    return "/".join([base.removesuffix("/"), *names]) or TOP


def is_within(path: str, base: str) -> bool:
    return path == base or path.startswith(base.removesuffix("/") + "/")


def seen_from(root: str, path: str) -> str:
    """A path within `root`, as it reads to someone whose top that is."""
    return path.removeprefix(root.removesuffix("/")) or TOP
