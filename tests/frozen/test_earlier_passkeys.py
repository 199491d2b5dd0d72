"""A passkey that an earlier release stored, and the cookie and open page that went with it.

If this fails, change the product. The frozen files are never made again.
"""

import json
import shutil
from pathlib import Path

from tests.frozen.stage import staged
from tests.support.holder import BOB
from tests.support.passkeys import Device, use
from tests.support.visitor import Page

FOLDER = Path(__file__).parent / "v2" / "passkeys"


async def test_a_stored_passkey_still_signs_in(smtp, tmp_path):
    held = json.loads((FOLDER / "held.json").read_text())
    device = Device.loads(held)
    store = {"sqlite_db": str(shutil.copy(FOLDER / "store.sqlite3", tmp_path))}

    async with staged(held["settings"] | store, held["now"] + 1, smtp) as broker:
        browser = broker.visitor(held["cookies"])
        open_page = Page(broker.auth_url(), 200, {}, held["form"])
        assert "id_token" in (await use(browser, open_page, device)).answer

        browser = broker.visitor(held["cookies"])
        offer = await browser.get(broker.auth_url(login_hint=BOB, prompt="login"))
        assert "id_token" in (await use(browser, offer, device)).answer
    assert smtp.mails == []
