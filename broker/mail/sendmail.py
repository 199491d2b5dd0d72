"""Mail through a program that takes sendmail's arguments."""

import asyncio
import contextlib
import os
import shutil
import signal
from asyncio.subprocess import DEVNULL, PIPE

from broker.mail.base import Mail, MailUnavailable, RecipientRefused
from broker.mail.mime import Sender, compose

_BAD_RECIPIENT = (67, 68)  # EX_NOUSER and EX_NOHOST in sysexits.h


class Sendmail:
    slots = 8

    def __init__(self, sender: Sender, command: str) -> None:
        self._sender = sender
        self._command = command

    async def deliver(self, mail: Mail) -> None:
        message = compose(self._sender, mail, eight_bit=True).replace(b"\r\n", b"\n")
        try:
            process = await asyncio.create_subprocess_exec(
                self._command,
                # An address may start with a dash.
                *("-i", "-f", self._sender.address, "--", mail.to),
                stdin=PIPE,
                stdout=DEVNULL,
                stderr=DEVNULL,
                env={k: v for k, v in os.environ.items() if not k.startswith("BROKER_")},
                start_new_session=True,
            )
        except OSError as error:
            raise MailUnavailable(f"cannot run {self._command}: {error.strerror}") from None
        try:
            # uvloop raises RuntimeError for a pipe that the program has closed already.
            with contextlib.suppress(RuntimeError):
                await process.communicate(message)
            status = await process.wait()
        except asyncio.CancelledError:
            with contextlib.suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
            raise
        if status != 0:
            failure = RecipientRefused if status in _BAD_RECIPIENT else MailUnavailable
            raise failure(f"{self._command} ended with status {status}")

    async def check(self) -> str:
        if shutil.which(self._command) is None:
            raise MailUnavailable(f"{self._command} is not a program that this user may run")
        return f"{self._command} can be run"

    async def close(self) -> None:
        """Nothing stays open between mails."""
