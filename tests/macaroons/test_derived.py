"""What a verifier can tell about a macaroon's ancestors, and make of its bundle."""

import pytest
from msgspec.structs import replace

from broker.macaroons import CaveatError, Ticket, bind, mint, mint_discharge, parse, verify

KEY = b"k" * 32
OUTER = Ticket("https://outer.test", b"outer", b"o" * 32)
INNER = Ticket("https://inner.test", b"inner", b"i" * 32)


def ids(macaroon, *discharges):
    return verify(bind(macaroon, *discharges), KEY, scheme=macaroon.scheme).revocation_ids


def test_a_macaroon_has_the_revocation_ids_of_its_ancestors_alone(format):
    parent = mint(KEY, "id", "a", format=format)
    lent, sibling = parent.attenuate("for = bob"), parent.attenuate("for = carol")
    discharge = mint(OUTER.key, OUTER.id, "b", format=format)

    assert ids(lent)[-2:] == [parent.revocation_id, lent.revocation_id]
    assert lent.revocation_id in ids(lent.attenuate("c", OUTER), discharge)
    assert lent.revocation_id in ids(parse(replace(lent, location="moved").to_bytes()))
    assert lent.revocation_id not in ids(parent) + ids(sibling)


def test_a_revocation_id_is_the_same_in_every_format_and_release():
    macaroon = mint(KEY, "id", "a")

    for format in ("v1", "v2", "v2j"):
        assert ids(parse(macaroon.serialize(format)))[-1] == (
            "cd91717b9dfd19f72971574ff34f2ebbdccbd29c75281c4944b1ecbfd2ec63c6"
        )


def test_a_fly_proof_that_serves_as_a_root_can_be_revoked():
    proof = mint_discharge("fly", KEY, b"id", "a")

    assert proof.revocation_id in ids(proof)


def test_the_verifier_narrows_a_bundle_and_keeps_its_discharges(format):
    root = mint(KEY, "id", "a", OUTER, format=format)
    outer = mint(OUTER.key, OUTER.id, "b", INNER, format=format)
    bundle = bind(root, mint(INNER.key, INNER.id, "c", format=format), outer)

    narrowed = verify(bundle, KEY, scheme=root.scheme).attenuate("d").serialize()

    verified = verify(narrowed, KEY, scheme=root.scheme)
    verified.clear("a", "b", "c", "d")
    assert root.revocation_id in verified.revocation_ids
    for missing in "cd":
        with pytest.raises(CaveatError, match=f"'{missing}'"):
            verified.clear(*set("abcd") - {missing})
