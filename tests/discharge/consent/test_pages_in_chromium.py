"""The discharge pages and mail in a real browser. Set SCREENSHOTS to a folder to keep pictures."""

import os
from urllib.parse import quote

import pytest
from aiohttp import web
from playwright.async_api import expect

from tests.support.browser import PHONE, assert_accessible, complaints
from tests.support.holder import BOB, CAROL, EVE, Holder, b64, services


async def look(page, name, heading):
    await expect(page.get_by_role("heading", level=1)).to_have_text(heading)
    await assert_accessible(page)
    assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth"), name
    if folder := os.environ.get("SCREENSHOTS"):
        await page.screenshot(path=f"{folder}/{name}.png", full_page=True)


async def sign_in(broker, page, address):
    await page.get_by_label("Email address").fill(address)
    await page.keyboard.press("Enter")
    await page.get_by_label("Code from the email").fill((await broker.smtp.next_mail(address)).code)
    await page.keyboard.press("Enter")


async def test_a_principal_and_an_approver_get_through_accessible_pages(broker, holder, browser):
    bob = await browser.new_page(viewport=PHONE)
    carol = await browser.new_page(viewport=PHONE, color_scheme="dark", locale="en")
    heard = [complaints(bob), complaints(carol)]
    conditions = (
        "declare",
        "domain=example.com",
        f"approval={CAROL}",
        "purpose=Read the Q3 report",
    )
    flow = await holder.start(await holder.box(*conditions, sender=b"f" * 32))

    await bob.goto(f"{flow.user_url}?return_to={quote('https://elsewhere.test/next')}")
    await sign_in(broker, bob, EVE)
    await expect(bob.get_by_role("alert")).to_contain_text("not meant for")
    await sign_in(broker, bob, BOB)
    await look(bob, "consent", "Approve this request?")
    await bob.get_by_role("checkbox").check()
    await bob.get_by_role("button", name="Approve").click()
    await look(bob, "waiting", "Waiting for approval")

    mail = await broker.smtp.next_mail(CAROL)
    await carol.set_content(mail.html)
    await look(carol, "mail", "Approve this request?")
    await carol.get_by_role("link").click()
    await carol.get_by_label("Code from the email").fill("wrong")
    await carol.get_by_role("button", name="Approve").click()
    await expect(carol.get_by_role("alert")).to_contain_text("not right")
    await look(carol, "approval", "Approve this request?")
    await carol.get_by_label("Code from the email").fill(mail.code)
    await carol.get_by_role("button", name="Approve").click()
    await look(carol, "approved", "Request approved")
    assert f"declared username {BOB}" in await holder.collect(flow)

    await carol.goto(mail.link)
    await look(carol, "ended", "This request has ended")
    await carol.goto(f"{broker.url}/discharge/sent")
    await look(carol, "sent", "Check your email")
    await bob.set_viewport_size({"width": 900, "height": 700})
    await bob.goto((await holder.start(await holder.box(f"user={BOB}"))).user_url)
    await look(bob, "unregistered", "Approve this request?")
    await bob.get_by_role("button", name="Deny").click()
    await look(bob, "denied", "Request denied")
    assert heard == [[], []]


@pytest.mark.parametrize("language", ["en", "de"])
async def test_approve_and_deny_show_on_a_small_phone(broker, browser, language):
    async def check(name, *also):
        if folder := os.environ.get("SCREENSHOTS"):
            await page.screenshot(path=f"{folder}/small-{name}-{language}.png")
        for selector in ("[value=approve]", "[value=deny]", *also):
            await expect(page.locator(selector)).to_be_in_viewport(ratio=1)
        buttons = await page.locator(".buttons").bounding_box()
        for selector in also:
            box = await page.locator(selector).bounding_box()
            assert box["y"] + box["height"] <= buttons["y"], f"the buttons cover {selector}"

    page = await browser.new_page(viewport={"width": 380, "height": 680}, locale=language)
    holder, purpose = Holder(broker, User_Agent="Go-http-client/1.1"), "purpose=Read the Q3 report"
    await holder.start(holder.fly(f"approval={CAROL}", purpose))
    await page.goto((await broker.smtp.next_mail(CAROL)).link)
    await check("approver", ".facts", "[name=code]")

    await page.goto((await holder.start(holder.fly(f"user={BOB}", purpose))).user_url)
    await page.fill("[name=email]", BOB)
    await page.keyboard.press("Enter")
    await page.fill("[name=code]", (await broker.smtp.next_mail(BOB)).code)
    await page.keyboard.press("Enter")
    await page.wait_for_selector(".facts")
    await check("principal", ".facts", ".check")

    await page.goto((await holder.start(holder.fly(f"user={BOB}", *[purpose * 4] * 9))).user_url)
    await check("long")


FETCH = """async ([url, ticket]) => {
    const post = {method: "POST", headers: {"Content-Type": "application/json"}};
    const poll = {headers: {Prefer: "wait=5"}};
    const options = ticket ? {...post, body: JSON.stringify({ticket})} : poll;
    return (await fetch(url, {...options, credentials: "include"})).json();
}"""


async def test_a_web_page_is_the_holder_but_cannot_frame_the_consent(
    start_broker, aiohttp_server, page
):
    async def home(request):
        return web.Response(text="<h1>Files</h1>", content_type="text/html")

    app = web.Application()
    app.router.add_get("/", home)
    origin = f"http://127.0.0.1:{(await aiohttp_server(app)).port}"
    broker = await start_broker(services=services(origins=[origin]))
    holder = Holder(broker)
    asking = [holder.endpoint, b64(holder.fly(f"user={BOB}").id)]
    await page.goto(origin)
    urls = (await page.evaluate(FETCH, asking))["user_interactive"]

    async with page.expect_console_message(lambda message: "frame-ancestors" in message.text):
        await page.set_content(f'<iframe src="{urls["user_url"]}"></iframe>')
    await page.goto(f"{urls['user_url']}?return_to={quote(origin)}")
    await sign_in(broker, page, BOB)
    await page.get_by_role("checkbox").check()
    await page.get_by_role("button", name="Approve").click()
    await page.wait_for_url(f"{origin}/")

    assert "discharge" in await page.evaluate(FETCH, [urls["poll_url"], None])
    assert "discharge" in await page.evaluate(FETCH, asking)
