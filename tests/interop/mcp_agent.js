// An agent made with the official TypeScript SDK. It prints a URL for the person, and calls a tool
// at once and again when it is told to.
import { once } from "node:events";
import { createServer } from "node:http";
import { Client, StreamableHTTPClientTransport, UnauthorizedError } from "@modelcontextprotocol/client";

const { url, port, clientId, document } = JSON.parse(process.argv[2]);
const redirectUrl = `http://127.0.0.1:${port}/callback`;
const kept = { client: clientId ? { client_id: clientId } : undefined };
const authProvider = {
  redirectUrl,
  clientMetadataUrl: document ?? undefined,
  clientMetadata: { client_name: "Example Agent", redirect_uris: [redirectUrl] },
  clientInformation: () => kept.client,
  saveClientInformation: (client) => void (kept.client = client),
  tokens: () => kept.tokens,
  saveTokens: (tokens) => void (kept.tokens = tokens),
  codeVerifier: () => kept.verifier,
  saveCodeVerifier: (verifier) => void (kept.verifier = verifier),
  discoveryState: () => kept.discovery,
  saveDiscoveryState: (state) => void (kept.discovery = state),
  redirectToAuthorization: (page) => console.log(page.href),
};

const listener = createServer((_, response) => response.end()).listen(port, "127.0.0.1");
const nextRequest = async () => new URL((await once(listener, "request"))[0].url, redirectUrl);
const newClient = () => new Client({ name: "agent", version: "1" });
const newTransport = () => new StreamableHTTPClientTransport(new URL(url), { authProvider });

const callback = nextRequest();
const first = newTransport();
await newClient()
  .connect(first)
  .catch((error) => {
    if (!(error instanceof UnauthorizedError)) throw error;
  });
await first.finishAuth((await callback).searchParams);

const client = newClient();
await client.connect(newTransport());
for (;;) {
  const result = await client.callTool({ name: "whoami", arguments: {} });
  const told = nextRequest();
  console.log(result.content[0].text);
  await told;
}
