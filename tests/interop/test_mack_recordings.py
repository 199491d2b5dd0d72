"""What Mack computed from our inputs, which the library and the broker must keep accepting.

mack_recordings.json holds the output of github.com/justenwalker/mack at commit 17b1cc0, with its
`sensible` scheme and the encoders of its example. The root key is ROOT_KEY, and the age tickets are
for a broker with the tests' SECRET. These tests do not run Mack.
"""

import base64
import json
import time

import pytest

from broker.macaroons import MACK, CaveatError, Expiry, bind, mint, parse, parse_bundle, verify
from tests.support.holder import FILES_ORIGIN, ROOT_KEY, Holder
from tests.support.tools import INTEROP

RECORDED = json.loads((INTEROP / "mack_recordings.json").read_text())
OF_THE_ROOT, OF_THE_DISCHARGES = ("org = 7", "name = björn"), ("a = 1", "b = 2")
ENCODINGS = ["v1", "v1j", "v2", "v2j", "msgpack"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_we_mint_the_macaroon_that_mack_minted(encoding):
    ours = mint(ROOT_KEY, "an id", *OF_THE_ROOT, location=FILES_ORIGIN, format="mack")

    assert parse(base64.b64decode(RECORDED["macaroon"][encoding]), scheme=MACK) == ours


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_we_verify_its_bundle_of_nested_discharges(encoding):
    bundle = parse_bundle(base64.b64decode(RECORDED["bundle"][encoding]), scheme=MACK)

    verify(bundle, ROOT_KEY, scheme=MACK).clear(*OF_THE_ROOT, *OF_THE_DISCHARGES)
    with pytest.raises(CaveatError, match="b = 2"):
        verify(bundle, ROOT_KEY, scheme=MACK).clear(*OF_THE_ROOT, "a = 1")
    assert bundle.serialize("mack") == RECORDED["bearer token"]


def test_we_bind_as_it_does():
    bundle = parse_bundle(f"Bearer {RECORDED['bearer token']}")
    inner = mint(b"2" * 32, "inner", "b = 2", location="https://inner.test", format="mack")

    assert bind(bundle.root, inner).discharges[0] == bundle.discharges[1]


async def test_the_broker_discharges_its_age_tickets(start_broker):
    holder = Holder(await start_broker(default_domain="example.com"))
    by_address = parse(RECORDED["age tickets"]["ip:127.0.0.1"])
    by_user = parse(RECORDED["age tickets"]['{"op":"user","args":["bob"]}'])

    at_once = await holder.ask(*by_address.third_party_caveats)
    after_consent = await holder.poll(await holder.approved(*by_user.third_party_caveats))

    for root, reply in ((by_address, at_once), (by_user, after_consent)):
        bundle = bind(root, parse(reply.json["discharge"]))
        verify(bundle, ROOT_KEY, scheme=MACK).clear("org = 7", Expiry(time.time()))
        assert bundle.discharges[0].caveats[0].text.startswith("expires = ")
