// A website that logs people in with Portier's own client.
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import portierPackage from "portier";

const { PortierClient } = portierPackage;
const { issuer, port } = JSON.parse(process.argv[2]);
const origin = `http://127.0.0.1:${port}`;
const portier = new PortierClient({ broker: issuer, redirectUri: `${origin}/verify` });

createServer(async (request, response) => {
  const url = new URL(request.url, origin);
  try {
    if (url.pathname === "/login") {
      const location = await portier.authenticate(url.searchParams.get("email"));
      response.writeHead(303, { Location: location }).end();
    } else {
      const form = new URLSearchParams(await text(request));
      response.end(await portier.verify(form.get("id_token")));
    }
  } catch (error) {
    response.writeHead(400).end(error.message);
  }
}).listen(port, "127.0.0.1");
