"""Whose fault a mail server's refusal is: the address's, or ours and the server's.

Only a plain refusal of the address is blamed on it. A person who is told to try another address
would otherwise hide a fault that only the operator can mend.
"""

import re

from broker.mail.base import MailError, MailUnavailable, RecipientRefused, UnicodeUnsupported

_ENHANCED_STATUS = re.compile(r"[45]\.(\d{1,3}\.\d{1,3})\b")

# Subject and detail of enhanced status codes (RFC 3463, RFC 5248). Exchange has 1.10 for an unknown
# mailbox, and RFC 7505 for a domain that takes no mail.
_NO_SUCH_MAILBOX = frozenset({"1.1", "1.2", "1.3", "1.4", "1.6", "1.10"})
_BAD_SENDER = frozenset({"1.7", "1.8"})
# These are about the recipient only in answer to RCPT: later, the full mailbox is the sender's.
_UNUSABLE_MAILBOX = frozenset({"1.0", "2.0", "2.1", "2.2", "4.4"})
_NEEDS_UNICODE = "6.7"
_POLICY = "7."
# These, like a reply with none, leave it to the reply code and the words.
_VAGUE = frozenset({"", "0.0", "3.0", "4.1", "5.0", "5.2", "5.4"})
_CONGESTED = frozenset({"3.2", "4.5"})

_MAILBOX_CODES = (501, 550, 551, 552, 553, 556)
_LOGIN_CODES = (530, 534, 535, 538)

# Postfix and Exim keep a refusal of the client or the sender back until RCPT. Each phrase has a
# space, which an address that the reply quotes cannot have.
_about_us = re.compile(
    r"relay(ing)? (access )?(denied|not )|(unable to|not|not permitted to) relay"
    r"|allowed rcpthosts|(client host|helo command|sender address) rejected"
    r"|sender verify failed|auth(entication)? (is )?required|blocked using",
    re.I,
).search
_about_the_address = re.compile(
    r"recipient address rejected|user unknown|unknown user|no such user", re.I
).search
_about_connections = re.compile(r"too many (\w+ ){0,2}(connections|sessions)", re.I).search


class Crowded(MailUnavailable):
    """The server takes no more connections from us now, and has not accepted the mail."""


def refusal(step: str, code: int, text: str) -> MailError:
    """The error for a reply to `step`. The reply's words may quote the mail, so they stay out."""
    status = _subject_and_detail(text)
    message = f"the SMTP server answered {step} with {status_of(code, text)}"
    if code < 500:
        return Crowded(message) if is_crowded(code, text) else MailUnavailable(message)
    if status in _BAD_SENDER:
        return MailUnavailable(f"{message}: it does not send from from_address")
    if code in _LOGIN_CODES or status.startswith(_POLICY) or _about_us(text):
        return MailUnavailable(
            f"{message}: its policy refuses us; check that it allows relaying for this machine "
            "and from_address, and the credentials"
        )
    if step == "RCPT" and status == _NEEDS_UNICODE:
        return UnicodeUnsupported(message)
    if _is_the_addresses_fault(step, code, status, text):
        return RecipientRefused(message)
    return MailUnavailable(message)


def is_crowded(code: int, text: str) -> bool:
    # 452 is about storage, or the mails of one connection.
    congested = code != 452 and _subject_and_detail(text) in _CONGESTED
    return 400 <= code < 500 and (congested or bool(_about_connections(text)))


def status_of(code: int, text: str) -> str:
    """As much of a reply as may be logged."""
    found = _ENHANCED_STATUS.match(text)
    return f"{code} {found[0]}" if found else str(code)


def _subject_and_detail(text: str) -> str:
    found = _ENHANCED_STATUS.match(text)
    return found[1] if found else ""


def _is_the_addresses_fault(step: str, code: int, status: str, text: str) -> bool:
    if step != "RCPT":
        # Some servers look at the recipient only once they have the mail.
        return step == "DATA" and status in _NO_SUCH_MAILBOX
    if status in _VAGUE:
        return code in _MAILBOX_CODES or bool(_about_the_address(text))
    return status in _NO_SUCH_MAILBOX | _UNUSABLE_MAILBOX
