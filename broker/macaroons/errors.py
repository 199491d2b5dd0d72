"""The one exception family. No message holds a key or a signature."""


class MacaroonError(Exception):
    """The base of all the library's errors. Raised as itself when a call asks the impossible."""


class FormatError(MacaroonError):
    """A token is malformed or too large, or cannot be written in the format that was asked for."""


class VerificationError(MacaroonError):
    """A signature is wrong, or a discharge is missing, unbound, unused or used twice."""


class CaveatError(MacaroonError):
    """The signatures are right, but a caveat is unknown or does not hold."""


class ExpiredError(CaveatError):
    """An expiry has passed. Unlike other failed caveats, a fresh discharge may mend it."""


class TicketError(MacaroonError):
    """A ticket or one of its conditions cannot be made or read."""


def quoted(text: str | bytes) -> str:
    """A stranger's text, cut and escaped so that it is safe in a message or a log line."""
    return repr(text) if len(text) <= 80 else f"{text[:80]!r}..."
