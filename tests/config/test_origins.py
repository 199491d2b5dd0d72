import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.config import origin_of
from broker.config.origins import matches_any, parse_origin_pattern

HOSTS = st.lists(st.sampled_from(["a", "b", "ab", "a-b"]), min_size=1, max_size=3).map(".".join)
PORTS = st.sampled_from(["", ":81", ":8181"])
SCHEMES = st.sampled_from(["http", "https"])


@pytest.mark.parametrize(
    ("url", "origin"),
    [
        ("HTTPS://Example.com:443/a?b#c", "https://example.com"),
        ("http://göteborg.test:8080", "http://xn--gteborg-90a.test:8080"),
        ("https://good.test@evil.test/", "https://evil.test"),
        ("https://evil.test\\@good.test/", "https://evil.test"),
        ("http://[0::1]:80/", "http://[::1]"),
    ],
)
def test_an_origin_is_what_a_browser_would_make_of_the_url(url, origin):
    assert origin_of(url) == origin


@pytest.mark.parametrize(
    "url", ["", "/path", "example.com", "javascript:1", "blob:https://x.test/1", "http://\ud800"]
)
def test_only_http_urls_have_an_origin(url):
    with pytest.raises(ValueError, match="http or https"):
        origin_of(url)


@pytest.mark.parametrize(
    ("pattern", "origin", "allowed"),
    [
        ("HTTPS://Example.com:443/", "https://example.com", True),
        ("https://example.com", "http://example.com", False),
        ("https://example.com", "https://example.com:8443", False),
        ("https://example.com", "https://a.example.com", False),
        ("https://*.example.com", "https://a.example.com", True),
        ("https://*.example.com", "https://a.b.example.com", True),
        ("https://*.example.com", "https://example.com", False),
        ("https://*.example.com", "https://badexample.com", False),
        ("https://*.example.com", "https://a.example.com.evil.test", False),
        ("https://*.example.com", "https://evil.test/.example.com", False),
        ("https://*.example.com", "https://*.example.com", False),
        ("https://*.example.com", "https://.example.com", False),
        ("https://*.example.com", "null", False),
        ("https://*.göteborg.test:*", "https://a.xn--gteborg-90a.test:1", True),
        ("http://localhost:*", "http://localhost", True),
        ("http://localhost:*", "http://localhost:8000", True),
        ("http://localhost:*", "http://localhost.evil.test:8000", False),
        ("http://localhost:*", "http://localhost:1@evil.test", False),
        ("http://[::1]:*", "http://[::1]:8000", True),
    ],
)
def test_wildcards_match_subdomains_and_ports_but_no_look_alikes(parse, pattern, origin, allowed):
    assert parse(allowed_origins=[pattern]).allows_origin(origin) is allowed


def test_no_list_allows_every_site_and_an_empty_list_none(parse):
    assert parse().allows_origin("https://example.com")
    assert not parse(allowed_origins=[]).allows_origin("https://example.com")


@pytest.mark.parametrize(
    "pattern",
    [
        "*",
        "example.com",
        "https://*",
        "https://*example.com",
        "https://a.*.example.com",
        "https://%2A.example.com",
        "https://*.10.0.0.1",
        "https://example.com/app",
        "https://example.com:81:*",
    ],
)
def test_a_doubtful_pattern_is_refused(refusal, pattern):
    assert refusal(allowed_origins=[pattern]).startswith("allowed_origins: ")


@given(st.tuples(SCHEMES, HOSTS, PORTS), st.booleans(), st.booleans(), SCHEMES, HOSTS, PORTS)
def test_matching_agrees_with_its_definition(listed, subdomains, any_port, scheme, host, port):
    pattern = "{}://{}{}{}".format(
        listed[0], "*." * subdomains, listed[1], ":*" if any_port else listed[2]
    )
    expected = (
        scheme == listed[0]
        and (host.endswith(f".{listed[1]}") if subdomains else host == listed[1])
        and (any_port or port == listed[2])
    )

    assert matches_any(f"{scheme}://{host}{port}", {parse_origin_pattern(pattern)}) == expected


@given(st.text("aB1ö.*:/[]%@\\", max_size=8).map("https://{}".format))
def test_a_normalised_pattern_is_stable(text):
    try:
        pattern = parse_origin_pattern(text)
    except ValueError:
        return

    assert parse_origin_pattern(pattern) == pattern
