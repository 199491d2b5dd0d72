import base64
import pickle
from ipaddress import ip_network

import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from broker.config import ConfigError, parse_settings
from broker.config.schema import TOP_LEVEL
from broker.config.sections import PROVIDER, SERVICE

KEY = bytes(range(224, 256))
KEY64 = base64.b64encode(KEY).decode()
SECRET = "correct-horse-battery-staple-0123456789"
PEM = f"-----BEGIN PRIVATE KEY-----\n{SECRET}\n-----END PRIVATE KEY-----\n"
CORP = {"issuer": "https://sso.example.com/", "client_id": "id", "domains": ["Example.COM"]}


def test_the_required_settings_alone_give_no_warning(parse, caplog):
    settings = parse()

    assert (settings.listen_ip, settings.listen_port, settings.dev) == ("127.0.0.1", 3333, False)
    assert caplog.messages == []


@pytest.mark.parametrize(
    ("name", "written", "meant"),
    [
        ("public_url", " HTTPS://Login.Example.com:443/Auth/ ", "https://login.example.com/Auth"),
        ("listen_ip", "[::]", "::"),
        ("trusted_proxies", ["10.1.2.3/8"], (ip_network("10.0.0.0/8"),)),
        ("blocked_domains", ["Göteborg.TEST."], {"xn--gteborg-90a.test"}),
        ("signing_algs", ["eddsa", "RS256", "rs256"], ("EdDSA", "RS256")),
        ("brand_color", "0AF", "#00aaff"),
        ("csp", "default-src 'none';\n  img-src 'self'\n", "default-src 'none'; img-src 'self'"),
        ("keytext", PEM.replace("\n", "\\n"), PEM),
        ("webfinger_timeout", 0.25, 0.25),
        ("verify_with_resolver", "", None),
    ],
)
def test_a_value_is_normalised(parse, name, written, meant):
    assert getattr(parse(**{name: written}), name) == meant


@pytest.mark.parametrize(
    ("values", "endpoint"),
    [
        ({"smtp_server": "Mail.Example.com"}, ("mail.example.com", 25)),
        ({"smtp_server": "[::1]:587"}, ("::1", 587)),
        ({"smtp_server": "::1"}, ("::1", 25)),
        ({"smtp_tls": "implicit"}, ("localhost", 465)),
    ],
)
def test_the_smtp_port_has_the_usual_default(parse, values, endpoint):
    assert parse(**values).smtp_endpoint == endpoint


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"public_url": ""}, "public_url is not set"),
        ({"public_url": "login.example.com"}, "public_url: 'login.example.com' will not do"),
        ({"public_url": "https://example.com/?"}, "query string"),
        ({"from_address": ""}, "from_address is not set"),
        ({"from_name": "A\r\nBcc: b@x.test"}, "from_name: it holds a line break"),
        ({"listen_port": 65536}, "listen_port: '65536' will not do; use a whole number from 0"),
        ({"listen_port": True}, "listen_port"),
        ({"session_ttl": "15m"}, "session_ttl: '15m' will not do; use a number of seconds"),
        ({"token_ttl": 0}, "token_ttl"),
        ({"discovery_timeout": float("nan")}, "discovery_timeout"),
        ({"open_tickets": "flase"}, "use true or false"),
        ({"code_format": "short"}, "use one of long, digits"),
        ({"rsa_modulus_bits": 1024}, "from 2048"),
        ({"signing_algs": ["HS256"]}, "use one of RS256, EdDSA"),
        ({"signing_algs": []}, "signing_algs: it is empty"),
        ({"secret_keys": ["hunter2"]}, "broker keys secret"),
        ({"keyfiles": ["absent.pem"]}, "keyfiles: 'absent.pem' is no readable file"),
        ({"templates_dir": "absent"}, "templates_dir: 'absent' is no directory"),
        ({"blocked_domains": ["*.example.com"]}, "matched exactly"),
        ({"brand_color": "red;}"}, "brand_color"),
        ({"smtp_server": "smtp://mail.example.com"}, "HOST:PORT"),
        ({"smtp_server": ""}, "no way to send mail"),
        ({"postmark_token": "t"}, "smtp_server and postmark_token exclude each other"),
        ({"smtp_server": "", "mailgun_token": "t"}, "without mailgun_domain"),
        ({"smtp_username": "u"}, "without smtp_password"),
        ({"smtp_username": "u", "smtp_password": "p", "smtp_tls": "none"}, "in the clear"),
        ({"sendgrid_api": "http://api.example.com/send"}, "without TLS"),
        ({"sqlite_db": "db", "redis_url": "localhost"}, "exclude each other"),
        ({"memory_storage": True, "workers": 2}, "between workers"),
        ({"dev": True}, "pass --dev"),
        ({"alowed_origins": ""}, "alowed_origins is not a setting; did you mean allowed_origins?"),
        ({"smtp_port": 587}, "did you mean smtp_server?"),
        ({"users": {"token_ttl": 5}}, "users: token_ttl is a top-level setting"),
        ({"default_domain": "x.test", "groups": {"blocked_domains": ["y.test"]}}, "move it above"),
        ({"users": {"bob": "bob"}}, "users: bob: 'bob' will not do"),
        ({"users": {"Bob": "a@x.test", "bob": "b@x.test"}}, "bob is listed twice"),
        ({"groups": {"ops": ["bob"]}}, "groups: ops: 'bob' is not in [users]"),
        ({"groups": {"ops": ["dev-*@x.test"]}}, "stray *"),
        ({"services": {"https://x.test": {}}}, "will not do as a name"),
        ({"services": {"f": {"requires": []}}}, "services: f: requires is not a setting; did you"),
        ({"services": {"f": {"open_tickets": False}}}, "move it above the first [section]"),
        ({"services": {"f": {"secret": ""}}}, "services: f: secret: it is empty"),
        ({"services": {"f": {"origins": ["https://*.x.test"]}}}, "wildcards"),
        ({"services": {"f": {"redirect_uris": ["https://x.test/#a"]}}}, "fragment"),
        ({"services": {"f": {"public_keys": [KEY64[4:]]}}}, "32 bytes"),
        ({"services": {name: {"shared_keys": [KEY64]} for name in "ab"}}, "a and b share"),
        ({"providers": {"corp": {**CORP, "issuer": "sso.test"}}}, "providers: corp: issuer"),
        ({"domain_overrides": {"x.test": [{"href": "https://x.test"}]}}, "both rel and href"),
        ({"blocked_domains": ["@example.com"]}, "starts with @ names a file"),
    ],
)
def test_a_bad_setting_gives_one_line_with_its_name_and_the_remedy(refusal, values, words):
    assert words in refusal(**values)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"allowed_origins": []}, "every site is refused"),
        ({"allowed_domains_only": True}, "refuses every address"),
        ({"allowed_domains": ["example.com"]}, "keeps nobody out"),
        ({"limits": []}, "limits is empty"),
        ({"trusted_proxies": ["0.0.0.0/0"]}, "trusts everyone"),
        ({"public_url": "http://login.example.com"}, "public_url is not https"),
        ({"csp": "sandbox allow-scripts allow-forms"}, "add allow-same-origin"),
        ({"secret_keys": [SECRET[:20]]}, "short entry"),
        ({"services": {"f": {"secret": "1234"}}}, "short enough to guess"),
        ({"providers": {"corp": {**CORP, "issuer": "http://sso.test"}}}, "issuer is not https"),
    ],
)
def test_a_risky_setting_gives_a_warning(parse, caplog, values, words):
    parse(**values)

    (warning,) = caplog.messages
    assert words in warning


def test_group_members_resolve_through_users_and_then_the_default_domain(parse):
    settings = parse(
        default_domain="Example.com",
        users={"Alice": "A.Liddell@example.org"},
        groups={"Ops": ["ALICE", "bob", "Carol@x.test", "*@Göteborg.test"]},
    )

    assert settings.groups == {
        "ops": (
            "a.liddell@example.org",
            "bob@example.com",
            "carol@x.test",
            "*@xn--gteborg-90a.test",
        )
    }


def test_a_service_has_decoded_keys_and_the_origins_of_its_redirect_uris(parse):
    files = {
        "origins": ["https://Files.example.com/"],
        "redirect_uris": ["https://app.example.com:443/cb?a=1,2"],
        "public_keys": [KEY64],
        "shared_keys": [base64.urlsafe_b64encode(KEY).decode().rstrip("=")],
        "require": "group=ops, dev",
    }

    service = parse(services={"files": files}).services["files"]

    assert (service.name, service.title) == ("files", "files")
    assert service.origins == ("https://files.example.com", "https://app.example.com")
    assert service.redirect_uris == ("https://app.example.com:443/cb?a=1,2",)
    assert service.public_keys == service.shared_keys == (KEY,)
    assert service.require == ("group=ops, dev",)


def test_an_issuer_stays_as_written_because_tokens_must_match_it_exactly(parse):
    provider = parse(providers={"Corp": CORP}).providers["corp"]

    assert (provider.issuer, provider.domains) == ("https://sso.example.com/", ("example.com",))


def test_either_name_stands_in_for_the_other(parse):
    assert parse(brand_name="Acme").from_name == parse(from_name="Acme").brand_name == "Acme"
    assert parse(brand_name="Acme", from_name="Acme Mail").from_name == "Acme Mail"


def test_printed_settings_hold_no_secret(parse):
    settings = parse(
        secret_keys=[SECRET],
        redis_url=f"redis://:{SECRET}@localhost",
        keytext=PEM,
        smtp_username=SECRET,
        smtp_password=SECRET,
        services={"f": {"secret": SECRET, "shared_keys": [KEY64]}},
        providers={"apple": {"client_id": "id", "client_secret": SECRET, "private_key": PEM}},
    )

    for printed in (repr(settings), str(settings)):
        assert "login.example.com" in printed
        assert SECRET not in printed
        assert repr(KEY) not in printed


@pytest.mark.parametrize(
    "values",
    [
        {"smtp_password": [SECRET]},
        {"smtp_password": f"{SECRET}\n"},
        {"smtp_pasword": SECRET},
        {"smtp_password_file": SECRET},
        {"smtp_server": f"user:{SECRET}@localhost:587"},
        {"smtp_server": f"smtp://me@x.test:{SECRET}/x@localhost"},
        {"public_url": f"https://user:{SECRET}@example.com"},
        {"keytext": SECRET},
        {"keyfiles": PEM},
        {"services": f'{{"f": {{"secret": "{SECRET}"'},
        {"services": {"f": {"shared_keys": [SECRET]}}},
    ],
)
def test_an_error_holds_no_secret(refusal, values):
    assert SECRET not in refusal(**values)


def test_settings_can_be_handed_to_another_process(parse):
    settings = parse(services={"f": {"secret": SECRET}})

    assert pickle.loads(pickle.dumps(settings)) == settings


TOML_VALUES = st.recursive(
    st.text(max_size=12) | st.integers() | st.floats() | st.booleans() | st.dates(),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=3,
)


@hypothesis_settings(max_examples=60)
@given(TOML_VALUES)
def test_any_value_for_any_setting_is_read_or_refused(value):
    tables = [
        *({name: value} for name in TOP_LEVEL),
        *({"services": {"f": {name: value}}} for name in SERVICE),
        *({"providers": {"corp": {**CORP, name: value}}} for name in PROVIDER),
    ]
    for values in tables:
        try:
            assert parse_settings(values, dev=True).dev
        except ConfigError as error:
            assert len(str(error).splitlines()) == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"smtp_oauth_token_url": None}, "without smtp_oauth_token_url"),
        ({"smtp_oauth_client_id": None}, "without smtp_oauth_client_id"),
        ({"smtp_oauth_client_secret": None}, "client_secret or smtp_oauth_refresh_token"),
        ({"smtp_oauth_token_url": "http://id.example.com/token"}, "without TLS"),
        ({"smtp_server": None, "postmark_token": "t"}, "without smtp_server"),
        ({"smtp_password": "hunter2"}, "exclude each other"),
        ({"smtp_tls": "none"}, "in the clear"),
    ],
)
def test_oauth_for_smtp_must_be_whole_and_private(parse, refusal, change, words):
    oauth = {
        "smtp_oauth_token_url": "https://id.example.com/token",
        "smtp_oauth_client_id": "client",
        "smtp_oauth_client_secret": "hunter2",
    }

    assert "hunter2" not in repr(parse(**oauth, smtp_username="robot@example.com"))
    assert words in refusal(**oauth | change)
