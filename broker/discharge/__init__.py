"""The front door for macaroons: it turns a ticket, and a proof if one is needed, into a discharge.

One discharge reads forward through `macfly` or `bakery` (the wire), `tickets` and `conditions`
(what is asked), `discharger` (now, or after a flow), `consent` and `decisions` (what people say),
`polls` (the wait) and `minting`.
"""

from broker.discharge.door import DischargeDoor

__all__ = ["DischargeDoor"]
