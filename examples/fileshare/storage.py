"""Files under one folder, which no path or symbolic link can leave.

Every step down is opened relative to the step before and refuses to follow a link, so there is
no moment between a check and a use in which someone could swap one in.
"""

import asyncio
import os
import secrets
import stat
from collections.abc import AsyncIterable, AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import BinaryIO, Literal

MAX_FILE_SIZE = 100 * 1024 * 1024

_FOLDER = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
# Uploads wait here, beside the tree, so that nobody sees half a file.
_INCOMING = "incoming"
_TREE = "tree"

Kind = Literal["file", "folder", "absent"]


class TooLarge(Exception):
    pass


@dataclass(frozen=True, slots=True)
class Entry:
    name: str
    kind: Kind
    size: int = 0


class Storage:
    """Paths are absolute within the tree. Failures are the operating system's own OSErrors."""

    def __init__(self, folder: Path) -> None:
        self._tree, self._incoming = folder / _TREE, folder / _INCOMING
        for each in (self._tree, self._incoming):
            each.mkdir(mode=0o700, parents=True, exist_ok=True)

    async def describe(self, path: PurePosixPath) -> Entry:
        def work() -> Entry:
            with suppress(FileNotFoundError, NotADirectoryError), self._parent(path) as parent:
                return _entry(path.name or ".", parent)
            return Entry(path.name, "absent")

        return await asyncio.to_thread(work)

    async def entries(self, path: PurePosixPath) -> list[Entry]:
        def work() -> list[Entry]:
            with self._folder(path) as folder:
                names = os.listdir(folder)  # noqa: PTH208 (Path cannot list a descriptor)
                found = [_entry(name, folder) for name in names if name.isprintable()]
            present = (entry for entry in found if entry.kind != "absent")
            return sorted(present, key=lambda entry: (entry.kind == "file", entry.name.casefold()))

        return await asyncio.to_thread(work)

    async def open(self, path: PurePosixPath) -> BinaryIO:
        def work() -> BinaryIO:
            with self._parent(path) as parent:
                # Without O_NONBLOCK, a named pipe would hold this thread for ever.
                flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
                descriptor = os.open(path.name, flags, dir_fd=parent)
            if not stat.S_ISREG(os.fstat(descriptor).st_mode):
                os.close(descriptor)
                raise FileNotFoundError
            return os.fdopen(descriptor, "rb")

        return await asyncio.to_thread(work)

    async def write(
        self, path: PurePosixPath, content: bytes | AsyncIterable[bytes], *, replace: bool
    ) -> None:
        """Without `replace`, raise FileExistsError even if the file appeared a moment ago."""
        draft = self._incoming / secrets.token_hex(16)

        def publish() -> None:
            with self._parent(path) as parent:
                place = os.replace if replace else os.link
                place(draft, path.name or ".", dst_dir_fd=parent)

        try:
            with await asyncio.to_thread(draft.open, "xb") as file:
                async for chunk in _chunks(content):
                    if file.tell() + len(chunk) > MAX_FILE_SIZE:
                        raise TooLarge
                    await asyncio.to_thread(file.write, chunk)
                await asyncio.to_thread(file.flush)
            await asyncio.to_thread(publish)
        finally:
            await asyncio.to_thread(draft.unlink, missing_ok=True)

    async def make_folder(self, path: PurePosixPath) -> None:
        def work() -> None:
            with self._parent(path) as parent:
                os.mkdir(path.name or ".", dir_fd=parent)

        await asyncio.to_thread(work)

    async def delete(self, path: PurePosixPath) -> None:
        """Remove a file or an empty folder."""

        def work() -> None:
            with self._parent(path) as parent:
                kind = _entry(path.name, parent).kind
                if kind == "absent":
                    raise FileNotFoundError
                remove = os.rmdir if kind == "folder" else os.unlink
                remove(path.name, dir_fd=parent)

        await asyncio.to_thread(work)

    @contextmanager
    def _parent(self, path: PurePosixPath) -> Iterator[int]:
        if path.name == "..":
            raise FileNotFoundError
        with self._folder(path.parent) as folder:
            yield folder

    @contextmanager
    def _folder(self, path: PurePosixPath) -> Iterator[int]:
        if not path.is_absolute() or ".." in path.parts:
            raise FileNotFoundError
        folder = os.open(self._tree, _FOLDER)
        try:
            for name in path.parts[1:]:
                above, folder = folder, os.open(name, _FOLDER, dir_fd=folder)
                os.close(above)
            yield folder
        finally:
            os.close(folder)


async def _chunks(content: bytes | AsyncIterable[bytes]) -> AsyncIterator[bytes]:
    if isinstance(content, bytes):
        yield content
    else:
        async for chunk in content:
            yield chunk


def _entry(name: str, folder: int) -> Entry:
    """Links, devices and the like count as absent."""
    try:
        status = os.stat(name, dir_fd=folder, follow_symlinks=False)
    except FileNotFoundError:
        return Entry(name, "absent")
    if stat.S_ISREG(status.st_mode):
        return Entry(name, "file", status.st_size)
    return Entry(name, "folder" if stat.S_ISDIR(status.st_mode) else "absent")
