// A program that uses openid-client for the device flow, refresh, introspection and revocation.
// It prints one JSON line for the person, and one with what it saw.
import * as client from "openid-client";

const { issuer, secret, authentication } = JSON.parse(process.argv[2]);
const config = await client.discovery(
  new URL(issuer),
  "files",
  undefined,
  client[authentication](secret),
  { algorithm: "oauth2", execute: [client.allowInsecureRequests, client.enableNonRepudiationChecks] },
);

const codes = await client.initiateDeviceAuthorization(config, {
  scope: "openid groups offline_access",
});
console.log(JSON.stringify(codes));
const first = await client.pollDeviceAuthorizationGrant(config, { ...codes, interval: 1 });

const second = await client.refreshTokenGrant(config, first.refresh_token);
const userinfo = await client.fetchUserInfo(config, second.access_token, first.claims().sub);
const before = await client.tokenIntrospection(config, second.access_token);
await client.tokenRevocation(config, second.refresh_token);
const after = await client.tokenIntrospection(config, second.access_token);
const refusal = await client.refreshTokenGrant(config, second.refresh_token).catch((e) => e.error);
console.log(JSON.stringify({ claims: second.claims(), userinfo, before, after, refusal }));
