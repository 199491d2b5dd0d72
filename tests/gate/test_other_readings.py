"""Requests that an app would read otherwise than the gate, or that are costly to read."""

import pytest

from broker.access import Path
from tests.support.gate import ALICE, BOB, Browser, owner, site


@pytest.fixture
async def broker(start_broker):
    return await start_broker(services={"wiki": site(public_paths=["/public/"], share=[ALICE])})


@pytest.mark.parametrize("name", ["SCRIPT_NAME", "PATH_INFO", "X-Script-Name"])
async def test_a_visitor_cannot_tell_the_app_where_its_path_begins(broker, name):
    """With SCRIPT_NAME, gunicorn serves this request as /admin."""
    assert await Browser(broker).status("/public/admin", headers={name: "/public"}) == 400


@pytest.mark.parametrize("protocols", [["h2c"], ["websocket, H2C"], ["websocket", "TLS/1.2"]])
async def test_no_connection_becomes_a_tunnel_for_requests_that_nobody_judges(broker, protocols):
    headers = [("Upgrade", each) for each in protocols]

    assert await Browser(broker).status("/public/", headers=headers) == 400


async def test_a_reader_cannot_write_in_a_rare_spelling(broker):
    async with owner(broker) as alice:
        await alice.share(BOB)
    bob = await Browser(broker).sign_in(BOB)

    assert await bob.status(headers={"Upgrade": "WebSocket"}) == 403
    assert await bob.status("/?[_method]=DELETE") == 403


async def test_a_request_has_at_most_one_destination_of_8_kib(broker):
    async def status(*destinations):
        headers = [("Destination", each) for each in destinations]
        return await Browser(broker).status("/public/a", "COPY", headers)

    assert await status("/public/".ljust(8192, "b")) == 200
    assert await status("/public/b", "/public/c") == 400
    assert await status("/public/" + "é" * 4096) == 414


def test_a_name_that_is_too_long_to_normalise_is_ambiguous():
    assert not Path.read("/" + "é" * 255 + "/" + "e" * 4000).ambiguous
    assert Path.read("/a" + "\u0315" * 128 + "\u0316" * 128).ambiguous


def test_a_path_that_parses_can_be_stored_and_parsed_again():
    longest = Path.parse("/a" + "é" * 200 + "/" + "b" * 845)

    assert Path.parse(str(longest)) == longest
    with pytest.raises(ValueError, match="too long"):
        Path.parse(longest.shown + "b")
