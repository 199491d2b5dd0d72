"""What a dCache macaroon allows, once its caveats are combined."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePosixPath

from ..errors import CaveatError, quoted
from .activities import Activity
from .paths import TOP, descend, is_within

# What a parent of the visible path allows: enough to find the way down.
_ON_THE_WAY = frozenset({Activity.READ_METADATA, Activity.LIST})


@dataclass(frozen=True, slots=True)
class DCacheUser:
    """Whose rights the macaroon lends: its `id:` caveat."""

    uid: int
    gids: tuple[int, ...]
    name: str


@dataclass(frozen=True, slots=True)
class DCacheGrant:
    """The result of `clear_dcache`. Ask `authorize` before touching any path.

    `root` is a path of the service's own namespace. `path` and `home` are as the holder sees them,
    below that root. Any holder can move `home`, so it is a place to start and never a permission.
    """

    user: DCacheUser
    issuer_id: str
    root: PurePosixPath
    path: PurePosixPath
    home: PurePosixPath
    activities: frozenset[Activity]
    expires: float | None

    def authorize(self, path: str | PurePosixPath, needed: Iterable[Activity]) -> PurePosixPath:
        """The service's own path for the one in a request, or CaveatError.

        The path must be percent-decoded already. Symbolic links are the caller's to refuse.
        """
        needed = frozenset(needed)
        if lacking := needed - self.activities:
            raise CaveatError(f"the macaroon does not allow {', '.join(sorted(lacking))}")
        asked, visible = descend(TOP, str(path)), str(self.path)
        on_the_way = is_within(visible, asked) and needed <= _ON_THE_WAY
        if not is_within(asked, visible) and not on_the_way:
            raise CaveatError(f"the macaroon does not reach {quoted(asked)}")
        return PurePosixPath(descend(str(self.root), asked))

    def listing(self, folder: str | PurePosixPath, names: Iterable[str]) -> list[str]:
        """Those of a folder's names that the holder may see; CaveatError if it may not list."""
        self.authorize(folder, [Activity.LIST])
        asked = descend(TOP, str(folder))
        if is_within(asked, str(self.path)):
            return list(names)
        way_down = self.path.parts[len(PurePosixPath(asked).parts)]
        return [name for name in names if name == way_down]
