"""What a dCache macaroon may be used for, and which of it an HTTP request needs."""

from enum import StrEnum
from typing import Literal


class Activity(StrEnum):
    """A name in an `activity:` caveat."""

    READ_METADATA = "READ_METADATA"
    UPDATE_METADATA = "UPDATE_METADATA"
    LIST = "LIST"
    DOWNLOAD = "DOWNLOAD"
    MANAGE = "MANAGE"
    UPLOAD = "UPLOAD"
    DELETE = "DELETE"

    @classmethod
    def for_request(
        cls,
        method: str,
        target: Literal["file", "folder", "absent"],
        *,
        transfer: Literal["pull", "push"] | None = None,
        overwrites: bool = False,
    ) -> frozenset["Activity"]:
        """All that an HTTP or WebDAV request needs, given what its path names now.

        `transfer` is the direction of a COPY from or to another server. `overwrites` says that
        the destination of a local COPY or MOVE exists. An unknown method needs every activity.
        """
        replacing = {cls.DELETE} if overwrites else set()
        match method, target:
            case "GET" | "PROPFIND", "folder":
                needed = {cls.LIST, cls.READ_METADATA}
            case "HEAD" | "PROPFIND", _:
                needed = {cls.READ_METADATA}
            case "GET", _:
                needed = {cls.DOWNLOAD}
            case "PUT", "absent":
                needed = {cls.UPLOAD}
            case "PUT", _:
                needed = {cls.UPLOAD, cls.DELETE}
            case "DELETE", _:
                needed = {cls.DELETE}
            case "PROPPATCH", _:
                needed = {cls.UPDATE_METADATA}
            case "MKCOL" | "MOVE", _:
                needed = {cls.MANAGE} | replacing
            case "COPY", _ if transfer == "push":
                needed = {cls.DOWNLOAD}
            case "COPY", _ if transfer == "pull":  # Here the path is the destination.
                needed = {cls.UPLOAD} if target == "absent" else {cls.UPLOAD, cls.DELETE}
            case "COPY", _:
                needed = {cls.UPLOAD, cls.DOWNLOAD} | replacing
            case _:
                needed = set(cls)
        return frozenset(needed)
