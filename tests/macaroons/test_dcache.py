import cProfile
from datetime import UTC, datetime
from itertools import product
from pathlib import PurePosixPath

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from broker.macaroons import (
    Activity,
    CaveatError,
    Ticket,
    bind,
    clear_dcache,
    mint,
    parse,
    verify,
)

KEY = b"k" * 32
NOW = datetime(2019, 4, 17, 9, tzinfo=UTC)
IDENTITY = ("iid:pFM052rS", "id:2002;1001,2002,0;paul")
DOCUMENTED = (
    "MDAxY2xvY2F0aW9uIE9wdGlvbmFsLmVtcHR5CjAwMThpZGVudGlmaWVyIGhsQ0kremlRCjAwMTVjaWQgaWlkOnBGTTA1Mn"
    "JTCjAwMjFjaWQgaWQ6MjAwMjsxMDAxLDIwMDIsMDtwYXVsCjAwMjhjaWQgYmVmb3JlOjIwMTktMDQtMTdUMDk6NTE6MjIu"
    "ODQwWgowMDE5Y2lkIGhvbWU6L1VzZXJzL3BhdWwKMDAyZnNpZ25hdHVyZSCT6Lea6oBIEpiF2KOsZ1FQvLeoXve_a3q38T"
    "ZTBWhM1Qo"
)


def grant(*caveats, identity=IDENTITY, now=NOW, ip="192.0.2.7"):
    return clear_dcache(verify(mint(KEY, "id", *identity, *caveats), KEY), now=now, ip=ip)


def discharged(*in_discharge, later=()):
    root = mint(KEY, "id", *IDENTITY, Ticket("https://tp.test", b"ticket", b"d" * 32), *later)
    bundle = bind(root, mint(b"d" * 32, "ticket", *in_discharge))
    return clear_dcache(verify(bundle, KEY), now=NOW, ip="192.0.2.7")


def test_the_documents_macaroon_is_read():
    found = grant(identity=[caveat.text for caveat in parse(DOCUMENTED).caveats])

    assert (found.user.uid, found.user.gids, found.user.name) == (2002, (1001, 2002, 0), "paul")
    assert found.issuer_id == "pFM052rS"
    assert (str(found.root), str(found.path), str(found.home)) == ("/", "/", "/Users/paul")
    assert found.activities == set(Activity)
    assert found.expires == datetime(2019, 4, 17, 9, 51, 22, 840000, UTC).timestamp()


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("activity:LIST", "activity:LIST,READ_METADATA"),
        ("activity:LIST,DOWNLOAD,MANAGE", "activity:MANAGE,LIST,DOWNLOAD"),
        ("activity:LIST,MANAGE,DOWNLOAD activity:LIST,UPLOAD,DOWNLOAD", "activity:LIST,DOWNLOAD"),
        ("activity:UPLOAD activity:LIST", "activity:READ_METADATA"),
        ("path:/Users/alice path:shared-with-Bob", "path:/Users/alice/shared-with-Bob"),
        ("path:/Users/alice path:/shared-with-Bob", "path:/Users/alice/shared-with-Bob"),
        ("root:/Users/alice root:shared-with-Bob", "root:/Users/alice/shared-with-Bob"),
        (
            "path:/Users/alice/shared-with-Bob root:/Users/alice",
            "root:/Users/alice path:/shared-with-Bob",
        ),
        ("path:/a root:/a/b", "root:/a/b"),
        ("path:/a path:../b", "path:/a/b"),
        ("root:/a root:../../b", "root:/a/b"),
        ("path://a/./x/../b/", "path:/a/b"),
        ("home:/a/b root:/a", "root:/a home:/b"),
        ("home:/a/b root:/c", "root:/c"),
    ],
)
def test_caveats_combine(one, other):
    assert grant(*one.split()) == grant(*other.split()) != grant()


def test_only_the_named_activities_are_allowed():
    found = grant("activity:LIST,DOWNLOAD,MANAGE")

    assert found.activities == {"LIST", "DOWNLOAD", "MANAGE", "READ_METADATA"}
    with pytest.raises(CaveatError, match="does not allow DELETE, UPLOAD"):
        found.authorize("/a", Activity.for_request("PUT", "file"))


@pytest.mark.parametrize("asked", ["/latest.dat", "/../latest.dat", "//x/../../latest.dat"])
def test_no_request_leaves_the_root(asked):
    found = grant("root:/Users/paul/shared-with-Bob").authorize(asked, [Activity.DOWNLOAD])

    assert found == PurePosixPath("/Users/paul/shared-with-Bob/latest.dat")


def test_parents_of_the_visible_path_list_only_the_way_down():
    found = grant("path:/Users/alice/shared-with-Bob")

    assert found.listing("/", ["data", "Users"]) == ["Users"]
    assert found.listing("/Users", ["alice", "alice2", "paul"]) == ["alice"]
    assert found.listing("/Users/alice", ["diary", "shared-with-Bob"]) == ["shared-with-Bob"]
    assert found.listing("/Users/alice/shared-with-Bob", ["a", "b"]) == ["a", "b"]
    with pytest.raises(CaveatError, match="does not reach"):
        found.listing("/Users/paul", [])


@pytest.mark.parametrize(
    ("asked", "activity"),
    [("/a", "DELETE"), ("/a", "DOWNLOAD"), ("/a/bc", "READ_METADATA"), ("/a/b/../c", "LIST")],
)
def test_nothing_else_is_allowed_outside_the_visible_path(asked, activity):
    with pytest.raises(CaveatError, match="does not reach"):
        grant("path:/a/b").authorize(asked, [Activity(activity)])


def test_a_root_beside_the_visible_path_is_refused():
    with pytest.raises(CaveatError, match="outside its visible path"):
        grant("path:/Users/alice", "root:/Users/paul")


@pytest.mark.parametrize(
    ("method", "target", "options", "needed"),
    [
        ("HEAD", "file", {}, "READ_METADATA"),
        ("GET", "file", {}, "DOWNLOAD"),
        ("GET", "folder", {}, "LIST READ_METADATA"),
        ("PUT", "absent", {}, "UPLOAD"),
        ("PUT", "file", {}, "UPLOAD DELETE"),
        ("DELETE", "file", {}, "DELETE"),
        ("PROPFIND", "file", {}, "READ_METADATA"),
        ("PROPFIND", "folder", {}, "LIST READ_METADATA"),
        ("PROPPATCH", "file", {}, "UPDATE_METADATA"),
        ("COPY", "file", {}, "UPLOAD DOWNLOAD"),
        ("COPY", "file", {"overwrites": True}, "UPLOAD DOWNLOAD DELETE"),
        ("COPY", "absent", {"transfer": "pull"}, "UPLOAD"),
        ("COPY", "file", {"transfer": "pull"}, "UPLOAD DELETE"),
        ("COPY", "file", {"transfer": "push"}, "DOWNLOAD"),
        ("MKCOL", "absent", {}, "MANAGE"),
        ("MOVE", "file", {}, "MANAGE"),
        ("MOVE", "file", {"overwrites": True}, "MANAGE DELETE"),
        ("BREW", "file", {}, " ".join(Activity)),
    ],
)
def test_requests_map_to_activities(method, target, options, needed):
    assert Activity.for_request(method, target, **options) == set(needed.split())


def test_the_earliest_before_ends_the_macaroon():
    caveats = "before:2022-02-02T09:51:22.840Z", "before:2030-01-01T00:00:00Z"
    end = datetime(2022, 2, 2, 9, 51, 22, 840000, UTC).timestamp()

    assert grant(*caveats, now=end - 0.01).expires == end
    with pytest.raises(CaveatError, match="expired"):
        grant(*caveats, now=end)


def test_the_client_must_be_in_every_ip_list():
    caveats = "ip:10.0.0.0/8,2001:db8::/32,192.0.2.7", "ip:10.1.0.0/16, 2001:db8::1"

    for ip in ("10.1.2.3", "::ffff:10.1.2.3", "2001:db8::1"):
        assert grant(*caveats, ip=ip) == grant()
    for ip in ("10.2.0.1", "192.0.2.7", "2001:db8::2", "", None):
        with pytest.raises(CaveatError, match="IP address"):
            grant(*caveats, ip=ip)


@pytest.mark.parametrize(
    "caveat",
    [
        *("activity", "colour:red", "Path:/a", " path:/a", b"path:\xff"),
        *("activity:", "activity:list", "activity:LIST,", "ip:example.com", "ip:192.0.2.7,"),
        *("before:2030-01-01T00:00:00", "before:2030-01-01T00:00:00+01:00", "before:soon"),
        *("path:", "path:/a\0", pytest.param("root:" + "a/" * 3000, id="long"), *IDENTITY),
    ],
)
def test_unknown_malformed_and_repeated_caveats_are_refused(caveat):
    with pytest.raises(CaveatError):
        grant(caveat)


@pytest.mark.parametrize("identity", [IDENTITY[:1], IDENTITY[1:], ("iid:x", "id:-1;0;paul")])
def test_id_and_iid_are_required(identity):
    with pytest.raises(CaveatError, match="id:"):
        grant(identity=identity)


def test_further_checkers_clear_only_what_dcache_does_not_know():
    def clear(caveat):
        verified = verify(mint(KEY, "id", *IDENTITY, caveat), KEY)
        return clear_dcache(verified, lambda _: True, now=NOW, ip="192.0.2.7")

    assert clear("colour:red") == grant()
    with pytest.raises(CaveatError, match="IP address"):
        clear("ip:10.0.0.1")


def test_a_discharge_narrows_time_and_activities():
    found = discharged("time-before 2020-01-01T00:00:00Z", "activity:LIST", "ip:192.0.2.0/24")

    assert found == grant("before:2020-01-01T00:00:00Z", "activity:LIST")


@pytest.mark.parametrize("caveat", ["path:/secret", "root:/secret", "home:/", *IDENTITY])
def test_a_holder_cannot_steer_paths_from_a_discharge(caveat):
    with pytest.raises(CaveatError, match="a discharge cannot carry"):
        discharged(caveat, later=["path:/shared"])


paths = st.lists(st.sampled_from(["a", "b", "..", ".", ""]), min_size=1, max_size=3).map("/".join)
activities = st.lists(st.sampled_from(Activity), min_size=1, max_size=4).map(",".join)
places = st.tuples(st.sampled_from(["path:", "root:", "path:/", "root:/"]), paths).map("".join)
caveats = places | activities.map("activity:{}".format) | paths.map("home:/{}".format)
TREE = [PurePosixPath("/", *names) for depth in range(4) for names in product("ab", repeat=depth)]


def rights(*caveats):
    """All that can be done in a small tree, by the service's own paths."""
    try:
        found = grant(*caveats)
    except CaveatError:
        return set()
    allowed = set()
    for place in (each for each in TREE if each.is_relative_to(found.root)):
        asked = f"/{place.relative_to(found.root)}"
        for activity in (Activity.READ_METADATA, Activity.LIST, Activity.DELETE):
            try:
                allowed.add((activity, found.authorize(asked, [activity])))
                allowed.update(("sees", place / name) for name in found.listing(asked, "ab"))
            except CaveatError:
                continue
    return allowed


@given(st.lists(caveats, max_size=3), st.lists(caveats, min_size=1, max_size=2))
@example(["path:/a/b"], ["root:/b"])
@example(["path:/a/b"], ["root:/a", "path:.."])
@example(["root:/a", "path:/b"], ["root:/b/a", "root:../.."])
def test_adding_caveats_never_allows_more(first, added):
    assert rights(*first, *added) <= rights(*first)


def test_the_property_sees_rights():
    assert set() < rights("path:/a/b") < rights("path:/a") < rights()


@given(st.sampled_from(["activity", "before", "home", "id", "ip", "path", "root"]), st.text())
def test_any_text_is_refused_or_stays_in_the_root(key, text):
    try:
        found = grant("root:/jail", f"{key}:{text}").authorize(text, [Activity.READ_METADATA])
    except CaveatError:
        return
    assert found.is_relative_to("/jail")
    assert ".." not in found.parts


def calls_to_clear_and_authorize(caveats):
    """A measure of work that the machine's speed does not change."""
    verified, profile = verify(mint(KEY, "id", *IDENTITY, *caveats), KEY), cProfile.Profile()
    with profile:
        found = clear_dcache(verified, now=NOW, ip=None)
        found.authorize(found.path, [Activity.DOWNLOAD])
        found.listing("/", ["a"])
    return sum(entry.callcount for entry in profile.getstats())


@pytest.mark.parametrize(
    "caveats",
    [
        lambda size: ["root:a"] * size,
        lambda size: ["root:" + "a/" * size, *["root:."] * size],
        lambda size: ["path:" + "a/" * size, "home:" + "a/" * size, *["root:a"] * size],
        lambda size: ["path:a"] * size,
    ],
    ids=["many roots", "a deep root", "roots along a deep path", "many paths"],
)
def test_the_work_grows_no_faster_than_the_caveats(caveats):
    few, many = (calls_to_clear_and_authorize(caveats(size)) for size in (99, 990))

    assert many <= 11 * few
