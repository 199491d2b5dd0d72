"""SIGHUP, sent to real processes."""

import asyncio
import gc
import http.client
import json
import os
import socket
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from types import SimpleNamespace

import pytest

from broker.app import build_app, open_parts
from broker.config import parse_settings
from broker.server.http import serving
from broker.telemetry import Metrics
from tests.support.broker import signing_key
from tests.support.gate import ALICE, WIKI, Browser
from tests.support.holder import BOB, FILES_KEY, FILES_ORIGIN, Holder, b64, decide, until_held
from tests.support.serve import SITE, Served, variables, wait_until
from tests.support.visitor import Visitor

with_workers = pytest.mark.parametrize("workers", [1, 2])


@contextmanager
def configured(folder, text, **settings):
    (folder / "config.toml").write_text(text)
    environment = variables(folder, keytext=signing_key(), **settings)
    with Served(folder, environment, "--config", "config.toml") as broker:
        yield broker.ready()


@asynccontextmanager
async def reachable(folder, smtp, text, workers):
    """The process, and as much of a RunningBroker as browsers and holders need."""

    def visitor():
        stack.push_async_callback((made := Visitor()).close)
        return made

    mail = {"smtp_server": smtp.address, "smtp_tls": "none", "send_email_timeout": 30}
    async with AsyncExitStack() as stack:
        broker = stack.enter_context(configured(folder, text, workers=workers, **mail))
        yield broker, SimpleNamespace(url=broker.url, issuer=broker.url, smtp=smtp, visitor=visitor)


def in_each_worker(broker, ask):
    workers, answers = broker.workers(), []
    for chosen in workers:
        others = [each for each in workers if each != chosen]
        for each in others:
            each.suspend()
        answers.append(ask())
        for each in others:
            each.resume()
    return answers


def service(*origins, require=()):
    return f"""
        [services.files]
        origins = {json.dumps(origins)}
        require = {json.dumps(require)}
        shared_keys = ["{b64(FILES_KEY)}"]
    """


def knows(broker, origin):
    reply = broker.get("/.well-known/macfly/3p/poll/none", Origin=origin)
    return "Access-Control-Allow-Origin" in reply.headers


@with_workers
def test_every_worker_takes_good_settings_and_none_takes_bad_ones(tmp_path, workers):
    old, new, never = "https://old.test", "https://new.test", "https://never.test"

    def known():
        ask = lambda: [each for each in (old, new, never) if knows(broker, each)]  # noqa: E731
        return in_each_worker(broker, ask)

    with configured(tmp_path, service(old), workers=workers) as broker:
        originals = broker.workers()
        assert broker.reload(service(new)).startswith("reloaded")
        assert known() == [[new]] * workers

        for text, cause in [
            (service(never) + "[", "not valid TOML"),
            (service(never) + "colour = 1", "colour"),
            # Only the discharge door knows the conditions.
            (service(never, require=["usr=bob"]), "usr"),
        ]:
            said = broker.reload(text)
            assert said.startswith("not reloaded") and cause in said
        assert known() == [[new]] * workers
        assert broker.workers() == originals

        for worker in originals:
            worker.kill()
        wait_until(
            lambda: broker.metric('broker_replaced_workers_total{reason="ended"}') == workers
        )
        assert known() == [[new]] * workers
        assert broker.metric('broker_reloads_total{result="applied"}') == 1
        assert broker.metric('broker_reloads_total{result="refused"}') == 3


def test_list_files_are_read_again_and_what_needs_a_restart_is_named(tmp_path):
    blocked, text = tmp_path / "blocked.txt", 'blocked_domains = ["@blocked.txt"]\n'
    blocked.write_text("")
    with configured(tmp_path, text, workers=2, limits="") as broker:
        # Far more than a socket takes at once.
        blocked.write_text("".join(f"{n}.spam.example\n" for n in range(30_000)))
        stopped = broker.workers()[0]
        stopped.suspend()
        broker.ask_to_reload(
            text + 'brand_name = "Acme"\nsecret_keys = ["open-sesame-open-sesame-open-sesame"]'
        )

        # A worker that does not listen holds up no other.
        wait_until(lambda: "blocked" in broker.begin_login("a@29999.spam.example").text)
        assert "reloaded" not in broker.log
        stopped.resume()
        wait_until(lambda: "reloaded" in broker.log)

        assert "only with a restart: secret_keys, from_name, brand_name" in broker.log
        assert "sesame" not in broker.log
        assert "Acme" not in broker.get("/").text
        blocked.unlink()
        assert "cannot read" in broker.reload(text)


def test_settings_from_a_pipe_are_not_replaced_by_its_emptiness(tmp_path):
    reading, writing = os.pipe()
    os.write(writing, service(SITE).encode())
    os.close(writing)
    environment = variables(tmp_path, keytext=signing_key())
    with Served(tmp_path, environment, "--config", "/dev/stdin", stdin=reading) as broker:
        assert "only once" in broker.ready().reload()
        assert knows(broker, SITE)
    os.close(reading)


def test_reloads_drop_no_request_and_no_connection(tmp_path):
    done = threading.Event()

    def keep_asking():
        connection, statuses = http.client.HTTPConnection(broker.url.removeprefix("http://")), set()
        while not done.is_set():
            connection.request("GET", "/readyz")
            with connection.getresponse() as reply:
                reply.read()
                statuses.add((reply.status, reply.will_close))
        connection.close()
        return statuses

    with configured(tmp_path, "", workers=2) as broker, ThreadPoolExecutor() as pool:
        askers = [pool.submit(keep_asking) for _ in range(3)]
        try:
            for _ in range(5):
                # As `systemctl kill` sends it.
                assert broker.reload(kill=os.killpg).startswith("reloaded")
        finally:
            done.set()

        assert [each.result() for each in askers] == [{(200, False)}] * 3


@with_workers
async def test_held_polls_stay_and_are_judged_by_the_new_settings(tmp_path, smtp, workers):
    def settings(member, *origins):
        return f'[groups]\nops = ["{member}"]\nall = ["{BOB}"]' + service(*origins)

    async def held(group, count, **headers):
        flow = await holder.start(holder.fly(f"group={group}"))
        asking = holder.http.get(flow.poll_url, headers={"Prefer": "wait=30", **headers})
        poll = asyncio.create_task(asking)
        await until_held(remote, count)
        return flow, poll

    async with reachable(tmp_path, smtp, settings(BOB, FILES_ORIGIN), workers) as (broker, remote):
        holder = Holder(remote)
        kept, kept_poll = await held("all", 1, Origin=FILES_ORIGIN)
        gained, gained_poll = await held("ops", 2)

        for text in (settings(BOB), settings("carol@example.com")):
            assert (await asyncio.to_thread(broker.reload, text)).startswith("reloaded")
        await until_held(remote, 2)
        await decide(remote, kept.user_url)
        await decide(remote, gained.user_url, "carol@example.com")

        assert "discharge" in (await kept_poll).json
        assert "Access-Control-Allow-Origin" not in (await kept_poll).headers
        # The old settings would refuse Carol.
        assert "discharge" in (await gained_poll).json


@with_workers
async def test_leaving_a_group_closes_the_gate_as_soon_as_the_reload_is_logged(
    tmp_path, smtp, workers
):
    def settings(*staff):
        site = f'[services.wiki]\ngate = "{WIKI}"\nallow = ["group=staff"]'
        return f"[groups]\nstaff = {json.dumps(staff)}\n{site}"

    def statuses(browser):
        cookie = "; ".join(map("=".join, browser.cookies.items()))
        headers = {"X-Forwarded-Method": "GET", "X-Forwarded-Uri": "/", "Cookie": cookie}
        return in_each_worker(broker, lambda: broker.get("/gate/wiki", **headers).status_code)

    async with reachable(tmp_path, smtp, settings(ALICE, BOB), workers) as (broker, remote):
        alice, bob = await Browser(remote).sign_in(ALICE), await Browser(remote).sign_in(BOB)
        assert statuses(alice) == statuses(bob) == [200] * workers

        assert broker.reload(settings(ALICE)).startswith("reloaded")

        assert (statuses(alice), statuses(bob)) == ([200] * workers, [403] * workers)


async def test_a_bakery_wait_is_not_redirected_and_retired_apps_are_freed():
    values = {"keytext": signing_key()}
    browser, retired = Visitor(), []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        settings = parse_settings(values | {"listen_port": listener.getsockname()[1]}, dev=True)
        url = settings.public_url
        remote = SimpleNamespace(url=url, issuer=url, visitor=lambda: browser)
        async with (
            open_parts(settings) as parts,
            serving(build_app(parts, settings), [listener], Metrics(), 100, 5) as switch,
        ):
            ticket = await Holder(remote).box(f"user={BOB}")
            refusal = await browser.post(
                f"{url}/discharge",
                {"id64": b64(ticket.id)},
                headers={"Bakery-Protocol-Version": "3"},
            )
            wait_url = refusal.json["Info"]["InteractionMethods"]["browser-window"]["WaitTokenURL"]
            wait = asyncio.create_task(browser.http.get(wait_url, allow_redirects=False))
            for _ in range(12):
                await until_held(remote, 1)
                app = build_app(parts, settings)
                retired.append(weakref.ref(app))
                await switch(app)
            await until_held(remote, 1)
            gc.collect()

            assert not wait.done()
            assert sum(each() is not None for each in retired) <= 2
            wait.cancel()
            await browser.close()
            await asyncio.sleep(0)


def test_a_terminal_that_closes_still_ends_the_broker(tmp_path):
    ours, theirs = os.openpty()
    # A session leader that opens a terminal makes it its own.
    launcher = ("sh", "-c", f'exec "$@" < {os.ttyname(theirs)}', "sh")
    with Served(tmp_path, variables(tmp_path, keytext=signing_key()), launcher=launcher) as broker:
        assert broker.ready().reload().startswith("reloaded")
        os.close(theirs)
        os.close(ours)

        assert broker.process.wait(30) == 0
