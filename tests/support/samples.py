"""Every page and mail in each of its states, and a server that shows them."""

from dataclasses import dataclass

from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from broker.discharge.consent.return_to import Destination
from broker.discharge.flows.request_summary import RequestSummary
from broker.mail.base import Mail
from broker.oidc.authorization.pages import Question
from tests.support import account_samples

TITLE, ADDRESS = "https://files.example.com", "alice@example.com"
CODE, LINK = "k7mw3p xq9fhd", "http://localhost:3333/confirm?session=c2Vzc2lvbg&code=bGluaw"
ERRORS = [
    *("bad_request", "site_refused", "origin_not_allowed", "not_found", "login_expired"),
    *("link_used", "wrong_browser", "forged", "rate_limited", "too_large", "unavailable"),
    *("mail_unavailable", "prefetch", "internal"),
]


@dataclass(frozen=True)
class Sample:
    name: str
    template: str
    context: dict


def states(template, context, problems=(), **variants):
    """The template as it usually looks, with each problem, and with each variant's changes."""
    stem = template.removesuffix(".html")
    changes = {problem: {"problem": problem} for problem in problems} | variants
    return [
        Sample(stem, template, context),
        *(Sample(f"{stem}:{name}", template, context | each) for name, each in changes.items()),
    ]


_FORM = {"action": "/echo", "fields": {"state": "a+b"}}
_LOGIN = {"title": TITLE, "address": ADDRESS, "session": "c2Vzc2lvbg"}
_PASSKEY = {
    "passkey_fields": {"challenge": "c2VhbGVk"},
    "passkey_options": '{"challenge":"Y2hhbGxlbmdl","allowCredentials":[]}',
}
_TEXT = f"Enter this code:\n\n{CODE}\n\nOr open this link:\n\n{LINK}\n"
_FACTS = RequestSummary(
    title="Example Files",
    registered=True,
    purposes=("Read the folder Reports",),
    principal=None,
    ip="2001:db8:85a3::8a2e:370:7334",
    client=None,
    agent="Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/140.0",
    time="2026-03-09 14:05 UTC",
    declares=True,
    needs_approval=False,
)
_APPROVER = {"role": "approver", "facts": _FACTS._replace(principal="bob@example.com", client="CI")}
_BY_CODE = {**_APPROVER, "address": None, "may_remember": False}
_STRANGER = _FACTS._replace(
    title="https://id.example.com", registered=False, purposes=(), agent="", needs_approval=True
)
_AGENT = Question(
    "subject",
    declared_name="Example Agent",
    publisher="agent.example.net",
    place="http://127.0.0.1:49152",
    site="Team wiki",
    resource="https://wiki.example.com/mcp",
    stays_days=30,
)
_DEVICE = Question(
    "subject", "Example CLI", user_code="BCDFG-HJKLM", ip="192.0.2.7", agent="curl/8", time="14:05"
)

PAGES = [
    *states(
        "apps/consent.html",
        {**_FORM, "address": ADDRESS, "question": _AGENT},
        device={"question": _DEVICE},
        offline={"question": Question("subject", place=TITLE, stays_days=1)},
    ),
    *states(
        "apps/device_code.html",
        {"action": "/echo", "user_code": "BCDFG-HJKLM", "wrong": False},
        wrong={"wrong": True},
    ),
    *states("apps/device_done.html", {"approved": True}, denied={"approved": False}),
    *states(
        "address.html",
        {**_FORM, "title": TITLE, "email": "", "problem": None, "passkey_problem": None} | _PASSKEY,
        [
            *("invalid_address", "blocked_domain", "unknown_domain", "undeliverable"),
            *("unicode_unsupported", "mismatch"),
        ],
        no_passkeys={"passkey_fields": None, "passkey_options": None},
        removed={"passkey_problem": "passkey_unknown"},
    ),
    *states(
        "code.html",
        {**_LOGIN, "digits": False, "minutes": 15, "resent": False, "problem": None}
        | {"plain": None, "passkeys": True, "wants_passkey": False},
        [
            *("wrong_code", "too_many_guesses", "short_code_disabled", "too_many_mails"),
            "mail_unavailable",
        ],
        resent={"resent": True},
        curly={"plain": "o'brien@example.org"},
        digits={"digits": True, "minutes": 1},
    ),
    *states("elsewhere.html", {**_LOGIN, "link": "bGluaw"}),
    *states("ended.html", {"title": TITLE, "site": TITLE}),
    *states(
        "spelling.html",
        {**_FORM, "plain": "o'brien@example.org", "written": "o’brien@example.org"},
        invalid={"written": None},
    ),
    *states(
        "other_browser.html",
        {**_LOGIN, "link": "bGluaw", "form_token": "dG9rZW4", "digits": False, "problem": None},
        ["wrong_code", "too_many_guesses"],
    ),
    *states(
        "passkeys/offer.html",
        {**_LOGIN, **_PASSKEY, "problem": None},
        ["passkey_unknown", "passkey_barred", "passkey_expired", "passkey_failed", "passkey_due"],
    ),
    *states(
        "passkeys/add.html",
        {**_FORM, **_PASSKEY, "address": ADDRESS, "reload": None, "problem": "passkey_failed"},
        ["too_many_passkeys", "mail_unavailable"],
        at_once={"problem": None},
    ),
    *states("first_window.html", {"title": TITLE}),
    *states(
        "provider_failed.html",
        {**_LOGIN, "provider": "Google", "mail_allowed": True, "problem": "refused"},
        ["cancelled", "unavailable", "other_address", "unverified"],
        required={"mail_allowed": False},
    ),
    *states("forward.html", {**_FORM, "title": TITLE}),
    *states("fragment.html", {"action": "/echo"}),
    *states("continue.html", {**_FORM, "title": TITLE, "address": ADDRESS}),
    *states("not_allowed.html", {**_FORM, "title": TITLE, "address": ADDRESS}),
    *states(
        "gate/refused.html",
        {**_FORM, "title": "Team wiki", "address": ADDRESS, "problem": "not_allowed", "shared": []},
        ["path_rule", "ambiguous_path"],
        guest={
            "problem": "outside_share",
            "shared": [(f"{TITLE}/plans", "/plans", "carol@example.com")],
        },
    ),
    *states(
        "gate/problem.html",
        {"title": "Team wiki", "origin": TITLE, "problem": "handover_expired"},
        ["no_cookies"],
    ),
    *states("account/overview.html", account_samples.OVERVIEW, revoked={"revoked": True}),
    *states(
        "account/site.html",
        account_samples.SITE,
        **account_samples.SITE_VARIANTS,
    ),
    *states("account/closed.html", {**_FORM, "title": "Team wiki", "address": ADDRESS}),
    *states("account/signed_out.html", {"ended_owned": False}, ended={"ended_owned": True}),
    *states("logout.html", {**_FORM, "address": ADDRESS}),
    *states(
        "logged_out.html",
        {"next_url": TITLE + "/bye", "next_origin": TITLE},
        stay={"next_url": None, "next_origin": None},
    ),
    *states(
        "error.html",
        {"problem": "site_refused", "detail": "redirect_uri is missing", "retry_after": None},
        ERRORS,
        wait={"problem": "rate_limited", "detail": None, "retry_after": 42},
    ),
    *states("index.html", {}),
    *states(
        "inbox.html",
        {"mails": [Mail(ADDRESS, f"Code: {CODE} - Finish logging into {TITLE}", _TEXT, "")]}
        | {"sites": []},
        empty={"mails": []},
    ),
    *states(
        "discharge/consent.html",
        {**_FORM, "facts": _FACTS, "role": "principal", "address": ADDRESS}
        | {"problem": None, "may_remember": True, "ticked": False},
        unregistered={"facts": _STRANGER, "ticked": True},
        by_code=_BY_CODE,
        wrong_code=_BY_CODE | {"problem": "wrong_code"},
        locked=_BY_CODE | {"problem": "too_many_guesses"},
    ),
    *states(
        "discharge/done.html",
        {"outcome": "approved", "destination": Destination(TITLE + "/a", TITLE, trusted=False)},
        denied={"outcome": "denied", "destination": None},
        waiting={"outcome": None, "destination": None},
    ),
    *states("discharge/problem.html", {"problem": "no_such_flow"}, ["undeliverable"]),
    *states("discharge/sent.html", {}),
]
MAILS = [
    *states(
        "passkeys/notice",
        {"address": ADDRESS, "device": "Firefox, Linux", "link": "http://localhost:3333/account"}
        | {"ip": "192.0.2.7", "time": "2026-03-09 14:05 UTC"},
    ),
    *states(
        "account/mail",
        {"share": account_samples.SHARE, "english": None},
        bilingual={"english": Mail(ADDRESS, "An invitation", "You can read it.", "")},
    ),
    *states(
        "mail/login",
        {"title": TITLE, "code": CODE, "link": LINK, "minutes": 15, "portable": True},
        bound={"portable": False},
    ),
    *states(
        "discharge/mail",
        {**_APPROVER, "code": CODE, "link": LINK, "minutes": 15},
        principal={"role": "principal", "facts": _STRANGER},
        no_code={"code": None},
    ),
]
BY_NAME = {sample.name: sample for sample in PAGES + MAILS}

_REQUEST = make_mocked_request("GET", "/")


def render(pages, name, locales="", **changes):
    sample = BY_NAME[name]
    return pages.render(_REQUEST, sample.template, locales=locales, **sample.context | changes)


def compose(pages, name, language="en", **changes):
    sample = BY_NAME[name]
    return pages.mail(sample.template, ADDRESS, language, **sample.context | changes)


def gallery(pages):
    """An app with each sample at /show/NAME. It keeps what is posted to it in `app[POSTS]`."""

    async def show(request):
        name, language = request.match_info["name"], request.query.get("language", "en")
        if BY_NAME[name] in MAILS:
            return web.Response(text=compose(pages, name, language).html, content_type="text/html")
        return render(pages, name, language)

    async def receive(request):
        request.app[POSTS].append((request.path, list((await request.post()).items())))
        return web.Response(status=204)  # The browser stays on the page.

    app = web.Application()
    app[POSTS] = []
    app.add_routes([*pages.routes(), web.get("/show/{name:.+}", show), web.post("/{to}", receive)])
    return app


POSTS = web.AppKey("posts", list)
