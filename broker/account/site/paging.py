"""Which of an owner's shares a page shows: there may be a thousand."""

import math
from collections.abc import Sequence

import msgspec

from broker.access import Share
from broker.web import Params

PAGE_SIZE = 50


class Paging(msgspec.Struct, frozen=True):
    search: str
    page: int
    pages: int
    total: int
    """Of all shares, whatever the search."""
    searchable: bool


def page_of(shares: Sequence[Share], params: Params) -> tuple[list[Share], Paging]:
    """The newest come first. A search looks at the guest and the path."""
    search = params.get("search", "").strip()
    wanted = search.casefold()
    found = [
        each
        for each in reversed(shares)
        if not wanted or wanted in f"{each.guest} {each.scope.path.shown}".casefold()
    ]
    pages = max(1, math.ceil(len(found) / PAGE_SIZE))
    try:
        page = min(max(1, int(params.get("page", "1"))), pages)
    except ValueError:
        page = 1
    paging = Paging(search, page, pages, len(shares), bool(search) or len(shares) > PAGE_SIZE / 5)
    return found[(page - 1) * PAGE_SIZE : page * PAGE_SIZE], paging
