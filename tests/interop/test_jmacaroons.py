"""jmacaroons, in one Java process that answers all of these tests."""

import subprocess
import time

import pytest

from broker.client import ThirdParty, fetch_discharges
from broker.macaroons import expires, mint
from broker.outbound.sessions import open_session
from tests.interop.chain import KEY, check_their_bundle, our_bundle
from tests.support.tools import INTEROP, jmacaroons, program

ZONES = ["America/Los_Angeles", "UTC", "Asia/Tokyo"]


@pytest.fixture(scope="module")
def ask():
    program("javac")
    # Without the optimising compiler, which would cost more than these few calls.
    java = [program("java"), "-XX:TieredStopAtLevel=1", "-cp", jmacaroons()]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def ask(line):
        print(line, file=peer.stdin, flush=True)
        return peer.stdout.readline().strip()

    with subprocess.Popen([*java, INTEROP / "Jmacaroons.java"], **pipes) as peer:
        yield ask


@pytest.mark.parametrize("format", ["v1", "v2"])
def test_bundles_go_both_ways(ask, format):
    check_their_bundle(ask(f"mint {format}"))

    assert ask(f"verify {format} UTC {our_bundle().serialize(format)}") == "ok"
    assert "Exception" in ask(f"verify {format} UTC {our_bundle('d').serialize(format)}")


@pytest.mark.parametrize("zone", ZONES)
def test_it_reads_its_own_dialect_rightly_in_every_zone(ask, zone):
    good, over = (our_bundle(expires(time.time() + left, "jmacaroons")) for left in (600, -600))

    assert ask(f"verify v2 {zone} {good.serialize()}") == "ok"
    assert "Exception" in ask(f"verify v2 {zone} {over.serialize()}")


def test_it_takes_the_libmacaroons_dialect_for_local_time(ask):
    over = our_bundle(expires(time.time() - 3 * 3600, "libmacaroons"))

    assert ask(f"verify v2 America/Los_Angeles {over.serialize()}") == "ok"


async def test_it_takes_the_brokers_discharge(ask, broker):
    async with await open_session() as http:
        party = ThirdParty(broker.url, http)
        ticket = await party.registered_ticket("ip:127.0.0.1", "dialect=jmacaroons")

    bundle = await fetch_discharges(mint(KEY, "root", ticket, format="v1"))

    assert [ask(f"verify v1 {zone} {bundle.serialize()}") for zone in ZONES] == ["ok"] * 3
