import { Buffer } from "node:buffer";
import { sign } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";
import { newKeys } from "../../../src/testing/servers/x509.ts";
import { authority, leaf } from "../../support/certificates.ts";
import { listening } from "../../support/fronts.ts";

type Reply = [status: number, body: object];

const encode = (value: object) => Buffer.from(JSON.stringify(value)).toString("base64url");

/** An OpenID Connect issuer for the client "app", which takes each refresh token once. The first is "refresh-0". */
export async function startIssuer() {
  const root = authority();
  const { publicKey, privateKey } = newKeys();
  const { cert, key } = leaf(root);
  const server = createServer({ cert, key }, async (request, response) => {
    const form = new URLSearchParams(await text(request));
    const [status, body] = await issuer.intercept(request, form) ?? answer(request, form);
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
  });
  const listener = await listening(server);
  const url = `https://${listener.address}`;

  function answer({ url: path }: IncomingMessage, form: URLSearchParams): Reply {
    if (path === "/keys") return [200, { keys: [publicKey.export({ format: "jwk" })] }];
    if (path !== "/token") return [200, { issuer: url, token_endpoint: `${url}/token`, jwks_uri: `${url}/keys` }];
    if (form.get("refresh_token") !== `refresh-${issuer.renewals}`) return [400, { error: "invalid_grant" }];
    issuer.renewals++;
    return [200, { id_token: issuer.idToken(issuer.lifeSeconds), refresh_token: `refresh-${issuer.renewals}` }];
  }

  const issuer = {
    ...listener,
    url,
    ca: root.cert,
    renewals: 0,
    lifeSeconds: 3600,
    /** May answer in the issuer's place. */
    intercept: (_request: IncomingMessage, _form: URLSearchParams): Reply | undefined | Promise<undefined> => undefined,
    idToken(seconds: number) {
      const exp = Math.floor(Date.now() / 1000) + seconds;
      const claims = { iss: url, aud: "app", sub: "ada", jti: crypto.randomUUID(), exp };
      const content = `${encode({ alg: "ES256" })}.${encode(claims)}`;
      const signature = sign("sha256", Buffer.from(content), { key: privateKey, dsaEncoding: "ieee-p1363" });
      return `${content}.${signature.toString("base64url")}`;
    },
    /** The settings of a kubeconfig's user whose token has expired. */
    config: (): Record<string, string | undefined> => ({
      "client-id": "app",
      "idp-issuer-url": url,
      "idp-certificate-authority-data": btoa(root.cert),
      "id-token": issuer.idToken(-60),
      "refresh-token": "refresh-0",
    }),
  };
  return issuer;
}
