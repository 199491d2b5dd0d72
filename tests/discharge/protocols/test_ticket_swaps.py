"""A discharge is made only under the id of the ticket whose conditions were met."""

import pytest

from broker import macaroons
from tests.discharge.protocols.by_hand import approved_token, post
from tests.support.holder import EVE, FILES_KEY, Holder, b64, basic, services

KEY = b"one caveat key for two tickets.."
STRICT, LAX = "ip:10.0.0.0/8", "ip:127.0.0.1"


async def sealed(holder, kind, condition):
    if kind == "registered":
        ticket = (await holder.register(condition, key=KEY, headers=basic("files"))).json["ticket"]
        return macaroons.Ticket(holder.broker.issuer, ticket.encode(), KEY)
    return await holder.box(condition, key=KEY, version=kind)


@pytest.mark.parametrize("kind", [1, 2, 3, "registered"])
async def test_a_lax_ticket_cannot_travel_beside_a_strict_ones_id(holder, kind):
    strict, lax = await sealed(holder, kind, STRICT), await sealed(holder, 3, LAX)

    reply = await post(holder, strict, caveat64=b64(lax.id))

    assert (reply.status, reply.json.get("Code")) == (400, "bad request")
    assert "Macaroon" in (await post(holder, lax, caveat64=b64(lax.id))).json


async def test_nor_beside_the_id_of_a_ticket_that_only_another_broker_opens(holder):
    foreign = macaroons.box_ticket("https://other.test", b"o" * 32, STRICT, key=KEY)

    reply = await post(holder, foreign, caveat64=b64((await sealed(holder, 3, LAX)).id))

    assert reply.status == 400


async def test_a_flows_token_cannot_be_redeemed_under_a_strict_id(holder):
    strict, lax = await sealed(holder, 2, STRICT), await sealed(holder, 3, "declare")
    token = await approved_token(holder, lax)

    assert (await post(holder, strict, caveat64=b64(lax.id), token64=token)).status == 400


async def test_a_token_does_not_pass_to_the_same_text_from_a_stricter_service(start_broker):
    holder = Holder(await start_broker(services=services(require=["domain=example.com"])))
    strict = await holder.box("declare", key=KEY, sender=FILES_KEY)
    lax = await holder.box("declare", key=KEY)
    token = await approved_token(holder, lax, EVE)

    assert (await post(holder, strict, token64=token)).status == 403
    assert (await post(holder, lax, token64=token)).status == 200


@pytest.mark.parametrize("kind", [1, 2, 3, "registered"])
async def test_a_short_id_may_name_a_ticket_beside_it(holder, kind):
    ticket = await sealed(holder, kind, LAX)
    short = macaroons.Ticket(ticket.location, b"\x03\x80\x01", KEY)

    reply = await post(holder, short, caveat64=b64(ticket.id))

    assert reply.json["Macaroon"]["i64"] == "A4AB"
