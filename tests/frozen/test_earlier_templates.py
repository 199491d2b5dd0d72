"""An operator's copies of an earlier release's templates keep working as overrides.

If this fails, change the product: macros.html can gain no macro or argument that our pages need,
and a template can drop no variable. The frozen file is never made again.
"""

import zipfile
from pathlib import Path

import pytest

from broker.web.pages import Pages
from tests.support.samples import MAILS, PAGES, compose, render


@pytest.mark.parametrize("ending", [(".html", ".txt"), ("macros.html", "layout.html")])
async def test_all_of_them_or_only_the_frames_serve_every_page(start_broker, tmp_path, ending):
    with zipfile.ZipFile(Path(__file__).with_name("templates-v1.zip")) as frozen:
        frozen.extractall(tmp_path / "own", [n for n in frozen.namelist() if n.endswith(ending)])
    broker = await start_broker(templates_dir=str(tmp_path / "own"), passkeys=True)
    pages, bob = Pages(broker.settings), broker.visitor()

    assert all(render(pages, sample.name).text for sample in PAGES)
    assert all(compose(pages, sample.name).html for sample in MAILS)
    page = await bob.submit(await bob.get(broker.auth_url()), email="bob@example.com")
    assert "id_token" in (await bob.submit(page, code=(await broker.smtp.next_mail()).code)).answer
