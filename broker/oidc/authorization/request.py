"""An authorization request, checked step by step."""

import re
from dataclasses import dataclass

from broker.access import Resource
from broker.config import Settings
from broker.oidc.authorization.named_claims import NamedClaims, read_named_claims
from broker.oidc.authorization.return_path import ReturnPath, is_draft_request
from broker.oidc.clients.redirects import MAX_VALUE, Client
from broker.oidc.grants.records import OFFLINE, known_scopes
from broker.oidc.refusals import SiteError
from broker.web import Params

RESPONSE_TYPES = ("code", "id_token")
PROMPTS = ("none", "login", "consent", "select_account")

# What travels with a login. Everything else in a request is ignored (RFC 6749, 3.1).
_CARRIED = frozenset(
    {"client_id", "redirect_uri", "response_type", "response_mode", "response_errors", "scope"}
    | {"state", "nonce", "code_challenge", "code_challenge_method", "id_token_signing_alg"}
    | {"prompt", "max_age", "id_token_hint", "ui_locales"}
)
# These travel too, unless they are too long. Then they are ignored, and fail no request.
_WISHES = frozenset({"approval_prompt", "claims", "acr_values"})
_MAX_TYPED_ADDRESS = 1024
_CHALLENGE = re.compile(r"[A-Za-z0-9_-]{43}")


@dataclass(frozen=True, slots=True)
class Authorization:
    path: ReturnPath
    params: Params
    """Checking these again, as a POST, gives the same request."""
    wants_code: bool
    scopes: frozenset[str]
    named: NamedClaims
    resource: Resource | None
    """Set if an agent asks for a site token."""
    nonce: str | None
    code_challenge: str | None
    algorithm: str
    prompts: frozenset[str]
    max_age: int | None

    @property
    def wants_refresh(self) -> bool:
        return self.resource is not None or (self.wants_code and OFFLINE in self.scopes)

    @property
    def has_question(self) -> bool:
        """Whether it asks for something that only the consent page can give."""
        return self.resource is not None or (self.wants_refresh and not self.path.client.service)

    @property
    def needs_recent_proof(self) -> bool:
        """Whether a session too old for a refresh token is passed over. If not, it goes without."""
        is_its_due = self.wants_refresh and not self.has_question and "none" not in self.prompts
        return self.needs_answer or is_its_due

    @property
    def needs_answer(self) -> bool:
        """Whether it insists on that page. If not, it goes without (OpenID Connect Core, 11)."""
        return self.resource is not None or (self.has_question and "consent" in self.prompts)


def check_authorization(
    settings: Settings, path: ReturnPath, params: Params, resource: Resource | None, *, posted: bool
) -> Authorization:
    carried = {name: value for name, value in params.items() if _travels(name, value, resource)}
    _refuse_request_objects(params)
    _check_sizes(carried)
    _check_address_sizes(params)
    wants_code = _response_type(params) == "code"
    _check_response_mode(params, path, wants_code)
    scopes = frozenset() if resource else _scopes(params, path.client)
    if not wants_code and (resource or path.client.has_private_scheme):
        raise SiteError("unsupported_response_type", "for this client, response_type must be code")
    if not (wants_code or "nonce" in params or is_draft_request(params, posted)):
        raise _invalid("response_type=id_token needs a nonce")
    return Authorization(
        path=path,
        params=carried,
        wants_code=wants_code,
        scopes=scopes,
        named=read_named_claims(carried, path.client),
        resource=resource,
        nonce=params.get("nonce"),
        code_challenge=_code_challenge(params, path.client, resource) if wants_code else None,
        algorithm=signing_algorithm(params, settings),
        prompts=_prompts(params),
        max_age=_max_age(params),
    )


def _travels(name: str, value: str, resource: Resource | None) -> bool:
    if name in _WISHES:
        return len(value.encode()) <= MAX_VALUE
    return name in _CARRIED or (name == "resource" and resource is not None)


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
        raise _invalid("response_mode must be query, fragment or, at a web address, form_post")
    if path.mode == "query" and not wants_code:
        raise _invalid("an id_token is never put in a query; use form_post or fragment")


def _scopes(params: Params, client: Client) -> frozenset[str]:
    scopes = known_scopes(params.get("scope", ""), client.service)
    if "openid" not in scopes:
        raise SiteError("invalid_scope", "scope must include openid")
    return scopes


def _code_challenge(params: Params, client: Client, resource: Resource | None) -> str | None:
    if "code_challenge" not in params:
        if "code_challenge_method" in params:
            raise _invalid("code_challenge_method came without a code_challenge")
        if resource or client.has_private_scheme:
            raise _invalid("with a resource or a private scheme, send a code_challenge")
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


def signing_algorithm(params: Params, settings: Settings) -> str:
    enabled = settings.signing_algs
    algorithm = params.get("id_token_signing_alg", "RS256" if "RS256" in enabled else enabled[0])
    if algorithm not in enabled:
        raise _invalid(f"id_token_signing_alg must be one of {', '.join(enabled)}")
    return algorithm


def _prompts(params: Params) -> frozenset[str]:
    # Google's older spelling, which oauth2-proxy sends unless it is told otherwise.
    implied = "consent" if params.get("approval_prompt") == "force" else ""
    prompts = frozenset(params.get("prompt", implied).split())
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
