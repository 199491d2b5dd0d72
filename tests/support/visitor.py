"""A browser without scripts: it keeps cookies, follows the broker's redirects and sends forms."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from html.parser import HTMLParser
from urllib.parse import parse_qsl, urljoin, urlsplit

import aiohttp


@dataclass
class Form:
    action: str
    fields: dict = field(default_factory=dict)
    """What is sent without the person's doing."""
    controls: list = field(default_factory=list)
    """The (name, value) of each visible input and button."""

    def offers(self, name, value):
        return any(name == each and fixed in (None, value) for each, fixed in self.controls)


class _Reader(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.forms, self.words = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "form":
            self.forms.append(Form(given.get("action", "")))
        elif tag == "input" and given.get("type") == "hidden":
            self.forms[-1].fields[given["name"]] = given.get("value") or ""
        elif tag in ("input", "button") and "name" in given and self.forms:
            fixed = given.get("value") if tag == "button" else None
            self.forms[-1].controls.append((given["name"], fixed))

    def handle_data(self, data):
        self.words += data.split()


@dataclass
class Page:
    url: str
    status: int
    headers: object
    body: str

    @cached_property
    def _parsed(self):
        return _Reader(self.body)

    @property
    def forms(self):
        return self._parsed.forms

    @property
    def text(self):
        return " ".join(self._parsed.words)

    @property
    def json(self):
        return json.loads(self.body)

    def asks_for(self, name):
        return any(name == each for form in self.forms for each, _ in form.controls)

    @property
    def answer(self):
        """What this redirect or self-sending form hands to another site, else nothing."""
        if "Location" in self.headers:
            parts = urlsplit(self.headers["Location"])
            return dict(parse_qsl(parts.query) + parse_qsl(parts.fragment))
        leaving = [form for form in self.forms if not same_origin(form.action, self.url)]
        return leaving[0].fields if leaving else {}


def same_origin(url, base):
    return urlsplit(urljoin(base, url))[:2] == urlsplit(base)[:2]


class Visitor:
    """It stops at a redirect to another origin, so it reaches only what a test names."""

    def __init__(self, headers=None, **options):
        self.jar = aiohttp.CookieJar(unsafe=True)
        self.http = aiohttp.ClientSession(cookie_jar=self.jar, headers=headers, **options)

    async def get(self, url, **options):
        return await self.request("GET", url, **options)

    async def post(self, url, data=None, **options):
        return await self.request("POST", url, data=data, **options)

    async def request(self, method, url, follow=True, **options):
        async with self.http.request(method, url, allow_redirects=False, **options) as response:
            page = Page(str(response.url), response.status, response.headers, await response.text())
        location = page.headers.get("Location")
        if follow and location and same_origin(location, page.url):
            return await self.get(urljoin(page.url, location))
        return page

    async def submit(self, page, **entered):
        """Send the first form that has an input or button for everything entered."""
        for form in page.forms:
            if all(form.offers(name, value) for name, value in entered.items()):
                return await self.post(urljoin(page.url, form.action), form.fields | entered)
        raise AssertionError(f"no form takes {entered} on: {page.status} {page.text}")

    async def close(self):
        await self.http.close()
