"""Mail for `broker serve --dev`: shown, never sent."""

import asyncio
import contextlib
from collections import deque

from broker.mail.base import Mail

_KEPT = 50
_PRINT_SECONDS = 1


class DevInbox:
    def __init__(self) -> None:
        self.mails: deque[Mail] = deque(maxlen=_KEPT)
        """The latest mails, oldest first."""
        self._printing: asyncio.Future[None] | None = None

    async def send(self, mail: Mail) -> None:
        self.mails.append(mail)
        # A terminal that takes no output holds up one thread at most, and no login.
        await self.close()
        if self._printing is None or self._printing.done():
            self._printing = asyncio.get_running_loop().run_in_executor(None, _show, mail)
            await self.close()

    async def close(self) -> None:
        if self._printing is not None:
            await asyncio.wait([self._printing], timeout=_PRINT_SECONDS)


def _show(mail: Mail) -> None:
    text = f"\nTo: {mail.to}\nSubject: {mail.subject}\n\n{mail.text}\n"
    # Escape sequences in a user's text would otherwise drive the terminal.
    text = "".join(each if each.isprintable() or each == "\n" else " " for each in text)
    with contextlib.suppress(OSError, ValueError):
        print(text, end="", flush=True)
