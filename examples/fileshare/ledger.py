"""Which share links were made, and which were taken back. No link itself is kept."""

import asyncio
import os
from collections.abc import Callable
from pathlib import Path, PurePosixPath

import msgspec


class Share(msgspec.Struct, frozen=True):
    owner: str
    folder: str
    guest: str
    expires: float
    revoked: bool = False


class Ledger:
    """By each link's `revocation_id`. An entry goes once its macaroon has expired."""

    def __init__(self, folder: Path, clock: Callable[[], float]) -> None:
        self._file, self._clock, self._writing = folder / "shares.json", clock, asyncio.Lock()
        saved = self._file.read_bytes() if self._file.exists() else b"{}"
        self._shares = msgspec.json.decode(saved, type=dict[str, Share])

    def any_revoked(self, ids: list[str]) -> bool:
        return any(self._shares[id].revoked for id in ids if id in self._shares)

    def open_shares(self, owner: str, folder: PurePosixPath) -> dict[str, Share]:
        return {
            id: share
            for id, share in self._alive().items()
            if (share.owner, share.folder, share.revoked) == (owner, str(folder), False)
        }

    async def revoke(self, id: str, owner: str) -> None:
        share = self._shares.get(id)
        if share is None or share.owner != owner:
            raise FileNotFoundError
        await self.put(id, msgspec.structs.replace(share, revoked=True))

    async def put(self, id: str, share: Share) -> None:
        async with self._writing:
            shares = self._alive() | {id: share}
            await asyncio.to_thread(self._write, msgspec.json.encode(shares))
            self._shares = shares

    def _alive(self) -> dict[str, Share]:
        now = self._clock()
        return {id: share for id, share in self._shares.items() if now < share.expires}

    def _write(self, content: bytes) -> None:
        with (draft := self._file.with_suffix(".draft")).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._file)
