"""The buttons on an owner's folder page."""

from collections.abc import AsyncIterator
from pathlib import PurePosixPath

from aiohttp import BodyPartReader, web

from examples.fileshare.access import Access
from examples.fileshare.files import CHUNK, Files
from examples.fileshare.shares import Shares
from examples.fileshare.site import Problem, Site, form_field
from examples.fileshare.tokens import DEFAULT_LIFE, mint_for


class Forms:
    def __init__(self, site: Site, files: Files, shares: Shares) -> None:
        self._site, self._files, self._shares = site, files, shares

    async def submit(self, request: web.Request, access: Access) -> web.Response:
        # Sharing mints afresh, which would free a holder from their macaroon's caveats.
        if not access.owner:
            raise Problem(403, "That is not allowed", "Only the folder's owner can do this.")
        if (await self._site.storage.describe(access.place)).kind != "folder":
            raise FileNotFoundError
        match request.query["do"]:
            case "share":
                guest = await form_field(request, "email")
                return await self._shares.make(access, access.owner, guest.strip())
            case "unshare":
                await self._site.ledger.revoke(await form_field(request, "share"), access.owner)
            case "token":
                return self._token(access, access.owner)
            case "upload":
                await self._upload(request, access)
            case "folder":
                name = (await form_field(request, "name")).strip()
                await self._files.change(access, "MKCOL", _child(access, name))
            case "delete":
                name = await form_field(request, "name")
                await self._files.change(access, "DELETE", _child(access, name))
            case _:
                raise Problem(400, "That is not possible", "There is no such action.")
        return self._site.redirect(access.url(access.path))

    def _token(self, access: Access, owner: str) -> web.Response:
        macaroon = mint_for(self._site, owner, DEFAULT_LIFE).attenuate(f"path:{access.path}")
        url = self._site.origin + access.url(access.path)
        return self._site.page("token.html", token=macaroon.serialize(), url=url, signed_in=owner)

    async def _upload(self, request: web.Request, access: Access) -> None:
        try:
            is_multipart = request.content_type == "multipart/form-data"
            part = await (await request.multipart()).next() if is_multipart else None
            if not isinstance(part, BodyPartReader) or not part.filename:
                raise ValueError
            await self._files.change(access, "PUT", _child(access, part.filename), _chunks(part))
        except ValueError:
            raise Problem(400, "No file arrived", "Choose a file, then upload it.") from None


def _child(access: Access, name: str) -> PurePosixPath:
    if "/" in name or name in (".", ".."):
        raise Problem(400, "Choose another name", "A name cannot hold a slash or be only dots.")
    return access.path / name


async def _chunks(part: BodyPartReader) -> AsyncIterator[bytes]:
    while not part.at_eof():
        yield await part.read_chunk(CHUNK)
