"""Requests that a browser makes ahead of time, for a page that nobody may ever open."""

import re

from aiohttp import web

from broker.web.refusals import Refusal

# The Fetch standard's header, then those of older Chromium, Safari and Firefox.
_HEADERS = ("Sec-Purpose", "Purpose", "X-Purpose", "X-Moz")
_AHEAD = re.compile("prefetch|prerender|preview|instant", re.IGNORECASE)


def refuse_prefetch(request: web.Request) -> None:
    """Call this before a GET spends or sends anything.

    A browser throws a refused prefetch away, and asks again when the person really comes.
    """
    for name in _HEADERS:
        if any(_AHEAD.search(value) for value in request.headers.getall(name, ())):
            raise Refusal("prefetch", "this page is not to be fetched in advance", status=403)
