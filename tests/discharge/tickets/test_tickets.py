"""Every kind of ticket and dialect, and the answers that need nobody."""

import asyncio
import base64
import os

import pytest
from msgspec.structs import replace

from broker.config import ConfigError
from broker.macaroons import FlyCaveat, Ticket, parse, validity_window
from broker.macaroons.caveat import GOOGLE_DOMAIN, MAX_VALIDITY
from tests.support.broker import SECRET, on_both_stores
from tests.support.holder import (
    BOB,
    FILES_KEY,
    WIKI_KEY,
    Holder,
    b64,
    basic,
    caveats_of,
    consent_page,
    secret_of,
    services,
)

LOCAL = "ip:127.0.0.1"
NOON = 1893499200  # 2030-01-01T12:00:00Z


@pytest.fixture
def at_noon(broker, monkeypatch):
    monkeypatch.setattr(type(broker.clock), "__call__", lambda self: NOON + 30.5)


def twisted(ticket):
    """The same box from an equivalent sender key: Curve25519 ignores the key's top bit."""
    changed = bytearray(ticket.id)
    changed[36] ^= 0x80
    return replace(ticket, id=bytes(changed))


async def test_each_kind_of_ticket_gets_only_an_expiry_in_its_dialect(holder, at_noon):
    for version in (1, 2, 3):
        box = await holder.box(LOCAL, version=version)
        assert await holder.at_once(box) == ["time-before 2030-01-01T12:10:30Z"]
    assert await holder.at_once(await holder.registered(LOCAL)) == ["time < 2030-01-01T12:10"]
    assert await holder.at_once(await holder.age(LOCAL)) == ["expires = 2030-01-01T12:10:30Z"]
    assert await holder.at_once(holder.fly(LOCAL)) == [[NOON - 30, NOON + 630]]


async def test_each_kind_of_ticket_gets_its_format(holder):
    async def format_for(ticket):
        return parse((await holder.ask(ticket)).json["discharge"]).format

    assert await format_for(await holder.box(LOCAL)) == "v2"
    assert await format_for(await holder.registered(LOCAL)) == "v1"
    assert await format_for(holder.fly(LOCAL)) == "fly"


async def test_the_dcache_dialect_carries_networks_over(holder, at_noon):
    ticket = await holder.box("dialect=dcache", "ip=127.0.0.9/8, ::1", "max-validity=2m")

    assert await holder.at_once(ticket) == ["before:2030-01-01T12:02:30Z", "ip:127.0.0.0/8,::1/128"]


async def test_a_discharge_that_would_be_born_expired_is_refused(holder, at_noon):
    assert await holder.answer_to(await holder.registered("max-validity=20s")) == 403
    assert await holder.answer_to(await holder.box("max-validity=20s")) == "discharge"


async def test_flys_own_caveats_are_understood(holder, at_noon):
    window = validity_window(NOON, NOON + 100)
    assert await holder.at_once(holder.fly(window)) == [[NOON - 30, NOON + 100]]
    assert await holder.at_once(holder.fly(FlyCaveat.of(MAX_VALIDITY, 5))) == [
        [NOON - 30, NOON + 35]
    ]
    assert await holder.answer_to(holder.fly(validity_window(NOON + 60, NOON + 99))) == 403
    assert await holder.answer_to(holder.fly(validity_window(0, NOON))) == 403
    assert await holder.answer_to(holder.fly(LOCAL, FlyCaveat.of(8, [1]))) == 400


async def test_a_mail_code_does_not_prove_a_google_domain(broker, holder):
    flow = await holder.start(holder.fly(FlyCaveat.of(GOOGLE_DOMAIN, "example.com")))

    _, page = await consent_page(broker, flow.user_url, BOB)

    assert page.status == 403 and not page.asks_for("decision")


async def test_a_discharge_declares_only_what_it_is_asked_to(holder):
    async def declared(condition):
        return (await holder.collect(await holder.approved(await holder.box(condition))))[1:]

    assert await declared(f"user={BOB}") == []
    assert await declared("is-authenticated-user") == [f"declared username {BOB}"]
    assert await declared("need-declared role,username declare") == [
        f"declared username {BOB}",
        "declared role ",
    ]
    nobody = await holder.at_once(await holder.box(f"need-declared username {LOCAL}"))
    assert nobody[1:] == ["declared username "]


async def test_fly_and_dcache_cannot_declare(holder):
    assert await holder.answer_to(holder.fly("declare")) == 400
    assert await holder.answer_to(await holder.box("declare", "dialect=dcache")) == 400


async def test_tickets_are_taken_in_either_alphabet_padded_or_not(holder):
    box, registered = await holder.box(LOCAL), await holder.registered(LOCAL)
    spellings = [(registered, registered.id.decode())]
    for ticket in (box, registered):
        for text in (b64(ticket.id), base64.urlsafe_b64encode(ticket.id).decode()):
            spellings += [(ticket, text), (ticket, text.rstrip("="))]

    for ticket, text in spellings:
        assert caveats_of(ticket, await holder.http.post(holder.endpoint, json={"ticket": text}))


async def test_bad_requests_get_a_400_that_names_the_cause(holder):
    for body, cause in {
        b"": "not JSON",
        b'{"ticket": "\xff"}': "not JSON",
        b'{"x":' + b"[" * 30_000: "not JSON",
        b"[]": "object",
        b"{}": "ticket",
        b'{"ticket": 1}': "str",
        b'{"ticket": ""}': "empty",
        b'{"ticket": "!"}': "base64",
        b'{"ticket": "t1.\xc3\xa9"}': "damaged",
        b'{"ticket": "%s"}' % (b"A" * 12_000): "8 KiB",
    }.items():
        reply = await holder.http.post(holder.endpoint, body)
        assert reply.status == 400 and cause in reply.json["error"], body[:20]
    assert (await holder.http.post(holder.endpoint, b" " * 70_000)).status == 413


async def test_damaged_tickets_get_a_400(holder):
    whole = [holder.fly(LOCAL), await holder.box(LOCAL, version=1)]
    whole += [await make(LOCAL) for make in (holder.box, holder.age, holder.registered)]
    for ticket in whole:
        flipped = ticket.id[:-9] + bytes([ticket.id[-9] ^ 1]) + ticket.id[-8:]
        for damaged in (flipped, *(ticket.id[:size] for size in (1, 5, 37, 50, -4))):
            assert await holder.answer_to(replace(ticket, id=damaged)) == 400
    assert await holder.answer_to(holder.fly(LOCAL, key=os.urandom(32))) == 400


async def test_registering_refuses_what_could_never_be_discharged(holder):
    assert (await holder.register()).status == 400
    assert "(colour)" in (await holder.register("colour=red")).json["error"]
    assert (await holder.register(LOCAL, key=b"")).status == 400
    assert "8 KiB" in (await holder.register("purpose=" + "x" * 8000)).json["error"]
    assert (await holder.register(LOCAL, headers=basic("files", "wrong"))).status == 401


async def test_a_client_authenticates_by_basic_or_bearer(holder):
    ticket = await holder.box("client=files")

    async def with_header(value):
        return await holder.answer_to(ticket, {"Authorization": value})

    assert await holder.answer_to(ticket, basic("files")) == "discharge"
    assert await with_header(f"bearer {secret_of('files')}") == "discharge"
    assert await holder.answer_to(ticket) == 403
    assert await holder.answer_to(ticket, basic("wiki")) == 403
    assert await holder.answer_to(ticket, basic("files", secret_of("wiki"))) == 401
    malformed = ("Bearer", "Basic é", "Digest x", "FlyV1 x")
    for wrong in ("Bearer wrong", "Basic " + b64(b"files:"), *malformed):
        assert await with_header(wrong) == 401


async def test_only_a_trusted_proxy_can_say_where_a_holder_calls_from(broker, start_broker):
    guarded = await start_broker(trusted_proxies=[])
    ticket = await Holder(broker).box("ip:10.0.0.0/8")

    assert await Holder(broker, X_Forwarded_For="10.1.1.1").answer_to(ticket) == "discharge"
    assert await Holder(guarded, X_Forwarded_For="10.1.1.1").answer_to(ticket) == 403


async def test_a_services_requirements_bind_each_of_its_tickets(start_broker):
    holder = Holder(await start_broker(services=services(require=["client=wiki"], dialect="mack")))
    box = await holder.box(LOCAL, sender=FILES_KEY)
    registered = await holder.registered(LOCAL, headers=basic("files"))

    for ticket in (box, twisted(box), registered, holder.fly(LOCAL)):
        assert await holder.answer_to(ticket) == 403
        assert await holder.answer_to(ticket, basic("wiki")) == "discharge"
    assert (await holder.at_once(box, basic("wiki")))[0].startswith("expires = ")
    assert await holder.answer_to(await holder.box(LOCAL, sender=WIKI_KEY)) == "discharge"


async def test_a_registered_ticket_ends_with_its_service(broker, holder, start_broker):
    ticket = await holder.registered(LOCAL, headers=basic("files"))

    assert await Holder(await start_broker(beside=broker, services={})).answer_to(ticket) == 400


async def test_a_bad_requirement_stops_the_start(start_broker):
    with pytest.raises(ConfigError, match=r"services: files: require: condition 1 \(group\)"):
        await start_broker(services=services(require=["group=missing"]))


async def test_without_open_tickets_only_services_are_served(broker, holder, start_broker):
    closed = Holder(await start_broker(beside=broker, open_tickets=False))

    for make in (holder.box, holder.age, holder.registered):
        assert await closed.answer_to(await make(LOCAL)) == 403
    assert (await closed.register(LOCAL)).status == 401
    assert await closed.at_once(await closed.box(LOCAL, sender=FILES_KEY))
    assert await closed.at_once(await closed.registered(LOCAL, headers=basic("files")))


async def test_tickets_outlive_a_change_of_secret(broker, holder, start_broker):
    tickets = [await make(LOCAL) for make in (holder.age, holder.registered)]
    tickets.append(await holder.box(LOCAL, sender=FILES_KEY))
    later = Holder(await start_broker(beside=broker, secret_keys=[SECRET[::-1], SECRET]))

    for ticket in tickets:
        assert await later.at_once(ticket)
    assert (await later.box(LOCAL)).id[:5] != tickets[-1].id[:5]


@on_both_stores
async def test_a_rate_holds_across_processes_and_encodings(broker, holder, start_broker):
    twin = Holder(await start_broker(beside=broker))
    ticket = await holder.box("rate=3/min")

    asked = [each.ask(form) for each in (holder, twin) for form in (ticket, twisted(ticket)) * 5]
    replies = await asyncio.gather(*asked)

    assert sorted(reply.status for reply in replies) == [201] * 3 + [429] * 17
    assert all("Retry-After" in reply.headers for reply in replies if reply.status == 429)
    assert await holder.answer_to(await holder.box("rate=3/min")) == "discharge"


async def test_a_refused_discharge_counts_against_no_rate(broker, holder):
    ticket = await holder.box("rate=1/min", "rate=2/day")

    assert [await holder.answer_to(ticket) for _ in range(3)] == ["discharge", 429, 429]
    broker.clock.advance(61)
    assert await holder.answer_to(ticket) == "discharge"
    broker.clock.advance(61)
    assert await holder.answer_to(ticket) == 429


async def test_flows_cannot_be_saved_up_to_beat_a_rate(holder):
    ticket = await holder.box(f"user={BOB}", "rate=1/h")
    first, second = await holder.approved(ticket), await holder.approved(ticket)

    assert await holder.collect(first)
    assert "rate" in (await holder.poll(second)).json["error"]
    assert await holder.answer_to(ticket) == 429


async def test_the_metadata_lists_endpoints_keys_and_conditions(start_broker):
    broker = await start_broker(path="/sso")
    http = broker.visitor()

    found = (await http.get(f"{broker.url}/.well-known/macaroon-broker")).json

    key = {"PublicKey": found["public_key"]}
    assert (await http.get(found["bakery_info_endpoint"])).json == key | {"Version": 2}
    assert (await http.get(f"{broker.url}/publickey")).json == key
    assert {"user", "approval", "is-member-of"} <= set(found["conditions"])
    body = {"caveat_key": b64(b"key"), "condition": LOCAL}
    made = (await http.post(found["tickets_endpoint"], json=body)).json
    ticket = Ticket(made["location"], made["ticket"].encode(), b"key")
    assert ticket.location == found["location"] == broker.issuer
    assert caveats_of(ticket, await http.post(found["discharge_endpoint"], json=made))


@pytest.mark.parametrize(("keys", "answer"), [(999, "discharge"), (1000, 400), (1024, 400)])
async def test_no_ticket_declares_more_than_a_discharge_can_hold(holder, keys, answer):
    names = [f"{number:x}" for number in range(keys)]
    lists = (",".join(names[start : start + 64]) for start in range(0, keys, 64))
    ticket = await holder.box(*(f"need-declared {each} ip:127.0.0.1" for each in lists))

    assert await holder.answer_to(ticket) == answer
