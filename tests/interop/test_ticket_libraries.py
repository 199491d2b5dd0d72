"""Box tickets and their discharges go both ways with macaroonbakery."""

import nacl.public
import pymacaroons
import pytest
from macaroonbakery import bakery, checkers

from broker.macaroons import (
    BoxOpener,
    Expiry,
    bind,
    box_ticket,
    declaring_key,
    expires,
    mint,
    mint_discharge,
    open_ticket,
    parse,
    verify,
)

URL, KEY, CONDITION = "https://broker.example", b"k" * 32, "user=björn@example.com"
THIRD, FIRST = (bakery.PrivateKey(nacl.public.PrivateKey(each * 32)) for each in (b"t", b"f"))
OPENER = BoxOpener(b"t" * 32)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_we_discharge_what_bakery_seals(version):
    locator = bakery.ThirdPartyStore()
    locator.add_info(URL, bakery.ThirdPartyInfo(version=version, public_key=THIRD.public_key))
    root = bakery.Macaroon(KEY, b"id", "here", version, checkers.Checker().namespace())
    root.add_caveat(checkers.Caveat(location=URL, condition="user=bob"), FIRST, locator)
    (caveat,) = parse(root.macaroon.serialize()).third_party_caveats

    # Version 3 keeps the ticket beside the macaroon, under a short id.
    opened = open_ticket(root.caveat_data[caveat.id] if version == 3 else caveat.id, OPENER)
    discharge = mint_discharge("box", opened.key, caveat.id, "b").serialize()

    assert opened.condition == "user=bob"
    assert opened.shared_key == OPENER.shared_key(str(FIRST.public_key))
    bound = root.macaroon.prepare_for_request(pymacaroons.Macaroon.deserialize(discharge))
    verifier = pymacaroons.Verifier()
    verifier.satisfy_exact("b")
    assert verifier.verify(root.macaroon, KEY, [bound])


@pytest.mark.parametrize("version", [1, 2, 3])
def test_bakery_discharges_what_we_seal(version):
    class Candid(bakery.ThirdPartyCaveatChecker):
        def check_third_party_caveat(self, ctx, info):
            assert (info.condition, info.version) == (CONDITION, version)
            assert info.first_party_public_key == FIRST.public_key
            expiry = checkers.Caveat(condition=expires(100))
            return [checkers.declared_caveat("username", "bob"), expiry]

    own = declaring_key(KEY, "id")
    ticket = box_ticket(
        URL, str(THIRD.public_key), CONDITION, sender_key=b"f" * 32, key=own, version=version
    )

    discharge = bakery.discharge(checkers.AuthContext(), ticket.id, None, THIRD, Candid(), None)

    bundle = bind(mint(KEY, "id", ticket), parse(discharge.macaroon.serialize()))
    assert verify(bundle, KEY).identify(Expiry(99)) == "bob"
