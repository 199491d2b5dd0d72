import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from broker.access import ROOT, Path
from tests.fuzz import forwarded, paths, site_caveats

DOCS = Path.parse("/docs")
AMBIGUOUS = [
    *("/docs/../x", "/docs/./x", "/docs/%2e%2E/x", "/docs/.. /x", "/docs/...", "/docs/．．/x"),
    *(
        "//",
        "//docs",
        "/docs//a",
        "/docs/a\\b",
        "/docs/a%5cb",
        "/docs/a;b",
        "/docs/a%3Bb",
        "/docs/a#b",
    ),
    *("/docs/a%2Fb", "/docs/a／b", "/docs/%00", "/docs/\t", "/docs/%C2%85", "/docs/.\u200c./x"),
    *("/docs/%ff", "/docs/\udcff", "/docs/%c0%ae", "/docs/%zz", "/docs/%", "/docs/%252e"),
    *("/docs/%25u002e", "docs", "*", "", "https://wiki.test/docs"),
]


@pytest.mark.parametrize("raw", ["/docs", "/docs/", "/docs/a", "/%64ocs/a%20b", "/docs/.a/100%25"])
def test_a_grant_covers_whole_segments(raw):
    assert DOCS.grants(Path.read(raw))
    assert Path.parse("/docs/").grants(Path.read(raw))


@pytest.mark.parametrize("raw", ["/", "/docs2", "/doc", "/a/docs"])
def test_a_neighbour_is_neither_granted_nor_ruled(raw):
    assert not DOCS.grants(Path.read(raw))
    assert not DOCS.may_hold(Path.read(raw))


@pytest.mark.parametrize(
    "raw",
    ["/DOCS", "/docs./a", "/docs%20", "/docſ", "/ｄocs", "/do\u200ccs", "/docs::$DATA", "/docs%3F"],
)
def test_another_spelling_is_ruled_but_not_granted(raw):
    assert DOCS.may_hold(Path.read(raw))
    assert not DOCS.grants(Path.read(raw))


def test_a_rule_holds_in_either_unicode_form_and_for_the_turkish_i():
    assert Path.parse("/café").may_hold(Path.read("/CAFE%CC%81"))
    assert all(Path.parse("/admin").may_hold(Path.read(raw)) for raw in ("/admın", "/ADMİN"))
    assert not Path.parse("/Special:Admin").may_hold(Path.read("/Special:Search"))


@pytest.mark.parametrize("raw", AMBIGUOUS, ids=ascii)
def test_an_ambiguous_path_meets_every_rule_and_only_the_whole_sites_grant(raw):
    path = Path.read(raw)

    assert not DOCS.grants(path)
    assert ROOT.grants(path)
    assert Path.parse("/elsewhere").may_hold(path)
    with pytest.raises(ValueError):
        Path.parse(raw)


def pieces(*words):
    return st.lists(st.sampled_from(words), max_size=9).map(lambda each: "".join(each).encode())


@settings(max_examples=1000)
@given(
    pieces(
        *[
            "/",
            "/",
            "/",
            "public",
            "admin",
            "ADMIN",
            ".",
            "..",
            "%2e",
            "%2f",
            "%25",
            "%",
            "2e",
            ";",
            "\\",
            "#",
            "%00",
            "%20",
            "／",
            "．",
            "％",
            "é",
        ]
    )
)
def test_no_reading_of_a_path_escapes(data):
    paths.check(b"/" + data)
    paths.check(b"/public/" + data)


@given(
    pieces("GET", "MOVE", "\n", "\n/", "/", "\\", "@", "?", "#", "é", " ", "\nDestination:", "\r")
)
def test_any_forwarded_request_is_read_or_refused(data):
    forwarded.check(data)


@given(pieces("path", "ip", "access", "=", ":", " ", "/", "..", "read", "write", ",", "::1", "é"))
def test_any_caveat_narrows_or_refuses(data):
    site_caveats.check(data)
