"""A provider's word counts for a discharge as far as it does for a login, and no further."""

import pytest

from broker.config import PORTIER_REL
from tests.support.providers import Holder

ALICE = "alice@corp.test"


@pytest.fixture
async def broker(start, corp):
    return await start(providers=corp)


async def set_out(visitor, user_url, address=ALICE):
    page = await visitor.submit(await visitor.get(user_url), email=address)
    return page.headers["Location"]


@pytest.mark.parametrize(
    ("age", "approvable"), [(10, True), (600, False), (None, False)], ids=["new", "old", "unknown"]
)
async def test_max_age_needs_a_recent_login_at_the_provider(net, idp, broker, age, approvable):
    holder, visitor = Holder(broker), broker.visitor()
    url = await set_out(visitor, await holder.ask(f"user={ALICE}\nmax-age=5m"))
    assert "max_age=300" in url
    claims = {} if age is None else {"auth_time": net.now - age}

    page = await visitor.get(f"{broker.url}/callback", params=idp.authorize(url, **claims))

    assert page.asks_for("decision") == approvable
    if approvable:
        await visitor.submit(page, decision="approve")
    assert await holder.is_discharged() == approvable


async def test_provider_of_one_domain_cannot_discharge_for_another(idp, broker):
    holder, visitor = Holder(broker), broker.visitor()
    user_url = await holder.ask("user=carol@other.test")

    for claimed in ("carol@other.test", ALICE):
        params = idp.authorize(await set_out(visitor, user_url), email=claimed)
        page = await visitor.get(f"{broker.url}/callback", params=params)
        assert (page.status, page.asks_for("decision")) == (403, False)

    assert not await holder.is_discharged()


async def test_holder_gains_nothing_by_sending_the_principal_to_the_provider(idp, broker):
    holder, thief, principal = Holder(broker), broker.visitor(), broker.visitor()
    user_url = await holder.ask(f"user={ALICE}")
    params = idp.authorize(await set_out(thief, user_url))

    page = await principal.get(f"{broker.url}/callback", params=params)

    assert (page.status, page.asks_for("decision")) == (403, False)
    assert (await thief.get(user_url)).asks_for("email")
    assert not await holder.is_discharged()


async def test_refusal_by_the_provider_leads_to_a_discharge_by_mail(idp, broker):
    holder, visitor = Holder(broker), broker.visitor()
    url = await set_out(visitor, await holder.ask(f"user={ALICE}"))
    params = idp.authorize(url, email_verified=False)

    page = await visitor.get(f"{broker.url}/callback", params=params)
    page = await visitor.submit(page, action="mail")
    page = await visitor.submit(page, code=(await broker.smtp.next_mail(ALICE)).code)
    await visitor.submit(page, decision="approve")

    assert await holder.is_discharged()


async def test_another_broker_proves_the_principal(start):
    home = await start()
    broker = await start(domain_overrides={"corp.test": [{"rel": PORTIER_REL, "href": home.url}]})
    holder, visitor, at_home = Holder(broker), broker.visitor(), home.visitor()

    page = await at_home.get(await set_out(visitor, await holder.ask("domain=corp.test")))
    page = await at_home.submit(page, code=(await home.smtp.next_mail(ALICE)).code)
    await visitor.submit(await visitor.post(page.forms[0].action, page.answer), decision="approve")

    assert await holder.is_discharged()
