// npm's oidc-provider with its own login and consent pages. It prints its issuer, and ends with
// its standard input. Any login name is an account with that verified address.
import { once } from "node:events";
import { createServer } from "node:http";
import Provider from "oidc-provider";

const client = JSON.parse(process.argv[2]);
const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const issuer = `http://localhost:${server.address().port}`;

const provider = new Provider(issuer, {
  // A native client may use any loopback port, and each test's broker has another.
  clients: [{ ...client, application_type: "native", redirect_uris: ["http://127.0.0.1/callback"] }],
  pkce: { required: () => true },
  claims: { openid: ["sub"], email: ["email", "email_verified"] },
  findAccount: (_, sub) => ({
    accountId: sub,
    claims: () => ({ sub, email: sub, email_verified: true }),
  }),
});
server.on("request", provider.callback());
console.log(issuer);
process.stdin.on("end", () => process.exit()).resume();
