import email
import email.policy
import re
from email.header import decode_header, make_header
from email.utils import parsedate_to_datetime

from hypothesis import example, given
from hypothesis import strategies as st

from broker.mail import Mail
from broker.mail.mime import Sender, compose, one_line

SENDER = Sender("Example Login", "login@example.com")
LINK = f"https://login.example.com/confirm?session={'s' * 60}&code={'c' * 40}"
AWKWARD = [
    "\r\n",
    "\n",
    "\r",
    "\n.\n",
    "=?utf-8?q?x?=",
    "Bcc: x@y",
    "--",
    " ",
    "\t",
    "=",
    "\0",
    '"',
]
texts = st.lists(st.text() | st.sampled_from([*AWKWARD, "é" * 600, "x" * 999])).map("".join)
HEADERS = [
    "From",
    "To",
    "Subject",
    "Date",
    "Message-ID",
    "Auto-Submitted",
    "X-Auto-Response-Suppress",
    "List-Id",
    "MIME-Version",
    "Content-Type",
]


def parse(raw):
    return email.message_from_bytes(raw, policy=email.policy.default)


def newlines(text):
    return re.sub("\r\n?", "\n", text)


@given(texts, texts, st.booleans())
def test_both_bodies_come_back_unchanged(text, html, eight_bit):
    raw = compose(SENDER, Mail("a@example.com", "Hi", text, html), eight_bit=eight_bit)

    parts = list(parse(raw).iter_parts())

    assert [part.get_content_type() for part in parts] == ["text/plain", "text/html"]
    assert [newlines(part.get_content()) for part in parts] == [newlines(text), newlines(html)]
    assert not any(part.defects for part in parse(raw).walk())
    assert eight_bit or raw.isascii()
    assert all(len(line) <= 998 and not re.search(b"[\r\n\0]", line) for line in raw.split(b"\r\n"))


@given(texts)
@example("Hi\r\nBcc: thief@example.net")
def test_a_subject_stays_one_header_and_comes_back(subject):
    raw = compose(SENDER, Mail("a@example.com", subject, "", ""), eight_bit=True)

    assert parse(raw).keys() == HEADERS
    assert str(parse(raw)["Subject"]) == one_line(subject)
    assert raw.isascii()
    assert max(map(len, raw.split(b"\r\n"))) <= 998


@given(st.text(max_size=80))
@example('Ann "the boss" <thief@example.net>, \\')
def test_a_senders_name_never_changes_its_address(name):
    sender = Sender(name, "login@example.com")

    message = parse(compose(sender, Mail("a@example.com", "Hi", "", ""), eight_bit=False))

    assert message.keys() == HEADERS
    assert [each.addr_spec for each in message["From"].addresses] == ["login@example.com"]


def test_a_long_name_outside_ascii_comes_back():
    name = "Société Générale des Eaux Minérales de Vittel, Connexion"
    mailbox = Sender(name, "login@example.com").mailbox

    assert str(make_header(decode_header(mailbox))) == f"{name} <login@example.com>"


@given(st.integers(1, 700), st.sampled_from(["login@example.com", f"{'l' * 60}@example.com"]))
def test_lines_with_encoded_words_are_folded(length, address):
    name = ("Société 日本 " * 70)[:length].strip() + "é"

    raw = compose(Sender(name, address), Mail("a@example.com", name, "", ""), eight_bit=True)

    assert max(len(line) for line in raw.split(b"\r\n") if b"=?" in line) <= 76
    sender = re.sub(r"\r\n ", " ", email.message_from_bytes(raw)["From"])
    assert str(make_header(decode_header(sender))) == f"{name} <{address}>"


@given(st.integers(0, 160), st.sampled_from([" ", "\t", "é", "=", ".", " é"]))
@example(75, " ")
def test_quoted_printable_lines_are_folded(length, end):
    text = f"{'x' * length}{end}\n{'y' * 2000}\n"

    raw = compose(SENDER, Mail("a@example.com", "Hi", text, ""), eight_bit=True)

    assert max(map(len, raw.split(b"\r\n"))) <= 76
    assert newlines(parse(raw).get_body(["plain"]).get_content()) == text


def test_code_and_link_can_be_read_in_the_raw_mail():
    mail = Mail("a@example.com", "Hi", f"Grüße\n\nybndrf g8ejkm\n\n{LINK}\n", "<p>Hi</p>")

    lines = compose(SENDER, mail, eight_bit=True).split(b"\r\n")

    assert b"ybndrf g8ejkm" in lines
    assert LINK.encode() in lines


def test_every_mail_is_dated_unique_and_marked_automatic():
    mail = Mail("a@example.com", "Hi", "", "")
    first, second = (parse(compose(SENDER, mail, eight_bit=False)) for _ in range(2))

    assert first["Message-ID"] != second["Message-ID"]
    assert parsedate_to_datetime(first["Date"]).year >= 2025
    assert first["Auto-Submitted"] == "auto-generated"
    assert first["X-Auto-Response-Suppress"] == "All"
