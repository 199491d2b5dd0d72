"""The apps section of /account and of `broker account`."""

import json

from tests.support.account import Account
from tests.support.commands import run
from tests.support.gate import ALICE, CAROL
from tests.support.oauth import AS_FILES, FILES, code_for, log_in_app, redeem, refresh, with_files


def app_ids(page):
    return [value for form in page.forms for name, value in form.controls if name == "revoke"]


async def test_a_person_sees_and_ends_each_of_their_own_apps(start_broker):
    broker = await start_broker(**with_files())
    older, newer = [await log_in_app(broker, address=ALICE) for _ in range(2)]
    alice, carol = await Account(broker).sign_in(ALICE), await Account(broker).sign_in(CAROL)
    page = await alice.page()
    assert page.text.count("Example Files") == 2
    assert "Example Files" not in (await carol.page()).text
    newest, oldest = app_ids(page)

    fields = (await carol.page()).forms[-1].fields | {"section": "apps", "revoke": oldest}
    await carol.visitor.post(f"{broker.url}/account", fields)
    after = await alice.visitor.submit(page, revoke=newest)

    assert app_ids(after) == [oldest]
    assert [(await refresh(broker, each)).status for each in (older, newer)] == [200, 400]


async def test_an_app_that_is_ended_under_a_lowered_lifetime_stays_ended(start_broker):
    broker = await start_broker(**with_files())
    tokens = await log_in_app(broker, address=ALICE)
    alice = await Account(broker).sign_in(ALICE)
    broker.clock.advance(60)
    lowered = await start_broker(beside=broker, refresh_ttl=30)
    fields = alice.last.forms[-1].fields | {"section": "apps", "revoke": app_ids(alice.last)[0]}

    assert (await alice.visitor.post(f"{lowered.url}/account", fields)).status == 200

    assert (await refresh(broker, tokens)).status == 400


async def test_signing_out_everywhere_empties_the_list(start_broker):
    broker = await start_broker(**with_files())
    await log_in_app(broker, address=ALICE)

    await (await Account(broker).sign_in(ALICE)).submit(sign_out="everywhere")

    assert app_ids(await (await Account(broker).sign_in(ALICE)).page()) == []


async def test_the_command_lists_an_app_without_its_token(start_broker):
    broker = await start_broker(**with_files())
    signature = (await log_in_app(broker, address=ALICE))["refresh_token"].rpartition(".")[2]

    printed = (await run(broker, "account", ALICE, "--json")).stdout

    (app,) = json.loads(printed)["apps"]
    assert (app["client_id"], app["place"]) == ("files", "https://files.test")
    assert signature not in printed


async def test_the_commands_table_cuts_a_long_client_id_and_its_json_does_not(start_broker):
    name = "a-long-name-" * 5
    broker = await start_broker(services={name: with_files()["services"]["files"]})
    wanted = FILES | {"client_id": name}
    code = await code_for(broker, scope="openid offline_access", **wanted)
    await redeem(broker, code, **AS_FILES | wanted)

    table = (await run(broker, "account", "bob@example.com")).stdout

    assert f"{name[:48]}...  Example Files" in table
    assert name in (await run(broker, "account", "bob@example.com", "--json")).stdout
