import asyncio
import json

from click.testing import CliRunner

from broker.cli import main
from tests.support.gate import ALICE, BOB, CAROL, WIKI, owner, site

SERVICES = {
    "wiki": site(share=[ALICE], public_paths=["/robots.txt"], paths={"/admin/": ["alice"]}),
    "app": {"allow": ["alice"]},
    "open": {},
}


async def explain(values, line):
    environment = {
        f"BROKER_{name.upper()}": json.dumps(value) if isinstance(value, dict) else str(value)
        for name, value in values.items()
        if not isinstance(value, list)
    } | {"BROKER_SECRET_KEYS": values["secret_keys"][0]}
    return await asyncio.to_thread(CliRunner().invoke, main, f"explain {line}", env=environment)


async def test_it_names_the_rule_and_exits_with_the_verdict(start_broker, tmp_path):
    broker = await start_broker(services=SERVICES, users={"alice": ALICE})
    async with owner(broker) as alice:
        await alice.share(BOB, "/docs")

    for line, code, words in [
        ("wiki alice /admin/", 0, "is in allow"),
        (f"wiki {CAROL} {WIKI}/Admin", 1, "paths rule /admin/"),
        (f"wiki {CAROL} / --method delete", 1, "paths rule /admin/"),
        (f"wiki {BOB} /docs/a", 0, f"a share from {ALICE} allows reading /docs"),
        (f"wiki {BOB} /docs/a --method PUT", 1, "no share covers"),
        (f"wiki {BOB} /docs/../x", 1, "in different ways"),
        ("wiki eve@elsewhere.example /robots.txt", 0, "public_paths"),
        ("wiki eve@elsewhere.example", 1, "not in allow"),
        (f"app {CAROL}", 1, "not in allow"),
        (f"open {CAROL}", 0, "allow is not set"),
        ("wiky alice", 2, "wiki"),
        ("wiki nobody", 2, "not in [users]"),
        ("wiki alice admin", 2, "must begin with /"),
    ]:
        result = await explain(broker.values, line)
        assert (result.exit_code, words in result.output) == (code, True), (line, result.output)

    blocked = await explain(broker.values | {"blocked_domains": "example.com"}, "wiki alice")
    assert (blocked.exit_code, "blocked_domains" in blocked.output) == (1, True)
    unstarted = await explain(broker.values | {"state_dir": tmp_path / "new"}, f"wiki {BOB} /docs")
    assert (unstarted.exit_code, "shares are left out" in unstarted.output) == (1, True)
