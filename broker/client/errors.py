"""Why a third party gave no discharge. No message holds a poll URL, cookie or credential."""

from broker.macaroons import Bundle, MacaroonError


class ThirdPartyError(MacaroonError):
    """The base of the client's errors. Raised as itself for a reply that breaks the protocol.

    `partial` is the macaroon with the discharges that other third parties gave, if any did.
    """

    partial: Bundle | None = None


class Refused(ThirdPartyError):
    """The third party, or the person whom it asked, said no."""

    def __init__(self, message: str, *, status: int) -> None:
        super().__init__(message)
        self.status = status


class Unavailable(ThirdPartyError):
    """There was no answer in time. Trying later may help, in `retry_after` seconds if known."""

    def __init__(self, message: str, *, retry_after: int | None = None) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class InteractionRequired(ThirdPartyError):
    """The third party wants a person, and the caller has none to offer."""
