"""What becomes of a service's box tickets once the settings no longer know their sender."""

import re
import tomllib

import pytest

from tests.support.holder import BOB, CAROL, FILES_KEY, Holder, answer_mail, b64, decide, services
from tests.support.tools import ROOT

REQUIRE = [f"approval={CAROL}", "max-validity=1m"]
CHANGES = {
    "removed": {},
    "another key": services(require=REQUIRE, public_keys=[b64(b"n" * 32)]),
    "renamed": {"archive": services()["files"]},
}


@pytest.fixture
async def broker(start_broker):
    return await start_broker(services=services(require=REQUIRE))


@pytest.fixture(params=CHANGES)
async def later(start_broker, broker, request):
    return await start_broker(beside=broker, services=CHANGES[request.param])


async def test_an_approved_flow_is_not_collected_without_its_services_conditions(holder, later):
    flow = await holder.approved(await holder.box(f"user={BOB}", sender=FILES_KEY))
    await answer_mail(holder.broker)

    reply = await holder.poll(flow, at=later)

    assert "service" in reply.json.get("error", "")


async def test_an_open_flow_cannot_go_on_without_its_services_approval(broker, holder, later):
    flow = await holder.start(await holder.box(f"user={BOB}", sender=FILES_KEY))

    page = await later.visitor().get(flow.user_url.replace(broker.url, later.url))

    assert page.status == 404 and "This request has ended" in page.text
    assert "Waiting for approval" in (await decide(broker, flow.user_url)).text


async def test_a_later_ticket_is_nobodys_unless_the_service_is_retired(start_broker, holder):
    async def answer(**settings):
        return await Holder(await start_broker(beside=holder.broker, **settings)).answer_to(ticket)

    ticket = await holder.box("ip:127.0.0.1", sender=FILES_KEY)
    manual = (ROOT / "docs/discharge.md").read_text().partition("## Retiring a service")[2]
    retired = tomllib.loads(re.search("```toml\n(.*?)```", manual, re.DOTALL)[1])["services"]
    retired["files"]["public_keys"] = services()["files"]["public_keys"]

    assert await answer(services={}) == "discharge"
    assert await answer(services={}, open_tickets=False) == 403
    assert await answer(services=retired) == 403
