"""What every way of sending mail promises."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True, slots=True)
class Mail:
    to: str
    """One normalised address."""
    subject: str
    text: str
    html: str


class MailError(Exception):
    """The mail was not sent. The message is for the operator and holds nothing of the mail."""


class MailUnavailable(MailError):
    """The mail service is down, slow, busy or misconfigured; a later try may work."""


class RecipientRefused(MailError):
    """The mail service will not deliver to this address."""


class UnicodeUnsupported(RecipientRefused):
    """The address needs SMTPUTF8, which the mail service lacks."""


class Mailer(Protocol):
    async def send(self, mail: Mail) -> None:
        """Return once the mail service has accepted the mail, or raise MailError in time."""

    async def close(self) -> None: ...
