"""Listing, downloading, uploading and deleting, each within what the macaroon grants."""

import asyncio
import os
from collections.abc import AsyncIterable
from dataclasses import asdict
from pathlib import PurePosixPath
from urllib.parse import quote

from aiohttp import web

from broker.macaroons import Activity
from examples.fileshare.access import Access
from examples.fileshare.site import Problem, Site, wants_html
from examples.fileshare.tokens import LONGEST_LIFE

CHUNK = 256 * 1024
METHODS = ("GET", "PUT", "DELETE", "MKCOL")  # aiohttp adds HEAD to GET.


class Files:
    def __init__(self, site: Site) -> None:
        self._site, self._storage = site, site.storage

    async def serve(self, request: web.Request, access: Access) -> web.StreamResponse:
        if request.method in ("GET", "HEAD"):
            return await self._read(request, access)
        content = request.content.iter_chunked(CHUNK)
        created = await self.change(access, request.method, access.path, content)
        return web.Response(status=201 if created else 204)

    async def change(
        self,
        access: Access,
        method: str,
        path: PurePosixPath,
        content: AsyncIterable[bytes] | bytes = b"",
    ) -> bool:
        """Carry out a PUT, MKCOL or DELETE. True if something new was made."""
        place = access.grant.authorize(path, [Activity.READ_METADATA])
        kind = (await self._storage.describe(place)).kind
        access.grant.authorize(path, Activity.for_request(method, kind))
        if place == access.grant.root:
            raise Problem(403, "That is not allowed", "The top folder itself cannot be changed.")
        if method == "DELETE":
            await self._storage.delete(place)
            return False
        if not place.name.isprintable():
            raise Problem(400, "Choose another name", "A name cannot hold control characters.")
        if method == "MKCOL":
            await self._storage.make_folder(place)
        else:
            # If it was absent, DELETE was not checked: a file that appears meanwhile must stay.
            await self._storage.write(place, content, replace=kind != "absent")
        return kind == "absent"

    async def _read(self, request: web.Request, access: Access) -> web.StreamResponse:
        entry = await self._storage.describe(access.place)
        access.grant.authorize(access.path, Activity.for_request(request.method, entry.kind))
        if entry.kind == "absent":
            raise FileNotFoundError
        if entry.kind == "file":
            return await self._download(request, access.place)
        if request.method == "HEAD":
            return web.Response()  # Not even a listing's length, without LIST.
        return await self._list(request, access)

    async def _download(self, request: web.Request, place: PurePosixPath) -> web.StreamResponse:
        with await self._storage.open(place) as file:
            # Never shown in place: an uploaded page would run with our origin.
            disposition = f"attachment; filename*=UTF-8''{quote(place.name)}"
            response = web.StreamResponse(headers={"Content-Disposition": disposition})
            response.content_type = "application/octet-stream"
            response.headers["Accept-Ranges"] = "bytes"
            size = os.fstat(file.fileno()).st_size
            if part := _wanted_part(request, size):
                response.set_status(206)
                response.headers["Content-Range"] = f"bytes {part[0]}-{part[-1]}/{size}"
                file.seek(part[0])
            left = response.content_length = len(part) if part else size
            await response.prepare(request)
            while request.method == "GET" and left:
                if not (chunk := await asyncio.to_thread(file.read, min(left, CHUNK))):
                    break
                await response.write(chunk)
                left -= len(chunk)
        return response

    async def _list(self, request: web.Request, access: Access) -> web.Response:
        found = {entry.name: entry for entry in await self._storage.entries(access.place)}
        entries = [found[name] for name in access.grant.listing(access.path, found)]
        if not wants_html(request):
            return web.json_response({"entries": [asdict(entry) for entry in entries]})
        root = access.grant.root
        top = "My files" if access.owner else root.name if len(root.parts) > 2 else "Files"
        return self._site.page(
            "folder.html",
            title=access.path.name or top,
            above=[(each.name or top, access.url(each)) for each in reversed(access.path.parents)],
            entries=[
                (entry, access.url(access.path / entry.name, folder=entry.kind == "folder"))
                for entry in entries
            ],
            signed_in=access.owner,
            owner=access.grant.user.name,
            shares=self._site.ledger.open_shares(access.owner, access.path) if access.owner else {},
            share_days=LONGEST_LIFE // 86400,
        )


def _wanted_part(request: web.Request, size: int) -> range | None:
    """None means the whole file, which answers any Range that we do not serve (RFC 9110, 14.2)."""
    # We send no validator, so no If-Range can match.
    if request.method != "GET" or "Range" not in request.headers or "If-Range" in request.headers:
        return None
    try:
        part = range(size)[request.http_range]
    except ValueError:
        return None
    if not part:
        raise web.HTTPRequestRangeNotSatisfiable(headers={"Content-Range": f"bytes */{size}"})
    return part
