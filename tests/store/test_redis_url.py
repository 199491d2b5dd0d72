import ssl
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.config import ConfigError
from broker.store.redis.url import Credentials, parse_url


@pytest.mark.parametrize(
    ("text", "mode", "addresses", "db"),
    [
        ("cache", "standalone", [("cache", 6379)], 0),
        ("http://cache:7000/2", "standalone", [("cache", 7000)], 2),
        ("REDIS://[::1]:7000/", "standalone", [("::1", 7000)], 0),
        ("redis+unix:///run/redis%201.sock?db=4", "unix", [("/run/redis 1.sock", None)], 4),
        ("redis+sentinel://a,b:5/main/1", "sentinel", [("a", 26379), ("b", 5)], 1),
        ("valkey://cache/3", "standalone", [("cache", 6379)], 3),
        ("valkey+sentinel://a/main", "sentinel", [("a", 26379)], 0),
        ("redis+cluster://a,[::1]:5", "cluster", [("a", 6379), ("::1", 5)], 0),
    ],
)
def test_the_url_chooses_the_mode_and_the_servers(text, mode, addresses, db):
    url = parse_url(text)
    assert (url.mode, list(url.addresses), url.db, url.tls) == (mode, addresses, db, None)


def test_sentinels_have_their_own_password_and_neither_is_printed():
    url = parse_url("rediss+sentinel://me:hunter%402@a/main?sentinel_password=hunter+3&replicas=2")
    assert url.credentials == Credentials("me", "hunter@2")
    assert url.sentinel_credentials == Credentials(None, "hunter+3")
    assert (url.master_name, url.replicas, url.tls.check_hostname) == ("main", 2, True)
    assert "hunter" not in repr(url)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("memcached://:hunter2@a", "unknown scheme"),
        ("redis://:hunter2/x@a", "malformed host"),
        ("redis://a:99999", "malformed host"),
        ("redis://", "malformed host"),
        ("redis://a,b", "several hosts"),
        ("redis://a/hunter2", "not a number"),
        ("redis://a?replicas=-1", "not a number"),
        ("redis://a?hunter2", "option other than"),
        ("redis://a?ssl_ca_certs=x", "option other than"),
        ("rediss://a?ssl_ca_certs=absent.pem", "cannot be loaded"),
        ("rediss://a?ssl_keyfile=x", "without ssl_certfile"),
        ("rediss://a?ssl_cert_reqs=hunter2", "ssl_cert_reqs other than"),
        ("rediss://a?ssl_check_hostname=hunter2", "ssl_check_hostname other than"),
        ("redis+sentinel://a", "name of the master"),
        ("redis+cluster://a/1", "only database 0"),
        ("unix://relative/path", "absolute path"),
    ],
)
def test_a_bad_url_is_refused_by_cause_without_being_repeated(text, problem):
    with pytest.raises(ConfigError, match=problem) as refusal:
        parse_url(text)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("query", "checks_chain", "checks_name"),
    [
        ("", True, True),
        ("ssl_cert_reqs=required&ssl_check_hostname=true", True, True),
        ("ssl_cert_reqs=optional", True, True),
        ("ssl_check_hostname=False", True, False),
        ("ssl_cert_reqs=none", False, False),
        ("ssl_cert_reqs=CERT_NONE", False, False),
    ],
)
def test_checks_of_the_certificate_end_only_with_a_warning(
    query, checks_chain, checks_name, caplog
):
    tls = parse_url(f"valkeys://a?{query}").tls

    assert (tls.verify_mode == ssl.CERT_REQUIRED, tls.check_hostname) == (checks_chain, checks_name)
    assert ("can pose as" in caplog.text) == (not checks_name)


@given(
    st.sampled_from(["", "redis://", "unix://", "redis+sentinel://", "redis+cluster://"]),
    st.text("a1:/@,[]?=&%#.\0\n ℀²", max_size=20),
)
def test_any_text_gives_servers_or_a_config_error(scheme, rest):
    with suppress(ConfigError):
        assert all(address.host for address in parse_url(scheme + rest).addresses)
