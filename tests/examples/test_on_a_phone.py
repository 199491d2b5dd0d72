"""A guest opens a share link in Chromium, and reloads and goes back as people do."""

import re

import pytest
from playwright.async_api import expect

from tests.support.browser import PHONE, complaints, open_browser

BOB = "bob@example.com"


@pytest.fixture
async def page(service):
    alice = await service.sign_in("alice@example.com")
    made = await service.send(alice, "/files/Holiday/?do=share", {"email": BOB})
    async with open_browser() as browser:
        page = await browser.new_page(viewport=PHONE)
        heard = complaints(page)
        await page.goto(re.search(r'href="([^"]+/shared/[^"]+)"', made.body)[1])
        yield page
        assert heard == []


async def press(page, name):
    async with page.expect_navigation():
        await page.get_by_role("button", name=name).click()


async def enter(page, label, text):
    await page.get_by_label(label).fill(text)
    await press(page, "Continue")


async def prove(page, broker, address):
    await enter(page, "Email address", address)
    await enter(page, "Code from the email", (await broker.smtp.next_mail()).code)


async def test_reloading_after_a_proof_keeps_the_request_and_the_way_back(page, broker):
    await prove(page, broker, "bob@example.org")
    await page.reload()
    await expect(page.get_by_role("heading")).to_have_text("Sign in")
    await prove(page, broker, BOB)
    await page.reload()
    await expect(page.get_by_role("heading")).to_have_text("Approve this request?")

    await press(page, "Approve")

    await expect(page.get_by_role("heading")).to_have_text("Holiday")
    await page.go_back()
    await expect(page.get_by_role("heading")).to_have_text("This request has ended")


async def test_the_first_code_still_works_after_its_page_is_reloaded(page, broker):
    await enter(page, "Email address", BOB)
    code = (await broker.smtp.next_mail()).code
    await page.reload()
    await enter(page, "Code from the email", "wrong")
    for _ in range(5):
        await page.reload()

    await enter(page, "Code from the email", code)

    await expect(page.get_by_role("heading")).to_have_text("Approve this request?")
