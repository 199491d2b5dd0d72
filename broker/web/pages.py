"""Everything that a person reads: pages and mail, in their language and the operator's brand."""

from collections.abc import Mapping
from functools import partial

from aiohttp import web

from broker.config import Settings
from broker.mail.base import Mail
from broker.web.assets import Assets
from broker.web.dates import write_time
from broker.web.languages import SOURCE_LANGUAGE, Languages
from broker.web.templates import BUILT_IN, Templates

# There is no form-action: Chromium applies it to every redirect that follows a post, and our
# forms lead on to any site or provider.
_POLICY = (
    "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; font-src 'self'; "
    "base-uri 'none'; frame-ancestors 'none'"
)


class Pages:
    """Reads and compiles all it needs when built; raises ConfigError for broken branding."""

    def __init__(self, settings: Settings) -> None:
        overrides = settings.templates_dir
        folders = [BUILT_IN, overrides] if overrides else [BUILT_IN]
        templates = Templates(overrides)
        self._assets = Assets(settings, folders)
        self._languages = Languages(folders)
        shared = {
            "brand_name": settings.brand_name,
            "brand_logo": self._assets.logo_url,
            "palette": self._assets.palette,
            "dev": settings.dev,
            "static": self._assets.url,
            "url": lambda path: settings.public_url + path,
        }
        templates.check_overrides({*shared, "language", "date"}, self._assets)
        self._templates = {
            language: templates.load(
                translations,
                {**shared, "language": language, "date": partial(write_time, language)},
            )
            for language, translations in self._languages.translations.items()
        }
        self._headers = {
            "Content-Type": "text/html; charset=utf-8",
            "Content-Security-Policy": settings.csp or _POLICY,
            # Keeps pages out of frames even under an operator's policy that forgets to.
            "X-Frame-Options": "DENY",
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "no-referrer",
            "Cache-Control": "no-store",
        }

    def render(
        self,
        request: web.BaseRequest,
        template: str,
        *,
        status: int = 200,
        locales: str = "",
        **context: object,
    ) -> web.Response:
        page = self._templates[self.language(request, locales)][template].render(context)
        # A form's undecodable bytes may come back as a field's value, as lone surrogates.
        body = page.encode(errors="replace")
        return web.Response(status=status, body=body, headers=self._headers)

    def mail(
        self,
        template: str,
        to: str,
        language: str,
        *,
        in_subject: Mapping[str, object] | None = None,
        **context: object,
    ) -> Mail:
        """The mail made of TEMPLATE.subject.txt, TEMPLATE.txt and TEMPLATE.html."""
        # A login may have begun in a process that had more catalogs than this one.
        templates = self._templates.get(language) or self._templates[SOURCE_LANGUAGE]
        subject = templates[f"{template}.subject.txt"].render(context, **(in_subject or {}))
        text, html = (templates[template + suffix].render(context) for suffix in (".txt", ".html"))
        return Mail(to, " ".join(subject.split()), text.strip() + "\n", html)

    def language(self, request: web.BaseRequest, locales: str = "") -> str:
        """The language for this visitor; `locales` is a list like OpenID's `ui_locales`."""
        return self._languages.choose(locales, request.headers.get("Accept-Language", ""))

    @property
    def languages(self) -> list[str]:
        return list(self._languages.translations)

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/static/{name}", self._assets.serve)]
