"""The least that aiohttp can do for a request: `python -m bench.bare PORT`."""

import sys

import uvloop
from aiohttp import web

ANSWER = b'{"discharge":"%b"}' % (b"x" * 280)


async def handle(request):
    await request.read()
    return web.Response(body=ANSWER, status=201, content_type="application/json")


if __name__ == "__main__":
    app = web.Application()
    app.router.add_post("/.well-known/macfly/3p", handle)
    loop = uvloop.new_event_loop()
    web.run_app(app, host="127.0.0.1", port=int(sys.argv[1]), access_log=None, loop=loop)
