"""An MCP server with no authentication of its own. Its one tool says what the proxy sent."""

import sys

from mcp.server.mcpserver import Context, MCPServer

server = MCPServer("echo")


@server.tool()
def whoami(context: Context) -> str:
    headers = context.request_context.request.headers
    return f"{headers['Remote-User']} {headers['Remote-Via']}"


if __name__ == "__main__":
    server.run("streamable-http", port=int(sys.argv[1]), stateless_http=True)
