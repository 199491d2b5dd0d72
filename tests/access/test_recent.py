"""What a worker keeps of the store: for how long, at what cost, and how much."""

import pytest

from broker.access import Recent
from broker.access.memo import MAX_WEIGHT
from broker.store.sqlite.store import SqliteStore


class Facts:
    """A fact is the values of some keys, which are also its name."""

    def __init__(self, store):
        self.store, self.recent, self.derived = store, Recent(store), 0

    async def at(self, now, *keys, weight=1, **options):
        async def derive():
            self.derived += 1
            values = [await self.store.get(key) for key in keys]
            return (values, weight) if any(values) else None

        return await self.recent.recall(keys, now, derive, **options)


@pytest.fixture
async def facts():
    store = await SqliteStore.open(None, lambda: 0)
    for key in "abc":
        await store.put(key, b"old", None)
    yield Facts(store)
    await store.close()


@pytest.mark.parametrize("changed", ["a", "b", "absent"])
async def test_a_change_of_any_value_that_was_read_shows_after_two_seconds(facts, changed):
    keys = "a", "b", "absent"
    before = await facts.at(0, *keys)
    await facts.store.put(changed, b"new", None)

    assert await facts.at(1.9, *keys) == before
    assert b"new" in await facts.at(2, *keys)


async def test_a_fact_whose_value_is_gone_is_gone(facts):
    await facts.at(0, "a")
    await facts.store.take("a")

    assert await facts.at(2, "a") is None


async def test_unchanged_values_are_not_worked_through_again(facts):
    for now in range(20):
        assert await facts.at(now, "a", "b") == [b"old", b"old"]

    assert facts.derived == 1


async def test_a_value_that_another_fact_has_read_counts_from_that_reading(facts):
    await facts.at(0, "a", "b")
    await facts.at(1, "a")
    await facts.store.put("a", b"new", None)

    assert await facts.at(2.5, "a", "b") == [b"old", b"old"]
    assert await facts.at(3, "a", "b") == [b"new", b"old"]


async def test_a_fresh_reading_replaces_what_was_kept(facts):
    await facts.at(0, "a")
    await facts.store.take("a")

    assert await facts.at(0, "a", afresh=True) is None
    assert await facts.at(0, "a") is None


async def test_nothing_is_kept_of_a_miss(facts):
    await facts.at(0, "absent")
    await facts.store.put("absent", b"new", None)

    assert await facts.at(0, "absent") == [b"new"]


async def test_the_oldest_facts_make_room(facts):
    for key in "abcbca":
        await facts.at(0, key, weight=MAX_WEIGHT // 2)

    assert facts.derived == 4
