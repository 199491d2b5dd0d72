"""The operator's name, logo, colour, templates and static files."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.config import ConfigError, Settings
from broker.web.colors import dark_palette, light_palette
from broker.web.pages import Pages
from broker.web.templates import BUILT_IN
from tests.support.samples import CODE, compose, gallery, render
from tests.support.tools import ROOT

LOGO = b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1 1"/>'


def branded(**settings):
    return Pages(Settings(public_url="http://localhost:3333", **settings))


@pytest.fixture
def overridden(tmp_path):
    def build(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return branded(templates_dir=tmp_path)

    return build


def linked(pages, name):
    return re.search(rf'"(/static/{name}\?v=\w+)"', render(pages, "index").text)[1]


def contrast(one, other):
    """From the definition in WCAG 2.2."""

    def luminance(color):
        channels = [int(color[at : at + 2], 16) / 255 for at in (1, 3, 5)]
        r, g, b = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in channels]
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05

    return max(luminance(one) / luminance(other), luminance(other) / luminance(one))


def test_the_name_is_on_pages_and_mail_as_text():
    pages = branded(brand_name="Smith & <Sons>")
    mail = compose(pages, "mail/login")

    assert "Smith &amp; &lt;Sons&gt;" in render(pages, "code").text
    assert "Smith &amp; &lt;Sons&gt;" in mail.html
    assert "Smith & <Sons>" in mail.text


async def test_the_logo_is_served_and_cannot_run_scripts(aiohttp_client, tmp_path):
    (tmp_path / "Our Logo.SVG").write_bytes(LOGO)
    pages = branded(brand_logo=tmp_path / "Our Logo.SVG")
    client = await aiohttp_client(gallery(pages))

    response = await client.get(linked(pages, "logo.svg"))

    assert await response.read() == LOGO
    assert response.content_type == "image/svg+xml"
    assert "sandbox" in response.headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("name", "cause"), [("gone.png", "cannot read"), ("a.pdf", "not an image")]
)
def test_an_unusable_logo_stops_the_start(tmp_path, name, cause):
    with pytest.raises(ConfigError, match=f"brand_logo.*{cause}"):
        branded(brand_logo=tmp_path / name)


async def test_the_colour_reaches_the_style_sheet_and_the_mail(aiohttp_client):
    pages = branded(brand_color="#aa0044")
    client = await aiohttp_client(gallery(pages))

    assert "--fill:#aa0044" in await (await client.get(linked(pages, "style.css"))).text()
    assert "background:#aa0044" in compose(pages, "mail/login").html


@given(st.binary(min_size=3, max_size=3))
def test_text_is_readable_with_any_colour(channels):
    color = "#" + channels.hex()
    style = (BUILT_IN / "static" / "style.css").read_text()
    backgrounds = re.findall(r"--(?:page|card|plate): (#\w{6});", style)
    assert len(backgrounds) == 6

    for palette, behind in [
        (light_palette(color), backgrounds[:3]),
        (dark_palette(color), backgrounds[3:]),
    ]:
        assert contrast(palette.on_fill, palette.fill) >= 4.5
        assert min(contrast(palette.accent, each) for each in behind) >= 4.5


async def test_static_files_are_cached_for_static_ttl(aiohttp_client):
    pages = branded(static_ttl=77)
    client = await aiohttp_client(gallery(pages))

    response = await client.get(linked(pages, "style.css"))

    assert response.headers["Cache-Control"] == "public, max-age=77"
    assert response.content_type == "text/css"


async def test_a_changed_file_has_a_new_url_that_an_old_process_cannot_spoil(aiohttp_client):
    old, new = branded(), branded(brand_color="#aa0044")
    client = await aiohttp_client(gallery(old))

    response = await client.get(linked(new, "style.css"))

    assert linked(old, "style.css") != linked(new, "style.css")
    assert (response.status, response.headers["Cache-Control"]) == (200, "no-store")


@pytest.mark.parametrize("name", ["gone.css", "..%2Flayout.html", "notes.txt", ".hidden.css"])
async def test_nothing_else_is_served(aiohttp_client, overridden, name):
    pages = overridden({"static/notes.txt": "private", "static/.hidden.css": "private"})
    client = await aiohttp_client(gallery(pages))

    assert (await client.get(f"/static/{name}")).status == 404


async def test_custom_styles_come_last(aiohttp_client, overridden):
    pages = overridden({"static/custom.css": "\ufeffmain{border:0}"})
    client = await aiohttp_client(gallery(pages))

    style = await (await client.get(linked(pages, "style.css"))).text()

    assert style.endswith("}\nmain{border:0}")


def test_an_override_replaces_one_template_and_is_escaped_too(overridden):
    pages = overridden({"first_window.html": "\ufeff<p>Back to {{ title }}</p>\r\n"})

    assert render(pages, "first_window", title="<i>").text == "<p>Back to &lt;i&gt;</p>"
    assert render(pages, "code").text == render(branded(), "code").text


def test_an_override_can_extend_the_original_and_include_its_own_parts(overridden):
    layout = """{% extends "default/layout.html" %}
        {% import "macros.html" as ui %}
        {% set team = "Help desk" %}
        {% block footer %}{{ ui.notice(team) }}{% include "parts/help.html" %}{% endblock %}"""
    pages = overridden({"layout.html": layout, "parts/help.html": "Call {{ brand_name }}"})

    page = render(pages, "address").text

    assert "Help desk" in page
    assert "Call Macaroon Broker" in page
    assert 'name="email"' in page


def test_a_subject_can_be_overridden_alone(overridden):
    mail = compose(overridden({"mail/login.subject.txt": "{{ code }} is yours\n"}), "mail/login")

    assert mail.subject == f"{CODE} is yours"
    assert mail.text == compose(branded(), "mail/login").text


def test_a_copy_of_every_template_is_a_valid_override():
    assert render(branded(templates_dir=BUILT_IN), "code").text == render(branded(), "code").text


def test_the_manuals_override_works(overridden):
    manual = (ROOT / "docs" / "branding.md").read_text()
    pages = overridden({"layout.html": re.search(r"```jinja\n(.*?)```", manual, re.DOTALL)[1]})

    assert "https://example.com/privacy" in render(pages, "code").text


def test_editors_and_kubernetes_hidden_files_are_passed_over(overridden):
    pages = overridden({"..data/code.html": "{%", "mail/.#login.txt": "{%", "README.md": "{%"})

    assert render(pages, "code").text == render(branded(), "code").text


@pytest.mark.parametrize(
    ("name", "source", "cause"),
    [
        ("code.html", "\n  {% if %}", "line 2"),
        ("code.html", "{{ title|shout }}", "shout"),
        ("code.html", "{% if resent %}{{ adress }}{% endif %}", "no variable 'adress'.*address"),
        ("code.html", "{% extends 'base.html' %}", "no template 'base.html'"),
        ("code.html", "{% extends 'code.html' %}", "default/code.html"),
        ("code.html", "{{ static('gone.css') }}", "no static file 'gone.css'"),
        ("code.html", b"caf\xe9", "UTF-8"),
        ("cod.html", "", "replaces no template"),
        ("macros.html", "{% macro hidden(fields) %}{% endmacro %}", "lacks the macro"),
        ("code.html", "{% import 'macros.html' as ui %}{{ ui.alret('x') }}", "alret"),
    ],
)
def test_a_broken_override_stops_the_start(overridden, name, source, cause):
    with pytest.raises(ConfigError, match=f"^templates_dir: {name}: .*{cause}"):
        overridden({name: source})


def test_a_missing_folder_stops_the_start(tmp_path):
    with pytest.raises(ConfigError, match=r"templates_dir .* is not a folder"):
        branded(templates_dir=tmp_path / "gone")
