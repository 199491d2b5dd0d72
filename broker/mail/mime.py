"""The bytes of a two-part mail. `EmailMessage` would cost more than the rest of a login."""

import base64
import re
import secrets
from email import quoprimime
from email.utils import formatdate

from broker.mail.base import Mail

_MAX_LINE = 998  # RFC 5322, 2.1.1
_MAX_PLAIN_HEADER = 600
_MAX_ENCODED_LINE = 76  # RFC 2047, 2
_WORD_BYTES = 39  # Keeps `Subject: ` and one encoded word within that.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


class Sender:
    def __init__(self, name: str, address: str) -> None:
        self.name = one_line(name)
        self.address = address
        self.domain = address.rpartition("@")[2]
        self.mailbox = f"{_phrase(self.name)} <{address}>".lstrip()
        self.header = self.mailbox if _is_plain(self.name) else _folded(self.name, address)
        self.headers = {
            "Auto-Submitted": "auto-generated",
            "X-Auto-Response-Suppress": "All",
            # Some autoresponders heed only this one, and people filter on it.
            "List-Id": f"Authentication <auth.{self.domain}>",
        }


def one_line(text: str) -> str:
    return _CONTROLS.sub(" ", text).strip()


def compose(sender: Sender, mail: Mail, *, eight_bit: bool) -> bytes:
    """`eight_bit` says that the carrier takes UTF-8 as it is, which keeps links in one piece."""
    # Random, so that no text in the mail can end its part.
    boundary = f"=_{secrets.token_hex(12)}"
    headers = {
        "From": sender.header,
        "To": mail.to,
        "Subject": _unstructured(one_line(mail.subject)),
        "Date": formatdate(),
        "Message-ID": f"<{secrets.token_hex(16)}@{sender.domain}>",
        **sender.headers,
        "MIME-Version": "1.0",
        "Content-Type": f'multipart/alternative; boundary="{boundary}"',
    }
    head = "".join([f"{name}: {value}\r\n" for name, value in headers.items()]).encode()
    text, html = _part(b"plain", mail.text, eight_bit), _part(b"html", mail.html, eight_bit)
    divider = f"\r\n--{boundary}".encode()
    return divider.join([head, text, html, b"--\r\n"])


def _part(subtype: bytes, text: str, eight_bit: bool) -> bytes:
    lines = text.encode(errors="replace").splitlines()
    body = b"\r\n".join([*lines, b""] if text.endswith(("\n", "\r")) else lines)
    fits = b"\0" not in body and max(map(len, lines), default=0) <= _MAX_LINE
    if fits and body.isascii():
        encoding = b"7bit"
    elif fits and eight_bit:
        encoding = b"8bit"
    else:
        encoding = b"quoted-printable"
        # Not binascii.b2a_qp, whose lines can exceed the 76 columns of RFC 2045, 6.7.
        body = quoprimime.body_encode(body.decode("latin-1"), eol="\r\n").encode()
    head = b"\r\nContent-Type: text/%b; charset=utf-8\r\nContent-Transfer-Encoding: %b\r\n\r\n"
    return head % (subtype, encoding) + body


def _is_plain(text: str) -> bool:
    return text.isascii() and "=?" not in text and len(text) <= _MAX_PLAIN_HEADER


def _unstructured(text: str) -> str:
    return text if _is_plain(text) else "\r\n ".join(_encoded_words(text))


def _phrase(name: str) -> str:
    if not _is_plain(name):
        return " ".join(_encoded_words(name))
    escaped = name.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"' if name else ""


def _folded(name: str, address: str) -> str:
    words = _encoded_words(name)
    fits = len(f"From: {words[-1]} <{address}>".encode()) <= _MAX_ENCODED_LINE
    return "\r\n ".join(words) + (" " if fits else "\r\n ") + f"<{address}>"


def _encoded_words(text: str) -> list[str]:
    words, rest = [], text.encode()
    while rest:
        # A word must hold whole characters.
        piece = rest[:_WORD_BYTES].decode(errors="ignore").encode()
        words.append(f"=?utf-8?b?{base64.b64encode(piece).decode()}?=")
        rest = rest[len(piece) :]
    return words
