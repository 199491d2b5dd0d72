"""An authorization request, checked step by step."""

import re
from dataclasses import dataclass

from broker.config import Settings
from broker.oidc.clients.redirects import MAX_VALUE, Client, check_client
from broker.oidc.refusals import SiteError, site_refused
from broker.web import Params

RESPONSE_TYPES = ("code", "id_token")
RESPONSE_MODES = ("query", "fragment", "form_post")
PROMPTS = ("none", "login", "consent", "select_account")

# What travels with a login. Everything else in a request is ignored (RFC 6749, 3.1).
_CARRIED = frozenset(
    {"client_id", "redirect_uri", "response_type", "response_mode", "response_errors", "scope"}
    | {"state", "nonce", "code_challenge", "code_challenge_method", "id_token_signing_alg"}
    | {"prompt", "max_age", "id_token_hint", "ui_locales"}
)
_MAX_TYPED_ADDRESS = 1024
_CHALLENGE = re.compile(r"[A-Za-z0-9_-]{43}")


@dataclass(frozen=True, slots=True)
class ReturnPath:
    """How an answer, good or bad, reaches the site."""

    client: Client
    mode: str
    state: str | None
    takes_errors: bool
    locales: str


@dataclass(frozen=True, slots=True)
class Authorization:
    path: ReturnPath
    params: Params
    """Checking these again, as a POST, gives the same request."""
    wants_code: bool
    wants_profile: bool
    nonce: str | None
    code_challenge: str | None
    algorithm: str
    prompts: frozenset[str]
    max_age: int | None


def check_return_path(settings: Settings, params: Params, *, posted: bool) -> ReturnPath:
    for name in ("client_id", "redirect_uri"):
        if name not in params:
            raise site_refused(f"the parameter {name} is missing")
    client = check_client(settings, params["client_id"], params["redirect_uri"])
    if len(params.get("state", "").encode()) > MAX_VALUE:
        raise site_refused(f"state is over {MAX_VALUE} bytes")
    if params.get("response_errors", "true") not in ("true", "false"):
        raise site_refused("response_errors must be true or false")
    mode = params.get("response_mode")
    if mode not in RESPONSE_MODES:
        mode = _default_mode(params, posted)
    takes_errors = params.get("response_errors") != "false"
    locales = params.get("ui_locales", "")[:100]
    return ReturnPath(client, mode, params.get("state"), takes_errors, locales)


def check_authorization(
    settings: Settings, path: ReturnPath, params: Params, *, posted: bool
) -> Authorization:
    carried = {name: value for name, value in params.items() if name in _CARRIED}
    _refuse_request_objects(params)
    _check_sizes(carried)
    _check_address_sizes(params)
    wants_code = _response_type(params) == "code"
    _check_response_mode(params, path, wants_code)
    scopes = _scopes(params)
    if not (wants_code or "nonce" in params or is_draft_request(params, posted)):
        raise _invalid("response_type=id_token needs a nonce")
    return Authorization(
        path=path,
        params=carried,
        wants_code=wants_code,
        wants_profile="profile" in scopes,
        nonce=params.get("nonce"),
        code_challenge=_code_challenge(params, path.client) if wants_code else None,
        algorithm=_algorithm(params, settings),
        prompts=_prompts(params),
        max_age=_max_age(params),
    )


def is_draft_request(params: Params, posted: bool) -> bool:
    """Portier's draft protocol, which has no nonce and always answers by form post."""
    return (
        posted
        and params["client_id"].endswith("/")
        and params.get("response_type") == "id_token"
        and params.keys().isdisjoint(("nonce", "response_mode"))
    )


def _default_mode(params: Params, posted: bool) -> str:
    if is_draft_request(params, posted):
        return "form_post"
    return "fragment" if "token" in params.get("response_type", "") else "query"


def _refuse_request_objects(params: Params) -> None:
    for name in ("request", "request_uri", "registration"):
        if name in params:
            raise SiteError(f"{name}_not_supported", f"the parameter {name} is not supported")


def _check_sizes(carried: Params) -> None:
    for name, value in carried.items():
        # A hint holds a nonce of its own, in base64.
        limit = 2 * MAX_VALUE if name == "id_token_hint" else MAX_VALUE
        if len(value.encode()) > limit:
            raise _invalid(f"{name} is over {limit} bytes")


def _check_address_sizes(params: Params) -> None:
    # Normalising drops spaces and invisible characters, but email_original keeps them all.
    for name in ("email", "login_hint", "_login_hint"):
        if len(params.get(name, "").encode()) > _MAX_TYPED_ADDRESS:
            raise _invalid(f"{name} is over {_MAX_TYPED_ADDRESS} bytes")


def _response_type(params: Params) -> str:
    if "response_type" not in params:
        raise _invalid("the parameter response_type is missing")
    if params["response_type"] not in RESPONSE_TYPES:
        raise SiteError("unsupported_response_type", "response_type must be code or id_token")
    return params["response_type"]


def _check_response_mode(params: Params, path: ReturnPath, wants_code: bool) -> None:
    if params.get("response_mode", path.mode) != path.mode:
        raise _invalid("response_mode must be query, fragment or form_post")
    if path.mode == "query" and not wants_code:
        raise _invalid("an id_token is never put in a query; use form_post or fragment")


def _scopes(params: Params) -> list[str]:
    scopes = params.get("scope", "").split()
    if "openid" not in scopes:
        raise SiteError("invalid_scope", "scope must include openid")
    return scopes


def _code_challenge(params: Params, client: Client) -> str | None:
    if "code_challenge" not in params:
        if "code_challenge_method" in params:
            raise _invalid("code_challenge_method came without a code_challenge")
        if client.service and not client.service.is_confidential:
            raise _invalid(
                "a service without a secret or assertion_keys must send a code_challenge"
            )
        return None
    if params.get("code_challenge_method") != "S256":
        raise _invalid("code_challenge_method must be S256")
    if not _CHALLENGE.fullmatch(params["code_challenge"]):
        raise _invalid("code_challenge must be 43 characters of URL-safe base64")
    return params["code_challenge"]


def _algorithm(params: Params, settings: Settings) -> str:
    enabled = settings.signing_algs
    algorithm = params.get("id_token_signing_alg", "RS256" if "RS256" in enabled else enabled[0])
    if algorithm not in enabled:
        raise _invalid(f"id_token_signing_alg must be one of {', '.join(enabled)}")
    return algorithm


def _prompts(params: Params) -> frozenset[str]:
    prompts = frozenset(params.get("prompt", "").split())
    if "none" in prompts and len(prompts) > 1:
        raise _invalid("prompt=none goes with no other value")
    return prompts


def _max_age(params: Params) -> int | None:
    if "max_age" not in params:
        return None
    if not re.fullmatch(r"[0-9]{1,12}", params["max_age"]):
        raise _invalid("max_age must be a number of seconds")
    return int(params["max_age"])


def _invalid(detail: str) -> SiteError:
    return SiteError("invalid_request", detail)
