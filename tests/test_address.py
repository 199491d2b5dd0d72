import ada_url
import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.address import InvalidAddress, domain_of, normalize_address, normalize_domain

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
