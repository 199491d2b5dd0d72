"""The rows of the gate, and its peer: oauth2-proxy, whose people have logged in at the broker."""

import os
from contextlib import closing
from dataclasses import replace
from functools import partial
from http.client import HTTPConnection
from urllib.parse import urlsplit

from bench import crowd
from bench.measuring import MIB, Figure, interleave, measure, race, ratio
from bench.processes import BenchError, free_port, installed, oauth2_proxy
from broker.access.memo import KEEP_SECONDS

_PEOPLE, _SITES = 1_000, 10
_LARGER = 10
_SHARES = (100_000, 100)
_FILE = "body { margin: 0 }\n" * 100
_PATH = "/docs/2026/style-{number}.css?v=3"

# What Chromium sends for a style sheet, and what Caddy's forward_auth adds to that.
_BROWSER = """\
User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) \
Chrome/140.0.0.0 Safari/537.36
Accept: text/css,*/*;q=0.1
Accept-Encoding: gzip, deflate, br, zstd
Accept-Language: en-GB,en;q=0.9
Cookie: theme=dark; {cookie}; csrftoken=Zb1mVh0cS8qTnE4uKxW7yLdR2aGfP9oJ
Priority: u=0
Referer: https://{host}/docs/2026/
Sec-Ch-Ua: "Chromium";v="140", "Not=A?Brand";v="24"
Sec-Ch-Ua-Mobile: ?0
Sec-Ch-Ua-Platform: "Linux"
Sec-Fetch-Dest: style
Sec-Fetch-Mode: no-cors
Sec-Fetch-Site: same-origin
"""
_PROGRAM = """\
User-Agent: curl/8.14.1
Accept: */*
Accept-Encoding: gzip
Authorization: Bearer {token}
"""
_FORWARDED = """\
X-Forwarded-For: 10.0.{high}.{low}
X-Forwarded-Host: {host}
X-Forwarded-Method: GET
X-Forwarded-Proto: https
X-Forwarded-Uri: {path}
"""
_CADDYFILE = """\
{{
    admin off
}}
http://:{port} {{
    bind 127.0.0.1
    forward_auth 127.0.0.1:{guard} {{
        uri {uri}
        copy_headers {copied}
    }}
    header {{
        Seen-Email {{http.request.header.{email}}}
        defer
    }}
    root * "{folder}"
    file_server
}}
"""
_OURS = {
    "uri": "/gate/site0",
    "copied": "Remote-User Remote-Email Remote-Groups Remote-Via",
    "email": "Remote-Email",
}
_THEIRS = {
    "uri": "/oauth2/auth",
    "copied": "X-Auth-Request-User X-Auth-Request-Email X-Auth-Request-Groups",
    "email": "X-Auth-Request-Email",
}


def checks(lab):
    people, plan = lab.plan.scaled(_PEOPLE), _plan(lab)
    server, (members, bearers, guests) = _gate(
        lab, people, _SITES, members=people, bearers=people, guests=people
    )
    peer, signed_in = _peer(lab, server, members)
    loads = {
        "broker": checking(lab, server, members),
        "oauth2-proxy": checking(lab, peer, signed_in, _peer_check),
        "guests": checking(lab, server, guests),
        "tokens": checking(lab, server, bearers),
    }
    ours, theirs, *others = race(plan, "Gate checks", loads)
    yield from (ours, theirs, *others, ratio(ours, theirs, 1.5))
    yield from (ratio(each, replace(ours, name="members"), 0.7) for each in others)

    def at_half(seconds):
        return measure(loads["broker"], seconds=seconds, rate=ours.median("rate") / 2)

    [paced] = interleave(plan, "Gate checks at half load", {"broker, paced": at_half})
    yield from (paced, Figure(f"{paced.work}: p99", paced.median("p99") * 1000, "ms", at_most=2))


def through_caddy(lab):
    people = lab.plan.scaled(_PEOPLE)
    server, (members, _, _) = _gate(lab, people, 1, members=people)
    loads = {
        "broker": _fetching(lab, server, members, _OURS),
        "oauth2-proxy": _fetching(lab, *_peer(lab, server, members), _THEIRS),
    }
    ours, theirs = race(_plan(lab), "Files through Caddy", loads)
    yield from (ours, theirs, ratio(ours, theirs, 1))


def many_shares(lab):
    counts, loads = [lab.plan.scaled(count) for count in _SHARES], {}
    for count in counts:
        server, (_, _, guests) = _gate(lab, 1, 1, guests=min(counts), shares=count)
        loads[f"{count:,} shares"] = checking(lab, server, guests)
    many, few = race(_plan(lab), "Gate checks of guests", loads)
    yield from (many, few, ratio(many, few, 0.9))


def many_people(lab):
    loads = {}
    for factor in (_LARGER, 1):
        people = lab.plan.scaled(_PEOPLE * factor)
        server, (members, _, _) = _gate(lab, people, _SITES * factor, members=people)
        loads[f"{people:,} people"] = checking(lab, server, members)
    many, few = race(_plan(lab), "Gate checks", loads)
    yield from (many, few, ratio(many, few, 0.8))
    for name, load in loads.items():
        yield Figure(f"Memory, gate: {name}", load.server.worker_bytes() / MIB, "MiB")


def _plan(lab):
    """A turn lasts as long as a worker keeps a fact, so each pays for reading them all again."""
    return replace(lab.plan, seconds=lab.plan.seconds * KEEP_SECONDS)


def _gate(lab, people, sites, **callers):
    server, config = lab.broker_with(crowd.settings_for(people, sites))
    return server, crowd.gather(config, **callers)


def checking(lab, server, callers, check=None):
    exchanges = [(check or _our_check)(each, number) for number, each in enumerate(callers)]
    return _replaying(lab, server, exchanges)


def _replaying(lab, server, exchanges):
    load = lab.load(server, "replay", exchanges=exchanges)
    load.order(count=len(exchanges))  # Everyone has been here before.
    return load


def _our_check(caller, number):
    said = {
        "Remote-User": caller.address,
        "Remote-Email": caller.address,
        "Remote-Groups": "" if caller.via == "share" else crowd.GROUP,
        "Remote-Via": caller.via,
    }
    return _exchange(f"/gate/{caller.site}?v=3", caller, number, 200, said)


def _peer_check(caller, number):
    said = {"X-Auth-Request-Email": caller.address, "X-Auth-Request-Groups": crowd.GROUP}
    return _exchange("/oauth2/auth?v=3", caller, number, 202, said)


def _exchange(target, caller, number, status, said, body="", *, forwarded=True):
    lines = (_PROGRAM if caller.token else _BROWSER) + (_FORWARDED if forwarded else "")
    head = f"GET {target} HTTP/1.1\nHost: {{host}}\n{lines}\n".format(
        host=f"{caller.site}.bench.example",
        cookie=caller.cookie,
        token=caller.token,
        path=_PATH.format(number=number),
        high=number // 256,
        low=number % 256,
    )
    headers = [f"{name}: {value}" for name, value in said.items()]
    request = head.replace("\n", "\r\n")
    return {"request": request, "status": status, "headers": headers, "body": body}


def _fetching(lab, guard, callers, stanza):
    """Caddy shares its guard's core, so the rate reflects what the two cost together."""
    port, folder, exchanges = free_port(), lab.folder(), []
    for number, caller in enumerate(callers):
        target, said = _PATH.format(number=number), {"Seen-Email": caller.address}
        file = folder / urlsplit(target).path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(_FILE)
        exchanges.append(_exchange(target, caller, number, 200, said, _FILE, forwarded=False))
    home = lab.folder()
    config = home / "Caddyfile"
    config.write_text(_CADDYFILE.format(port=port, guard=guard.port, folder=folder, **stanza))
    caddy = lab.serve([installed("caddy"), "run", "--config", config], port, env={"HOME": home})
    caddy.count_in(guard)
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        _get(connection, _PATH.format(number=0), 401)
    return _replaying(lab, caddy, exchanges)


def _peer(lab, broker, members):
    """oauth2-proxy, and the members with its cookie in place of the gate's."""
    port = free_port()
    options = {
        "http-address": f"127.0.0.1:{port}",
        "provider": "oidc",
        "oidc-issuer-url": f"http://127.0.0.1:{broker.port}",
        "client-id": "peer",
        "client-secret": crowd.PEER_SECRET,
        "redirect-url": f"{crowd.PEER_ORIGIN}/oauth2/callback",
        "scope": "openid email groups",
        "approval-prompt": "auto",
        "cookie-secret": os.urandom(16).hex(),
        "email-domain": "*",
        "allowed-group": crowd.GROUP,
        "reverse-proxy": "true",
        "set-xauthrequest": "true",
        "request-logging": "false",  # The gate does not log what it admits either.
    }
    peer = lab.serve([oauth2_proxy(), *(f"--{k}={v}" for k, v in options.items())], port)
    with (
        closing(HTTPConnection("127.0.0.1", port, timeout=60)) as to_peer,
        closing(HTTPConnection("127.0.0.1", broker.port, timeout=60)) as to_broker,
    ):
        signed_in = []
        for number, member in enumerate(members):
            get = partial(_get, X_Forwarded_For=f"10.0.{number // 256}.{number % 256}")
            auth, state = get(to_peer, "/oauth2/start", 302)
            callback, _ = get(to_broker, auth, 303, Cookie=f"broker-session={member.session}")
            _, cookie = get(to_peer, callback, 302, Cookie=state)
            signed_in.append(replace(member, cookie=cookie))
    return peer, signed_in


def _get(connection, target, status, **headers):
    """The path and query that the answer leads to, and the cookies that it sets."""
    connection.request("GET", target, headers={k.replace("_", "-"): v for k, v in headers.items()})
    answer = connection.getresponse()
    body = answer.read()
    if answer.status != status:
        raise BenchError(f"{urlsplit(target).path} gave {answer.status}, not {status}: {body!r}")
    pairs = [each.partition(";")[0] for each in answer.headers.get_all("Set-Cookie", ())]
    url = urlsplit(answer.headers.get("Location", ""))
    return f"{url.path}?{url.query}", "; ".join(pair for pair in pairs if pair.partition("=")[2])
