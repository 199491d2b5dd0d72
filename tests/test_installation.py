"""The package as pip installs it, away from the checkout and its templates."""

import re
import subprocess
import sys

import pytest

from tests.support.broker import SITE
from tests.support.serve import Served
from tests.support.tools import ROOT, free_port, missing, program
from tests.support.visitor import Visitor


def pip(*arguments):
    # The dependencies and the build back end are those of the tests' own environment.
    flags = ["--quiet", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "pip", *arguments, *flags], check=True)


def wheel(folder):
    pip("wheel", ROOT, "--wheel-dir", folder)
    return next(folder.glob("macaroon_broker-*.whl"))


def git_url(folder):
    program("git")
    if not (ROOT / ".git").exists():
        missing("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
async def test_an_installed_broker_completes_a_login(source, tmp_path):
    target = tmp_path / "installed"
    pip("install", source(tmp_path), "--target", target)
    environment = {"PYTHONPATH": str(target), "BROKER_LISTEN_PORT": str(free_port())}
    (target / "broker/templates/static/proof.css").write_text("/* installed */")
    request = {"client_id": SITE, "redirect_uri": SITE, "response_type": "id_token"}
    request |= {"scope": "openid", "nonce": "n", "login_hint": "bob@example.com"}

    with Served(tmp_path, environment, "--dev") as served:
        url, bob = served.ready().url.replace("127.0.0.1", "localhost"), Visitor()
        try:
            assert (await bob.get(f"{url}/static/proof.css")).body == "/* installed */"
            page = await bob.get(f"{url}/auth", params=request)
            code = re.search(r"Code: (\w+ \w+)", (await bob.get(f"{url}/dev/inbox")).text)[1]
            assert "id_token" in (await bob.submit(page, code=code)).answer
        finally:
            await bob.close()
