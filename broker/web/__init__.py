"""HTTP as every part of the broker speaks it."""

from broker.web.context import Context
from broker.web.cors import allow_origin, open_to_sites
from broker.web.holding import CUT_SHORT
from broker.web.host import Host, read_ip
from broker.web.middleware import answering, as_refusal, note_refusal
from broker.web.pages import Pages
from broker.web.params import (
    MAX_BODY,
    Params,
    authorization,
    basic_credentials,
    read_body,
    read_params,
    required,
    wants_json,
)
from broker.web.prefetch import refuse_prefetch
from broker.web.refusals import (
    Refusal,
    bad_request,
    forged,
    oauth_description,
    oauth_json,
    spell_refusals,
    unavailable,
    word_refusals_in,
)
from broker.web.replies import Relayed, json_reply, redirect, with_fragment, with_query

__all__ = [
    "CUT_SHORT",
    "MAX_BODY",
    "Context",
    "Host",
    "Pages",
    "Params",
    "Refusal",
    "Relayed",
    "allow_origin",
    "answering",
    "as_refusal",
    "authorization",
    "bad_request",
    "basic_credentials",
    "forged",
    "json_reply",
    "note_refusal",
    "oauth_description",
    "oauth_json",
    "open_to_sites",
    "read_body",
    "read_ip",
    "read_params",
    "redirect",
    "refuse_prefetch",
    "required",
    "spell_refusals",
    "unavailable",
    "wants_json",
    "with_fragment",
    "with_query",
    "word_refusals_in",
]
