"""Passkeys for addresses that have a provider."""

from tests.support.account import Account
from tests.support.passkeys import Device, send, use

ALICE = "alice@corp.test"


async def through_provider(broker, visitor, idp, leaving):
    answer = idp.authorize(leaving.headers["Location"])
    return await visitor.get(f"{broker.url}/callback", params=answer)


async def signed_in(broker, idp):
    alice = Account(broker)
    leaving = await alice.visitor.submit(await alice.page(), email=ALICE)
    alice.last = await through_provider(broker, alice.visitor, idp, leaving)
    return alice


async def test_a_providers_proof_adds_a_passkey(start, corp, idp):
    broker, device = await start(providers=corp, passkeys=True), Device()
    alice = await signed_in(broker, idp)
    broker.clock.advance(601)

    leaving = await alice.submit(action="add")
    broker.clock.advance(-601)  # The provider's clock has not moved.
    page = await through_provider(broker, alice.visitor, idp, leaving)
    await send(alice.visitor, page, device.create(page))

    phone = broker.visitor()
    assert "id_token" in (await use(phone, await phone.get(broker.auth_url()), device)).answer


async def test_a_required_provider_leaves_no_way_to_add_one(start, corp, idp):
    corp["corp"]["required"] = True
    broker = await start(providers=corp, passkeys=True)
    alice = await signed_in(broker, idp)

    page = await alice.visitor.post(f"{broker.url}/account/passkeys", alice.last.forms[0].fields)

    assert (page.url, "Add a passkey" in page.text) == (f"{broker.url}/account", False)
