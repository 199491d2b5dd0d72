"""A Flask site with Authlib's client."""

import asyncio
import re
import sys
import threading

import flask
import pytest
from authlib.integrations.flask_client import OAuth
from werkzeug.serving import make_server

from tests.support.tools import ROOT, free_port
from tests.support.websites import SERVICE_SECRET, log_in_at, serving

# Authlib sends a Basic secret without form-encoding it, so a "+" or "%" in it must survive.
FILES = {"secret": SERVICE_SECRET, "redirect_uris": ["http://127.0.0.1/callback"]}


@pytest.fixture
async def site():
    app = flask.Flask(__name__)
    app.secret_key = "only for tests"
    app.testing = True
    oauth = OAuth(app)

    @app.get("/login")
    def login():
        return oauth.broker.authorize_redirect(flask.url_for("callback", _external=True))

    @app.get("/callback")
    def callback():
        token = oauth.broker.authorize_access_token()
        return {"claims": token["userinfo"], "userinfo": oauth.broker.userinfo()}

    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    yield f"http://127.0.0.1:{server.port}", oauth
    await asyncio.to_thread(server.shutdown)
    server.server_close()


@pytest.mark.parametrize(
    ("client_id", "secret", "method"),
    [
        (None, None, None),
        (None, "anything", None),
        ("files", SERVICE_SECRET, None),
        ("files", SERVICE_SECRET, "client_secret_post"),
    ],
    ids=["unregistered", "unregistered with a secret", "basic", "post"],
)
async def test_authlib_logs_in_and_reads_userinfo(start_broker, site, client_id, secret, method):
    broker, (url, oauth) = await start_broker(services={"files": FILES}), site
    oauth.register(
        "broker",
        server_metadata_url=f"{broker.issuer}/.well-known/openid-configuration",
        client_id=client_id or url,
        client_secret=secret,
        client_kwargs={
            "scope": "openid email",
            "code_challenge_method": "S256",
            "token_endpoint_auth_method": method,
        },
    )

    done = await log_in_at(broker, broker.visitor(), f"{url}/login")

    assert done.status == 200, done.text
    assert done.json["claims"]["aud"] == (client_id or url)
    for claims in done.json.values():
        assert (claims["email"], claims["email_verified"]) == ("bob@example.com", True)


async def test_the_guides_site_works_as_it_is_printed(broker, tmp_path):
    guide, port = (ROOT / "docs" / "websites.md").read_text(), free_port()
    source = re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1]
    source = source.replace("http://localhost:3333", broker.issuer)
    (tmp_path / "app.py").write_text(source.replace("localhost:8000", f"127.0.0.1:{port}"))
    command = [sys.executable, "-m", "flask", "run", "--port", str(port)]

    async with serving(command, port, cwd=tmp_path) as url:
        bob = broker.visitor()
        await log_in_at(broker, bob, f"{url}/login")

        assert (await bob.get(url)).json == {"address": "bob@example.com"}
