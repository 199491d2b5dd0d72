"""An MCP server with no authentication of its own. Its one tool says what the proxy sent."""

import sys

from mcp.server.mcpserver import Context, MCPServer

server = MCPServer("echo")


@server.tool()
def whoami(context: Context) -> str:
    headers = context.request_context.request.headers
    return f"{headers['Remote-User']} {headers['Remote-Via']}"


if __name__ == "__main__":
    port, form = int(sys.argv[1]), sys.argv[2]
    server.run("streamable-http", port=port, stateless_http=True, json_response=form == "json")
