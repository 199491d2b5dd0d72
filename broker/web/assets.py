"""The files under /static/. They are held in memory, so no request names a path on disk."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, urlsplit

from aiohttp import web

from broker.config import ConfigError, Settings
from broker.web.colors import DEFAULT_COLOR, Palette, dark_palette, light_palette

_IMAGE_TYPES = {
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".gif": "image/gif",
    ".webp": "image/webp",
    ".avif": "image/avif",
    ".ico": "image/x-icon",
}
_TYPES = {
    **_IMAGE_TYPES,
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".woff": "font/woff",
    ".woff2": "font/woff2",
}
_HEADERS = {
    # An SVG that is opened by itself is a document of our origin, and could run scripts.
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; sandbox",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True, slots=True)
class _Asset:
    body: bytes
    content_type: str
    version: str
    url: str


class Assets:
    """The files in each folder's `static`, and the logo; a later folder's files win."""

    def __init__(self, settings: Settings, folders: Iterable[Path]) -> None:
        self._prefix = urlsplit(settings.public_url).path + "/static/"
        self._cache_control = f"public, max-age={settings.static_ttl}"
        files = {
            path.name: _read(path, "templates_dir")
            for folder in folders
            for path in folder.glob("static/[!.]*")
            if path.suffix.lower() in _TYPES
        }
        color = settings.brand_color or DEFAULT_COLOR
        self.palette = light_palette(color)
        # One request fetches all styles, and the operator's have the last word.
        files["style.css"] += _variables(self.palette, dark_palette(color))
        files["style.css"] += files.pop("custom.css", b"")
        self._assets = {name: self._asset(name, body) for name, body in files.items()}
        self.logo_url = self._add_logo(settings.brand_logo) if settings.brand_logo else None

    def __contains__(self, name: object) -> bool:
        return name in self._assets

    def url(self, name: str) -> str:
        """A URL that changes with the file, so that no cache outlives an upgrade."""
        return self._assets[name].url

    async def serve(self, request: web.Request) -> web.Response:
        asset = self._assets.get(request.match_info["name"])
        if asset is None:
            raise web.HTTPNotFound
        # During a rolling upgrade, an old process must not fill the cache for a new one's URL.
        current = request.query.get("v", asset.version) == asset.version
        headers = {
            **_HEADERS,
            "Content-Type": asset.content_type,
            "Cache-Control": self._cache_control if current else "no-store",
        }
        return web.Response(body=asset.body, headers=headers)

    def _add_logo(self, path: Path) -> str:
        if path.suffix.lower() not in _IMAGE_TYPES:
            raise ConfigError(
                f"brand_logo {path} is not an image",
                hint=f"use a file that ends in one of {', '.join(_IMAGE_TYPES)}",
            )
        name = "logo" + path.suffix.lower()
        self._assets[name] = self._asset(name, _read(path, "brand_logo"))
        return self.url(name)

    def _asset(self, name: str, body: bytes) -> _Asset:
        version = hashlib.sha256(body).hexdigest()[:12]
        url = f"{self._prefix}{quote(name)}?v={version}"
        return _Asset(body, _TYPES[Path(name).suffix.lower()], version, url)


def _read(path: Path, setting: str) -> bytes:
    try:
        body = path.read_bytes()
    except OSError as error:
        raise ConfigError(
            f"{setting}: cannot read {path}: {error.strerror}",
            hint="check the path and its permissions",
        ) from error
    # In the middle of the joined style sheet, a byte order mark would void a rule.
    return body.removeprefix(b"\xef\xbb\xbf") if path.suffix == ".css" else body


def _variables(light: Palette, dark: Palette) -> bytes:
    def rule(palette: Palette) -> str:
        return (
            f":root{{--fill:{palette.fill};--on-fill:{palette.on_fill};--accent:{palette.accent}}}"
        )

    return f"\n{rule(light)}\n@media (prefers-color-scheme:dark){{{rule(dark)}}}\n".encode()
