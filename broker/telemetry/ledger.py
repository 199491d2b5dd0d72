"""Named numbers in memory that forked workers share.

Each worker writes only its own page, so nothing is locked, and any worker can add up all pages.
A page outlives its worker: the replacement counts on from there, and no total ever falls.
"""

import mmap
from collections import defaultdict

CELLS = 4096
_NAME_BYTES = 128
_PAGE_BYTES = CELLS * (8 + _NAME_BYTES)


class Page:
    """One worker's numbers. The first cell holds how many others are in use."""

    def __init__(self) -> None:
        memory = memoryview(mmap.mmap(-1, _PAGE_BYTES))
        self.cells = memory[: CELLS * 8].cast("d")
        self._names = memory[CELLS * 8 :]

    def places(self) -> dict[str, int]:
        used = range(1, int(self.cells[0]) + 1)
        return {bytes(self._name_at(place)).rstrip(b"\0").decode(): place for place in used}

    def add(self, name: str) -> int:
        place = int(self.cells[0]) + 1
        self._name_at(place)[:] = name.encode().ljust(_NAME_BYTES, b"\0")
        # Goes last, so that a reader never sees half a name.
        self.cells[0] = place
        return place

    def _name_at(self, place: int) -> memoryview:
        return self._names[place * _NAME_BYTES : (place + 1) * _NAME_BYTES]


class Ledger:
    """Make it before forking."""

    def __init__(self, workers: int = 1) -> None:
        self.pages = tuple(Page() for _ in range(workers))

    def totals(self) -> dict[str, float]:
        totals: defaultdict[str, float] = defaultdict(float)
        for page in self.pages:
            for name, place in page.places().items():
                totals[name] += page.cells[place]
        return totals
