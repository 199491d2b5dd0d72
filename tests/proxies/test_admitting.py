"""What the app gets from an admitted request, under each proxy."""

from tests.support.gate import ALICE


def identity(page):
    """The app's Remote-* headers that say anything."""
    headers = page.json["headers"].items()
    return {name.title(): value for name, value in headers if "remote" in name.lower() and value}


async def test_one_code_opens_both_sites_and_the_app_learns_who_came(world):
    alice = await world.proxy.sign_in(ALICE, world.wiki + "/a%20b?c=d&e=%2F")

    assert alice.last.json["uri"] == "/a%20b?c=d&e=%2F"
    assert identity(alice.last) == {
        "Remote-User": ALICE,
        "Remote-Email": ALICE,
        "Remote-Groups": "staff",
        "Remote-Via": "login",
    }
    assert identity(await world.proxy.open(alice, world.shop))["Remote-User"] == ALICE
    assert identity(await alice.get(world.wiki + "/public/a")) == {"Remote-Via": "public"}
