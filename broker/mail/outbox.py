"""What all carriers share: a check of the recipient, a bounded queue and one deadline."""

import asyncio
import logging
import re
from typing import Protocol

from broker.mail.base import Mail, MailUnavailable, RecipientRefused

_WAITING_PER_SLOT = 64

log = logging.getLogger(__name__)

_is_one_mailbox = re.compile(r'[^\x00-\x20\x7f"(),:;<>@\[\\\]]+@[A-Za-z0-9._-]+').fullmatch
# Some mail software decodes `=?…?=`, and forwards `me%my.host@you` and `my.host!me@you`. The code
# would then reach someone outside the domain that it proves.
_may_be_rerouted = re.compile(r"=\?.*\?=|%[^@]*\.[^@]*@|\.[^@]*!").search


class Carrier(Protocol):
    """One way of handing mail over. It may be cancelled at any point."""

    slots: int
    """How many mails it takes at a time."""

    async def deliver(self, mail: Mail) -> None: ...

    async def check(self) -> str:
        """Try what can be tried without sending, and describe it; or raise MailError."""

    async def close(self) -> None: ...


class Outbox:
    def __init__(self, carrier: Carrier, timeout: float) -> None:
        self._carrier = carrier
        self._timeout = timeout
        self._slots = asyncio.Semaphore(carrier.slots)
        self._capacity = carrier.slots * (1 + _WAITING_PER_SLOT)
        self._pending = 0
        self._empty = asyncio.Event()
        self._empty.set()

    async def send(self, mail: Mail) -> None:
        if not _is_one_mailbox(mail.to) or _may_be_rerouted(mail.to):
            raise RecipientRefused("the address could be read as another one")
        if self._pending >= self._capacity:
            raise MailUnavailable(f"{self._pending} mails are waiting already")
        self._pending += 1
        self._empty.clear()
        try:
            async with asyncio.timeout(self._timeout), self._slots:
                await self._carrier.deliver(mail)
        except RecipientRefused as error:
            # The person is told, but the cause may lie in the settings.
            log.info("an address was refused: %s", error)
            raise
        except TimeoutError:
            raise MailUnavailable(
                f"the mail was not accepted within send_email_timeout ({self._timeout:g} s)"
            ) from None
        finally:
            self._pending -= 1
            if not self._pending:
                self._empty.set()

    async def close(self) -> None:
        """Let mail in flight finish; each has its own deadline."""
        await self._empty.wait()
        await self._carrier.close()
