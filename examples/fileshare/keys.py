"""The service's keys, all derived from one secret that is made on first use."""

import base64
import hmac
import os
import secrets
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from broker.macaroons import BoxOpener

_SECRET_BYTES = 32


@dataclass(frozen=True)
class Keys:
    macaroons: bytes = field(repr=False)
    cookies: bytes = field(repr=False)
    tickets: bytes = field(repr=False)

    @classmethod
    def load(cls, folder: Path) -> Self:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        path, flags = folder / "secret", os.O_WRONLY | os.O_CREAT | os.O_EXCL
        with suppress(FileExistsError), os.fdopen(os.open(path, flags, 0o600), "wb") as file:
            file.write(secrets.token_bytes(_SECRET_BYTES))
        if len(secret := path.read_bytes()) != _SECRET_BYTES:
            raise OSError(f"{path} is damaged; remove it to start afresh")
        uses = (b"macaroons", b"cookies", b"tickets")
        return cls(*(hmac.digest(secret, use, "sha256") for use in uses))

    @property
    def public_key(self) -> str:
        """For the broker's `[services.NAME] public_keys`, so that its pages can name us."""
        return base64.b64encode(BoxOpener(self.tickets).public_key).decode()
