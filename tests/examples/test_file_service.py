import asyncio
import os

import pytest
from yarl import URL

from broker.macaroons import Ticket, bind, expires, mint, parse
from examples.fileshare import storage

ALICE = "alice@example.com"


class Caller:
    """curl, with a bearer token."""

    def __init__(self, service, token):
        self.service, self.token = service, token
        self._visitor = service.broker.visitor(Authorization=f"Bearer {token}")

    async def send(self, method, path, data=None, **options):
        url = URL(f"{self.service.origin}/files{path}", encoded=True)
        return await self._visitor.request(method, url, data=data, **options)

    async def status(self, method, path, data=None):
        return (await self.send(method, path, data)).status

    async def names(self, path):
        return [entry["name"] for entry in (await self.send("GET", path)).json["entries"]]

    async def ask(self, path="/", **wanted):
        headers = {"Content-Type": "application/macaroon-request"}
        return await self.send("POST", path, json=wanted or None, headers=headers)

    async def holder(self, *caveats, path="/", **wanted):
        answer = await self.ask(path, caveats=caveats, **wanted)
        assert answer.status == 200, answer.body
        return Caller(self.service, answer.json["macaroon"])


async def id_token(service, address, site=None):
    site, broker = site or service.origin, service.broker
    answer = await broker.log_in(broker.visitor(), address, client_id=site, redirect_uri=f"{site}/")
    return answer["id_token"]


@pytest.fixture
async def owner(service):
    return Caller(service, await id_token(service, ALICE))


@pytest.fixture
async def alice(owner):
    return await owner.holder()


@pytest.mark.parametrize("kind", ["a/b; x*", "(" * 5000, "a/b" + ";" * 5000], ids=len)
async def test_a_malformed_content_type_is_refused(alice, kind):
    assert (await alice.send("POST", "/", b"{}", headers={"Content-Type": kind})).status == 400


async def test_files_are_uploaded_listed_downloaded_and_deleted(alice):
    assert await alice.status("MKCOL", "/new") == 201
    assert await alice.status("PUT", "/new/a%20b.html", b"old") == 201
    assert await alice.status("PUT", "/new/a%20b.html", b"x" * 300_000) == 204

    listing, download = await alice.send("GET", "/new"), await alice.send("GET", "/new/a%20b.html")

    assert listing.json == {"entries": [{"name": "a b.html", "kind": "file", "size": 300_000}]}
    assert download.body == "x" * 300_000
    assert download.headers["Content-Disposition"].startswith("attachment")
    assert (await alice.send("HEAD", "/new/a%20b.html")).headers["Content-Length"] == "300000"
    for method, path, status in [
        ("DELETE", "/new", 409),
        ("PUT", "/new", 409),
        ("PUT", "/absent/a", 404),
        ("PUT", "/" + "n" * 300, 400),
        ("PUT", "/a%07", 400),
        ("DELETE", "/", 403),
        ("DELETE", "/new/a%20b.html", 204),
        ("GET", "/new/a%20b.html", 404),
        ("DELETE", "/new", 204),
    ]:
        assert await alice.status(method, path) == status, (method, path)


async def test_the_answer_has_the_four_uris(service, owner):
    answer = (await owner.ask("/Holiday/Route.txt", caveats=["activity:DOWNLOAD,LIST"])).json

    base, authz = f"{service.origin}/files/", f"?authz={answer['macaroon']}"
    assert answer["uri"] == {
        "base": base,
        "baseWithMacaroon": base + authz,
        "target": f"{base}Holiday/Route.txt",
        "targetWithMacaroon": f"{base}Holiday/Route.txt{authz}",
    }
    caveats = [each.text for each in parse(answer["macaroon"]).caveats]
    assert caveats[-2:] == ["path:/Holiday/Route.txt", "activity:DOWNLOAD,LIST"]
    assert "Paris" in (await service.visitor().get(answer["uri"]["targetWithMacaroon"])).body
    assert (await owner.ask()).json["uri"]["target"] == base
    rooted = await owner.ask("/Holiday/Route.txt", caveats=["root:/Holiday"])
    assert rooted.json["uri"]["target"] == f"{base}Route.txt"


async def test_links_on_a_page_carry_the_macaroon_along(service, alice):
    page = await service.visitor().get(f"{service.origin}/files/?authz={alice.token}")

    assert f'href="/files/Holiday/?authz={alice.token}"' in page.body
    assert not page.forms


async def test_activities_limit_methods(alice):
    uploader, reader = await alice.holder("activity:UPLOAD"), await alice.holder("activity:LIST")

    assert await uploader.status("PUT", "/a", b"1") == 201
    for method, path in [
        ("PUT", "/a"),
        ("DELETE", "/a"),
        ("GET", "/a"),
        ("GET", "/"),
        ("MKCOL", "/b"),
    ]:
        assert await uploader.status(method, path) == 403, method
    assert await reader.names("/") == ["Holiday", "a"]
    assert [await reader.status(method, "/a") for method in ("HEAD", "GET")] == [200, 403]


async def test_an_upload_cannot_overwrite_a_file_that_appears_meanwhile(service, alice):
    uploader = await alice.holder("activity:UPLOAD")

    async def slowly():
        yield b"mine"
        while not os.listdir(service.data / "incoming"):  # noqa: ASYNC110, PTH208
            await asyncio.sleep(0.01)
        await alice.send("PUT", "/a", b"first")

    assert await uploader.status("PUT", "/a", slowly()) == 409
    assert (await alice.send("GET", "/a")).body == "first"


async def test_a_file_past_the_limit_leaves_nothing(service, alice, monkeypatch):
    monkeypatch.setattr(storage, "MAX_FILE_SIZE", 10)

    assert await alice.status("PUT", "/a", b"x" * 11) == 413
    assert await alice.names("/") == ["Holiday"]
    assert not list((service.data / "incoming").iterdir())


async def test_a_macaroon_asks_for_a_weaker_one(alice):
    await alice.send("PUT", "/diary", b"private")
    holiday = await alice.holder("activity:LIST,DOWNLOAD", path="/Holiday")

    route = await holiday.holder("activity:LIST,DOWNLOAD,DELETE", path="/Holiday/Route.txt")

    assert parse(route.token).caveats[:-2] == parse(holiday.token).caveats
    assert (await route.names("/"), await route.names("/Holiday")) == (["Holiday"], ["Route.txt"])
    assert await route.status("GET", "/Holiday/Route.txt") == 200
    assert await route.status("DELETE", "/Holiday/Route.txt") == 403
    assert [await route.status("GET", path) for path in ("/diary", "/absent")] == [403, 403]
    assert (await holiday.ask("/diary")).status == 403
    assert await holiday.status("POST", "/Holiday?do=token") == 403


async def test_asking_again_does_not_shed_a_third_party_caveat(service, alice):
    ticket = Ticket("https://tp.test", b"ticket", b"d" * 32)
    bundle = bind(parse(alice.token).attenuate(ticket), mint(ticket.key, ticket.id, "ip:127.0.0.1"))

    again = await Caller(service, bundle.serialize()).holder("activity:LIST")

    assert await again.status("GET", "/") == 401


async def test_the_uris_made_from_a_bundle_carry_its_discharges(service, alice):
    ticket = Ticket("https://tp.test", b"ticket", b"d" * 32)
    brief = mint(ticket.key, ticket.id, expires(service.broker.clock() + 60, "dcache"))
    bundle = bind(parse(alice.token).attenuate(ticket), brief)

    answer = await Caller(service, bundle.serialize()).ask("/Holiday/Route.txt")

    uri, anyone = answer.json["uri"], service.visitor()
    assert "Paris" in (await anyone.get(uri["targetWithMacaroon"])).body
    assert (await anyone.request("PUT", uri["baseWithMacaroon"].replace("?", "a?"))).status == 403
    service.broker.clock.advance(61)
    assert (await anyone.get(uri["targetWithMacaroon"])).status == 403


async def test_a_week_long_macaroon_is_asked_for_at_the_servers_root(service, owner):
    headers = {"Content-Type": "application/macaroon-request"}
    visitor = service.broker.visitor(Authorization=f"Bearer {owner.token}")

    answer = await visitor.request(
        "POST", f"{service.origin}/", json={"validity": "P1W"}, headers=headers
    )

    service.broker.clock.advance(7 * 86400 - 600)
    assert await Caller(service, answer.json["macaroon"]).names("/") == ["Holiday"]


async def test_a_part_of_a_file_is_downloaded(alice):
    await alice.send("PUT", "/a", b"0123456789")

    for wanted, status, content_range, body in [
        ("2-4", 206, "bytes 2-4/10", "234"),
        ("8-", 206, "bytes 8-9/10", "89"),
        ("-3", 206, "bytes 7-9/10", "789"),
        ("9-99", 206, "bytes 9-9/10", "9"),
        ("0-1,4-5", 200, None, "0123456789"),
        ("10-", 416, "bytes */10", None),
    ]:
        answer = await alice.send("GET", "/a", headers={"Range": f"bytes={wanted}"})
        assert (answer.status, answer.headers.get("Content-Range")) == (status, content_range)
        assert body in (answer.body, None)


async def test_validity_and_address_limit_a_macaroon(service, owner, alice):
    brief, long = await owner.holder(validity="PT5M"), await owner.holder(validity="P1DT1H")
    stretched, elsewhere = await brief.holder(validity="P1D"), await alice.holder("ip:192.0.2.0/24")
    assert [await each.status("GET", "/") for each in (brief, elsewhere)] == [200, 403]

    service.broker.clock.advance(301)
    assert [await each.status("GET", "/") for each in (brief, stretched, alice)] == [403, 403, 200]
    service.broker.clock.advance(3600)
    assert [await each.status("GET", "/") for each in (alice, long)] == [403, 200]


async def test_a_bad_request_names_its_fault(alice):
    for wanted, reason in [
        ({"validity": "1 hour"}, "ISO 8601"),
        ({"validity": "P8D"}, "7 days"),
        ({"validity": "PT"}, "between"),
        ({"caveat": ["activity:LIST"]}, "unknown field"),
        ({"caveats": "activity:LIST"}, "array"),
        ({"caveats": ["colour:red"]}, "colour:red"),
        ({"caveats": ["id:0;0;root"]}, "exactly one"),
        ({"caveats": ["ip:nowhere"]}, "nowhere"),
    ]:
        answer = await alice.ask(**wanted)
        assert answer.status == 400, wanted
        assert reason in answer.json["error"]


async def test_strangers_get_nothing(service):
    for token in ("", "junk", mint("k", "id", "a").serialize()):
        assert (await Caller(service, token).ask()).status == 401
    for_another_site = await id_token(service, ALICE, "https://site.test")
    assert (await Caller(service, for_another_site).ask()).status == 401


async def test_no_path_leaves_the_root(service, alice):
    await alice.send("PUT", "/diary", b"private")
    guest = await alice.holder("root:/Holiday", "root:..")

    for path in ("/../diary", "/%2e%2e/diary", "/..%2Fdiary", "/x/../../diary", "/../../../secret"):
        assert await guest.status("GET", path) == 404, path
    assert await guest.status("GET", "/a%00") == 403
    assert await guest.status("PUT", "/../left", b"x") == 201
    assert (service.folder_of(ALICE) / "Holiday" / "left").exists()


async def test_no_link_leaves_the_root(service, alice, tmp_path):
    outside, home = tmp_path / "outside", service.folder_of(ALICE)
    outside.mkdir()
    (outside / "file").write_text("private")
    (home / "folder").symlink_to(outside)
    (home / "file").symlink_to(outside / "file")
    os.mkfifo(home / "pipe")

    assert await alice.names("/") == ["Holiday"]
    for path in ("/file", "/folder", "/folder/file", "/folder/new", "/pipe"):
        for method in ("GET", "HEAD", "PUT", "DELETE", "MKCOL"):
            assert await alice.status(method, path) in (404, 409), (method, path)
    assert await (await alice.holder("root:/folder")).status("GET", "/file") == 404
    assert [(each.name, each.read_text()) for each in outside.iterdir()] == [("file", "private")]
