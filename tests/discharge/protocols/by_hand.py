"""The steps of macaroon-bakery's protocol, for tests that no stock client can play."""

from tests.support.holder import BOB, b64, decide


async def post(holder, ticket, **fields):
    return await holder.http.post(
        f"{holder.broker.url}/discharge", {"id64": b64(ticket.id), **fields}
    )


async def interaction(holder, ticket):
    reply = await post(holder, ticket)
    assert (reply.status, reply.json["Code"]) == (401, "interaction required")
    assert reply.headers["WWW-Authenticate"] == "Macaroon"
    method = reply.json["Info"]["InteractionMethods"]["browser-window"]
    return method["VisitURL"], method["WaitTokenURL"]


async def approved_token(holder, ticket, address=BOB):
    visit_url, wait_url = await interaction(holder, ticket)
    await decide(holder.broker, visit_url, address)
    return (await holder.http.get(wait_url)).json["token64"]
