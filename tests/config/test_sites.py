"""Lists of people, and the settings of a site."""

import pytest

from broker.access import Policy
from broker.config import ConfigError

GATE = {"gate": "https://wiki.example.com", "allow": ["*"]}
NAMES = {"users": {"alice": "a@one.example"}, "groups": {"ops": ["o@two.example", "*@ops.example"]}}


def test_a_list_of_people_has_five_forms(parse):
    lists = {
        "some": {"allow": ["Alice", " C@Three.example", "*@four.example", "Group = OPS"]},
        "all": {"allow": ["*"]},
        "none": {"allow": []},
        "unset": {},
    }
    policy = Policy(parse(services=lists, **NAMES))
    inside = [
        "a@one.example",
        "c@three.example",
        "x@four.example",
        "o@two.example",
        "x@ops.example",
    ]
    outside = ["x@one.example", "x@sub.four.example", "x@two.example", "*@three.example"]

    def admitted(service):
        return [each for each in inside + outside if policy.allows(service, each)]

    assert admitted("some") == inside
    assert admitted("all") == admitted("unset") == inside + outside
    assert admitted("none") == admitted("gone") == []


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"gate": GATE["gate"]}, "gate is set without allow"),
        (GATE | {"allow": ["group=opz"]}, "allow: the group 'opz' is not in [groups]"),
        (GATE | {"share": ["alcie"]}, "share: 'alcie' is not in [users]"),
        (GATE | {"tokens": ["ops"]}, 'write "group=ops"'),
        (GATE | {"paths": {"/a": ["group=x"]}}, "paths: /a: the group 'x'"),
        (GATE | {"allow": ["@example.com"]}, "a whole domain is *@example.com"),
        (GATE | {"allow": ["user=b@example.com"]}, "write an address alone"),
        (GATE | {"gate": "https://example.com/wiki"}, "with no path"),
        (GATE | {"gate": "wiki.example.com"}, "https://example.com"),
        (GATE | {"gate": "https://login.example.com"}, "also the origin of the broker"),
        (GATE | {"paths": {"share": ["alice"]}}, "move it above"),
        ({"paths": {"/admin": ["alice"]}}, "paths has no effect without gate"),
    ],
)
def test_a_bad_site_stops_the_start_with_the_cause(refusal, keys, words):
    assert words in refusal(services={"wiki": keys}, **NAMES)


def test_two_sites_cannot_share_an_origin(refusal):
    other = GATE | {"gate": "HTTPS://Wiki.example.com:443/"}

    assert "also the origin of wiki" in refusal(services={"wiki": GATE, "docs": other})


@pytest.mark.parametrize("path", ["admin", "/admin/*", "/a/../b", "/a?b=c"])
@pytest.mark.parametrize("key", ["paths", "public_paths", "guest_paths"])
def test_a_path_that_would_not_match_as_meant_stops_the_start(parse, key, path):
    value = {path: []} if key == "paths" else [path]

    with pytest.raises(ConfigError, match=f"services: wiki: {key}: .* will not do"):
        Policy(parse(services={"wiki": GATE | {key: value}}))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"redirect_uris": ["https://a.example/cb"], "require": ["group=ops"]}, "set allow"),
        (GATE | {"gate": "http://wiki.example.com"}, "not https"),
        (GATE | {"gate": "https://login.example.com:8443"}, "the cookies of the broker"),
        ({"redirect_uris": ["https://a.example/cb"], "require": ["rate=5/1h"]}, None),
        ({"redirect_uris": ["https://a.example/cb"], "require": ["group=ops"], "allow": []}, None),
    ],
)
def test_what_is_seldom_meant_gets_a_warning(parse, caplog, keys, words):
    parse(services={"wiki": keys}, **NAMES)

    assert [words in each for each in caplog.messages] == ([True] if words else [])
