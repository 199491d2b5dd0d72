import asyncio

import dns.message
import dns.rcode
import dns.rdatatype
import dns.rrset
import pytest

from broker.config import Settings
from broker.login import domains
from broker.login.domains import DomainPolicy, DomainRefused, ResolverUnavailable
from broker.telemetry import Metrics

PUBLIC_V4, PUBLIC_V6 = "93.184.215.14", "2606:2800:21f::1"  # Only ever data in an answer.
ZONE = {
    "mx.test": {"MX": ["10 private.test.", "20 v4.test."]},
    "v4.test": {"A": [PUBLIC_V4]},
    "v6.test": {"AAAA": [PUBLIC_V6]},
    "private.test": {"A": ["10.0.0.1", "127.0.0.1"], "AAAA": ["fd00::1", "::ffff:10.0.0.1"]},
    "private-mx.test": {"MX": ["10 private.test."], "A": [PUBLIC_V4]},
    "null-mx.test": {"MX": ["0 ."], "A": [PUBLIC_V4]},
    "dangling-mx.test": {"MX": ["10 absent.test."]},
    "bare.test": {},
    "broken-mx.test": {"MX": ["10 broken.test."]},
    "backup-mx.test": {"MX": ["10 broken.test.", "20 v4.test."]},
    "many-mx.test": {"MX": [f"{n} absent{n}.test." for n in range(15)]},
}


class NameServer(asyncio.DatagramProtocol):
    """Answers from ZONE, fails for broken.test and says nothing for silent.test."""

    def connection_made(self, transport):
        self.transport = transport
        self.asked = []

    def datagram_received(self, data, peer):
        query = dns.message.from_wire(data)
        (question,) = query.question
        name = question.name.to_text(omit_final_dot=True)
        kind = dns.rdatatype.to_text(question.rdtype)
        self.asked.append(name)
        reply = dns.message.make_response(query)
        if name == "silent.test":
            return
        if name not in ZONE:
            reply.set_rcode(dns.rcode.SERVFAIL if name == "broken.test" else dns.rcode.NXDOMAIN)
        elif records := ZONE[name].get(kind):
            reply.answer.append(dns.rrset.from_text(question.name, 60, "IN", kind, *records))
        self.transport.sendto(reply.to_wire(), peer)


@pytest.fixture
async def name_server():
    loop = asyncio.get_running_loop()
    transport, server = await loop.create_datagram_endpoint(NameServer, ("127.0.0.1", 0))
    server.port = transport.get_extra_info("sockname")[1]
    yield server
    transport.close()


@pytest.fixture
def metrics():
    return Metrics()


@pytest.fixture
def policy(name_server, metrics):
    resolver = {"verify_with_resolver": f"127.0.0.1:{name_server.port}"}
    return lambda **values: DomainPolicy(Settings(**resolver | values), metrics)


async def verdict(policy, domain):
    try:
        await policy.check(domain)
    except DomainRefused as refusal:
        return refusal.problem
    return "accepted"


@pytest.mark.parametrize("domain", ["mx.test", "v4.test", "v6.test", "backup-mx.test"])
async def test_a_domain_with_a_public_mail_server_is_accepted(policy, domain):
    assert await verdict(policy(), domain) == "accepted"


@pytest.mark.parametrize(
    ("domain", "reason"),
    [
        ("absent.test", "no_servers"),
        ("bare.test", "no_servers"),
        ("dangling-mx.test", "no_servers"),
        ("null-mx.test", "null_mx"),
        ("private.test", "no_public_ips"),
        ("private-mx.test", "no_public_ips"),
    ],
)
async def test_a_domain_that_takes_no_mail_is_refused_and_counted(policy, metrics, domain, reason):
    assert await verdict(policy(), domain) == "unknown_domain"
    assert f'portier_domain_validation_error{{reason="{reason}"}} 1' in metrics.render().decode()


@pytest.mark.parametrize(
    ("domain", "expected"),
    [
        ("private.test", "accepted"),
        ("dangling-mx.test", "accepted"),
        ("null-mx.test", "unknown_domain"),
        ("bare.test", "unknown_domain"),
    ],
)
async def test_without_verify_public_ip_any_mx_or_address_will_do(policy, domain, expected):
    assert await verdict(policy(verify_public_ip=False), domain) == expected


async def test_the_lists_decide_before_dns_and_the_allow_list_first(policy, name_server):
    lists = policy(allowed_domains={"both.test"}, blocked_domains={"both.test", "mx.test"})
    closed = policy(allowed_domains={"both.test"}, allowed_domains_only=True)

    assert await verdict(lists, "both.test") == await verdict(closed, "both.test") == "accepted"
    assert await verdict(lists, "mx.test") == "blocked_domain"
    assert await verdict(closed, "sub.both.test") == "blocked_domain"
    assert name_server.asked == []


async def test_without_a_resolver_any_domain_is_accepted(policy):
    assert await verdict(policy(verify_with_resolver=None), "absent.test") == "accepted"


async def test_the_resolver_may_be_given_by_name(policy, name_server):
    named = policy(verify_with_resolver=f"localhost:{name_server.port}")

    assert await verdict(named, "mx.test") == "accepted"


@pytest.mark.parametrize("domain", ["broken.test", "broken-mx.test"])
async def test_a_failing_resolver_gives_no_verdict(policy, domain):
    with pytest.raises(ResolverUnavailable):
        await policy().check(domain)


async def test_waiting_for_the_resolver_is_bounded_in_time_and_number(policy, monkeypatch):
    monkeypatch.setattr(domains, "CHECK_TIMEOUT", 0.1)
    monkeypatch.setattr(domains, "MAX_CHECKS_AT_ONCE", 1)
    check = policy().check

    first, second = await asyncio.gather(
        check("silent.test"), check("silent.test"), return_exceptions=True
    )

    assert type(first) is type(second) is ResolverUnavailable
    assert "too many" in str(second)
    assert "too many" not in str(first)


async def test_a_long_mx_list_costs_a_bounded_number_of_queries(policy, name_server):
    assert await verdict(policy(), "many-mx.test") == "unknown_domain"
    assert len(name_server.asked) == 1 + 2 * domains.MAX_MAIL_SERVERS


async def test_reserved_names_are_not_sent_to_an_outside_server(policy, name_server, monkeypatch):
    monkeypatch.setattr(domains, "is_public", lambda address: True)  # Ours now counts as outside.

    for domain in ("mx.test", "a.invalid", "a.localhost", "a.example", "mail.example.org"):
        assert await verdict(policy(), domain) == "unknown_domain"
    assert name_server.asked == []

    await verdict(policy(), "notexample.org")
    assert set(name_server.asked) == {"notexample.org"}
