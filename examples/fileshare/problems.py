"""Every failure as a page for people, or as JSON for programs."""

import errno
from contextlib import suppress

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from broker.client import ThirdPartyError
from broker.macaroons import CaveatError, MacaroonError
from examples.fileshare.site import Problem, Site, wants_html
from examples.fileshare.storage import MAX_FILE_SIZE, TooLarge

_MISSING = (404, "There is nothing here", "No such file or folder exists.")
_TAKEN = (409, "That name is taken", "A file or folder of that name exists already.")
_BY_ERRNO = {
    errno.ENOTDIR: _MISSING,
    errno.ELOOP: _MISSING,
    errno.EEXIST: _TAKEN,
    errno.EISDIR: _TAKEN,
    errno.ENOTEMPTY: (409, "The folder is not empty", "Delete what is in it first."),
    errno.ENAMETOOLONG: (400, "Choose another name", "That name is too long."),
    errno.ENOSPC: (507, "The disk is full", "Delete something, then try again."),
}


def explaining(site: Site) -> Middleware:
    @web.middleware
    async def explain(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            _check_content_type(request)
            return await handler(request)
        except Exception as error:
            if (problem := _problem(error)) is None:
                raise
        if wants_html(request):
            response = site.page("problem.html", status=problem.status, problem=problem)
        else:
            response = web.json_response({"error": problem.detail}, status=problem.status)
        if problem.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        return response

    return explain


def _check_content_type(request: web.Request) -> None:
    """aiohttp reads it with a mail parser, which fails on some values and is slow on long ones."""
    with suppress(IndexError, ValueError):
        if len(request.headers.get("Content-Type", "")) <= 256 and request.content_type:
            return
    raise Problem(400, "That is not possible", "The Content-Type header is malformed.")


def _problem(error: Exception) -> Problem | None:
    match error:
        case Problem():
            return error
        case ThirdPartyError():
            return Problem(503, "The broker is not answering", f"{error}. Try again in a moment.")
        case CaveatError():
            return Problem(403, "That is not allowed", f"Refused: {error}.")
        case MacaroonError():
            return Problem(401, "This link or macaroon does not work", f"Refused: {error}.")
        case TooLarge():
            return Problem(413, "The file is too large", f"The limit is {MAX_FILE_SIZE >> 20} MiB.")
        case FileNotFoundError() | web.HTTPNotFound():
            return Problem(*_MISSING)
        case OSError() if error.errno in _BY_ERRNO:
            return Problem(*_BY_ERRNO[error.errno])
    return None
