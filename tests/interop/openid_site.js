// A website that logs one person in with openid-client, as the package's own guide shows it.
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import * as client from "openid-client";

const { issuer, port, clientId, secret, authentication, responseType, responseMode } = JSON.parse(
  process.argv[2],
);
const origin = `http://127.0.0.1:${port}`;
const implicit = responseType === "id_token";
// For PrivateKeyJwt, the secret is a private JWK.
const credential =
  authentication === "PrivateKeyJwt"
    ? await crypto.subtle.importKey("jwk", secret.jwk, secret.algorithm, false, ["sign"])
    : secret;
const config = await client.discovery(
  new URL(issuer),
  clientId,
  undefined,
  client[authentication](credential),
  {
    execute: [
      client.allowInsecureRequests,
      implicit ? client.useIdTokenResponseType : client.enableNonRepudiationChecks,
    ],
  },
);
const verifier = client.randomPKCECodeVerifier();
const nonce = client.randomNonce();
const state = client.randomState();
let tokens;

const routes = {
  "/login": async () =>
    client.buildAuthorizationUrl(config, {
      redirect_uri: `${origin}/callback`,
      scope: "openid email profile",
      response_mode: responseMode,
      code_challenge: await client.calculatePKCECodeChallenge(verifier),
      code_challenge_method: "S256",
      max_age: "300",
      nonce,
      state,
    }),
  "/callback": async (request) => {
    const checks = { expectedState: state, maxAge: 300 };
    if (implicit) {
      return { claims: await client.implicitAuthentication(config, request, nonce, checks) };
    }
    tokens = await client.authorizationCodeGrant(config, request, {
      ...checks,
      expectedNonce: nonce,
      pkceCodeVerifier: verifier,
    });
    const claims = tokens.claims();
    return { claims, userinfo: await client.fetchUserInfo(config, tokens.access_token, claims.sub) };
  },
  "/logout": async () =>
    client.buildEndSessionUrl(config, {
      id_token_hint: tokens.id_token,
      post_logout_redirect_uri: `${origin}/bye`,
    }),
};

createServer(async (incoming, response) => {
  const { method, headers } = incoming;
  const url = new URL(incoming.url, origin);
  const body = method === "POST" ? await text(incoming) : undefined;
  try {
    const result = await routes[url.pathname](new Request(url, { method, headers, body }));
    if (result instanceof URL) response.writeHead(303, { Location: result.href }).end();
    else response.end(JSON.stringify(result));
  } catch (error) {
    const cause = error.cause?.message;
    response.writeHead(400).end(JSON.stringify({ error: error.error ?? error.code, cause }));
  }
}).listen(port, "127.0.0.1");
