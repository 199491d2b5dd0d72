"""Mail through a program that takes sendmail's arguments."""

import asyncio
import contextlib
import os
import re
import shutil
import signal
import tempfile
from asyncio.subprocess import DEVNULL, PIPE
from typing import IO

from broker.mail.base import Mail, MailError, MailUnavailable, RecipientRefused
from broker.mail.mime import Sender, compose
from broker.mail.refusals import refusal

# The statuses are those of sysexits.h. Only this one can mean nothing but the address: for msmtp,
# the unknown host is its own server, and the refused data may be the sender.
_NO_SUCH_USER = 67
_MEANINGS = {
    65: "the mail was refused",
    68: "a host is unknown; check the name of its server",
    69: "its server is unavailable or refused the mail",
    75: "a temporary failure",
    77: "permission was denied; check its credentials",
    78: "its configuration is wrong",
}
_MAX_COMPLAINT = 4096
_MSMTP_REPLY = re.compile(r"^[^ ]+: server message: ([45][0-9][0-9])[ -]?(.*)", re.M)
_MSMTP_STEPS = {
    "RCPT": re.compile(r"^[^ ]+: recipient address .* not accepted by the server$", re.M),
    "MAIL": re.compile(r"^[^ ]+: envelope from address .* not accepted by the server$", re.M),
    "DATA": re.compile(r"^[^ ]+: the server did not accept the mail$", re.M),
}


class Sendmail:
    slots = 8

    def __init__(self, sender: Sender, command: str) -> None:
        self._sender = sender
        self._command = command

    async def deliver(self, mail: Mail) -> None:
        # Not a pipe: a program that delivers in the background would hold it open, or die of it.
        with await asyncio.to_thread(_scratch_file) as complaints:
            if status := await self._run(mail, complaints):
                complaint = await asyncio.to_thread(_start_of, complaints)
                raise self._failure(status, complaint)

    async def _run(self, mail: Mail, complaints: IO[bytes]) -> int:
        message = compose(self._sender, mail, eight_bit=True).replace(b"\r\n", b"\n")
        environ = {k: v for k, v in os.environ.items() if not k.startswith("BROKER_")}
        try:
            process = await asyncio.create_subprocess_exec(
                self._command,
                # An address may start with a dash.
                *("-i", "-f", self._sender.address, "--", mail.to),
                stdin=PIPE,
                stdout=DEVNULL,
                stderr=complaints,
                env=environ | {"LANGUAGE": "C"},  # We read its complaints.
                start_new_session=True,
            )
        except OSError as error:
            raise MailUnavailable(f"cannot run {self._command}: {error.strerror}") from None
        try:
            # uvloop raises RuntimeError for a pipe that the program has closed already.
            with contextlib.suppress(RuntimeError):
                await process.communicate(message)
            return await process.wait()
        except asyncio.CancelledError:
            with contextlib.suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
            raise

    def _failure(self, status: int, complaint: str) -> MailError:
        """The complaint may quote the mail, so only the codes in it are passed on."""
        ended = f"{self._command} ended with status {status}"
        step = next((name for name, says in _MSMTP_STEPS.items() if says.search(complaint)), None)
        if step and (lines := _MSMTP_REPLY.findall(complaint)):
            error = refusal(step, int(lines[0][0]), " ".join(text for _, text in lines))
            return type(error)(f"{ended}: {error}")
        if status == _NO_SUCH_USER:
            return RecipientRefused(ended)
        return MailUnavailable(f"{ended}: {_MEANINGS[status]}" if status in _MEANINGS else ended)

    async def check(self) -> str:
        if shutil.which(self._command) is None:
            raise MailUnavailable(f"{self._command} is not a program that this user may run")
        return f"{self._command} can be run"

    async def close(self) -> None:
        """Nothing stays open between mails."""


def _scratch_file() -> IO[bytes]:
    try:
        return tempfile.TemporaryFile()
    except OSError:  # A read-only machine can still send mail.
        return open(os.devnull, "r+b")  # noqa: PTH123


def _start_of(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read(_MAX_COMPLAINT).decode(errors="replace")
