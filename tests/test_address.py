import sys
import unicodedata

import ada_url
import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.address import (
    InvalidAddress,
    UnusualSpelling,
    domain_of,
    normalize_address,
    normalize_domain,
    read_address,
    unwrap_address,
)

AWKWARD = st.text(
    'abK019xn-_.+@;, "\\<\r\n\0ößİΣẞⅢ。＠．１\u212a\xad\u200d\u2028\ud800א', max_size=8
)
NEARLY_ADDRESSES = st.builds("{}@{}.test".format, st.text("aZ.öİΣ\u212a", max_size=4), AWKWARD)
ANYTHING = st.text() | st.emails() | NEARLY_ADDRESSES | st.builds("{}@x.test".format, AWKWARD)


@pytest.mark.parametrize(
    ("typed", "normal"),
    [
        ("Alice@Example.COM", "alice@example.com"),
        ("first.last+tag@gmail.com", "first.last+tag@gmail.com"),
        ("o'neil@x.test", "o'neil@x.test"),
        ("BJÖRN@göteborg.test", "björn@xn--gteborg-90a.test"),
        ("İⅢ@İⅢ.example", "i̇ⅲ@xn--iiii-qwc.example"),
        ("a@faß.test", "a@xn--fa-hia.test"),
        ("a@ｘ。test", "a@x.test"),
        ("a@XN--GTEBORG-90A.test", "a@xn--gteborg-90a.test"),
        ("a@163.com", "a@163.com"),
    ],
)
def test_an_address_gets_its_normal_form(typed, normal):
    assert normalize_address(typed) == normal


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("alice", "no @"),
        ("@x.test", "empty"),
        ("a@", "empty"),
        ("a@x.test;b@y.test", "more than one @"),
        ("a@x.test,y.test", "host name"),
        ('"a b"@x.test', "forbidden character"),
        ("Alice <a@x.test>", "forbidden character"),
        ("a(comment)@x.test", "forbidden character"),
        ("a..b@x.test", "stray dot"),
        ("a\r\nbcc@x.test", "forbidden character"),
        ("a\u2028b@x.test", "forbidden character"),
        ("a\u202eb@x.test", "forbidden character"),
        ("a\ud800@x.test", "forbidden character"),
        ("a@x.test\n", "host name"),
        ("a@ö.test\0.other.test", "host name"),
        ("a@\ud800.test", "host name"),
        ("a@x%41.test", "host name"),
        ("a@x.test.", "host name"),
        ("a@x.test／y", "host name"),
        ("a@localhost", "no dot"),
        ("a@127.0.0.1", "IP address"),
        ("a@127.1", "IP address"),
        ("a@x.0x7f", "IP address"),
        ("a@１.２.３.４", "IP address"),
        ("a@[::1]", "IP address"),
        ("ö" * 33 + "@x.test", "too long"),
        ("a@" + "x" * 64 + ".test", "host name"),
        pytest.param("a@" + "ö" * 100_000, "too long", id="huge"),
    ],
)
def test_a_refusal_names_the_cause_and_not_the_input(typed, cause):
    with pytest.raises(InvalidAddress, match=cause) as refusal:
        normalize_address(typed)

    assert typed not in str(refusal.value)


def test_an_address_may_have_254_octets_and_no_more():
    longest = "a" * 64 + "@" + ".".join(["b" * 61] * 3) + ".abc"

    assert len(normalize_address(longest)) == 254
    with pytest.raises(InvalidAddress, match="too long"):
        normalize_address(longest + "d")


@given(ANYTHING)
def test_whatever_is_accepted_is_one_stable_recipient(typed):
    try:
        address = normalize_address(typed)
    except InvalidAddress:
        return

    assert normalize_address(address) == address
    assert address.count("@") == 1
    assert address.isprintable()
    assert not set(address) & set(' ",;:<>()[]\\')
    assert ada_url.URL(f"https://{domain_of(address)}").hostname == domain_of(address)


@given(st.from_regex(r"[A-Za-z0-9]([A-Za-z0-9_-]{0,9}[A-Za-z0-9])?\.[A-Za-z]{2,5}", fullmatch=True))
def test_the_ascii_shortcut_agrees_with_the_url_standard(domain):
    assert normalize_domain(domain) == ada_url.idna.encode(domain).decode()


def test_no_space_or_invisible_mark_around_a_pasted_address_matters():
    blank = ("Zs", "Zl", "Zp", "Cc", "Cf")
    marks = [c for c in map(chr, range(sys.maxunicode)) if unicodedata.category(c) in blank]

    for mark in [*marks, *"\u034f\u115f\u17b4\u180b\u2800\u3164\ufe0f\uffa0\ufffc\U000e0100"]:
        assert read_address(f"{mark}bob@x.test {mark}") == "bob@x.test", ascii(mark)


@pytest.mark.parametrize(
    "pasted",
    [
        "b\u200bob\u2060@x.\u00adtest",
        "<bob@x.test>",
        '"Doe, Bob" <bob@x.test>; ',
        "\u202aBob\u202c <\u202abob@x.test\u202c>",
        "Bob@x.test <mailto:bob@x.test>",
        "Bob [mailto:bob@x.test]",
        "bob@x.test (Bob)",
        "MAILTO:bob%40x.test?subject=Hi&cc=eve@y.test",
        "“bob@x.test”.",
        "'bob@x.test',",
    ],
)
def test_the_address_is_taken_out_of_what_surrounds_it(pasted):
    assert unwrap_address(pasted) == read_address(pasted) == "bob@x.test"


@pytest.mark.parametrize(
    "pasted",
    [
        "A <a@x.test>, B <b@x.test>",
        "a@x.test, B <b@x.test>",
        "boss@x.test <eve@y.test>",
        "mailto:a@x.test,b@x.test",
        "mailto:a%0d%0a%ff@x.test",
        "bob smith@x.test",
        "Bob <>",
    ],
)
def test_a_list_or_a_disguise_is_not_guessed_at(pasted):
    with pytest.raises(InvalidAddress):
        read_address(pasted, insist=True)


@pytest.mark.parametrize(
    ("typed", "plain", "is_an_address"),
    [
        ("O’Brien <o’brien@x.test>", "o'brien@x.test", True),
        ("o´brien@x.test", "o'brien@x.test", True),
        ("anne–björk@x.test", "anne-björk@x.test", True),
        ("ﬁona@x.test", "fiona@x.test", True),
        ("b\u3164ob@x.test", "bob@x.test", True),
        ("ｂｏｂ＠x。test", "bob@x.test", False),
    ],
)
def test_a_look_alike_of_ascii_is_asked_about(typed, plain, is_an_address):
    with pytest.raises(UnusualSpelling) as raised:
        read_address(typed)

    assert raised.value.plain == plain
    assert bool(raised.value.written) == is_an_address
    if is_an_address:
        assert read_address(typed, insist=True) == normalize_address(raised.value.written) != plain


@pytest.mark.parametrize("typed", ["björn@x.test", "用户@ｘ.test", "a@نامه\u200cای.test"])
def test_other_scripts_are_not_asked_about_or_changed(typed):
    assert read_address(typed) == normalize_address(typed)


@given(ANYTHING | st.builds("{} <mailto:{}>".format, AWKWARD, NEARLY_ADDRESSES))
def test_whatever_is_read_is_a_normal_form_that_reads_as_itself(text):
    try:
        address = read_address(text, insist=True)
    except InvalidAddress:
        return
    assert normalize_address(address) == address == read_address(address, insist=True)
