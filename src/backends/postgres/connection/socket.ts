/** Opens the socket to a server and secures it. Nothing about the login is sent until its certificate has passed. */
import { Buffer } from "node:buffer";
import { connect as connectPlain, isIP, type Socket } from "node:net";
import { checkServerIdentity, connect as connectTls, type ConnectionOptions, type TLSSocket } from "node:tls";
import { messageOf } from "../../../../ordering/quote.ts";
import { checkProofOfKey, OLD_VERSION } from "../../../../ordering/tls/verification.ts";
import { EndpointError } from "../../../errors.ts";
import { type Address, isUnixSocket } from "../url/addresses.ts";
import type { Settings } from "./settings.ts";
import type { Tls } from "./tls.ts";

/** The protocol's SSLRequest, which the server answers with one letter. */
const TLS_REQUEST = Buffer.from("0000000804d2162f", "hex");
const ALPN_PROTOCOL = "postgresql";

/** `signal` cuts the socket, both before and after it is open. */
export async function openSocket(address: Address, settings: Settings, signal: AbortSignal): Promise<Socket> {
  const { host, port } = address;
  if (isUnixSocket(address)) return await ready(connectPlain(`${host}/.s.PGSQL.${port}`), "connect", signal);
  const socket = await ready(connectPlain(port, host), "connect", signal);
  try {
    socket.setNoDelay(true);
    if (settings.keepAliveMs !== undefined) socket.setKeepAlive(true, settings.keepAliveMs);
    const { tls } = settings;
    if (!tls || !(tls.isDirect || await requestTls(socket, tls))) return socket;
    const secure = await handshake(socket, address.name ?? host, tls, signal);
    // Channel binding takes the certificate for the server's identity, even where no CA vouches for it.
    const needsProof = settings.login.channelBinding === "require";
    if (needsProof) checkProofOfKey(secure.getPeerCertificate(), { allowVersion1: tls.allowsVersion1 });
    return secure;
  } catch (error) {
    socket.destroy();
    throw withAdvice(error);
  }
}

/** Gives whether the server has TLS. */
async function requestTls(socket: Socket, { isOptional }: Tls): Promise<boolean> {
  socket.write(TLS_REQUEST);
  const answer = String(await next(socket, "data"));
  if (answer === "S") return true;
  if (answer === "N" && isOptional) return false;
  // Any more than the letter is unprotected text from an unknown sender, so it is neither shown nor kept.
  const problem = answer === "N" ? "does not support SSL connections" : "gave a bad answer to the request for SSL";
  throw new EndpointError(problem);
}

async function handshake(socket: Socket, name: string, tls: Tls, signal: AbortSignal): Promise<TLSSocket> {
  const options = load(tls);
  const checkName = options.checkServerIdentity ?? checkServerIdentity;
  // The standard forbids an address as the server name, and Deno sends any host that is not an address.
  const sendsName = tls.sendsName && !isIP(name);
  const host = sendsName || isIP(name) ? name : socket.remoteAddress;
  const secure = connectTls({
    ...options,
    socket,
    host,
    servername: sendsName ? name : "",
    ...tls.isDirect && { ALPNProtocols: [ALPN_PROTOCOL] },
    checkServerIdentity: (_, peer) => checkName(name, peer),
  });
  await ready(secure, "secureConnect", signal);
  if (tls.isDirect && secure.alpnProtocol !== ALPN_PROTOCOL) {
    throw new EndpointError("did not agree to speak Postgres in its handshake, as sslnegotiation=direct needs");
  }
  return secure;
}

/** The files were good when the store opened, so they may be halfway through a renewal. */
function load(tls: Tls): ConnectionOptions {
  try {
    return tls.load();
  } catch (cause) {
    throw new EndpointError(messageOf(cause), { cause });
  }
}

function withAdvice(cause: unknown): unknown {
  if ((cause as { code?: string }).code !== OLD_VERSION) return cause;
  const advice = "Until then, allow_version1_certificate=true in the URL takes it without proof of the server's key";
  return new EndpointError(`${messageOf(cause)}. ${advice}`, { cause });
}

async function ready<S extends Socket>(socket: S, event: string, signal: AbortSignal): Promise<S> {
  signal.addEventListener("abort", () => socket.destroy());
  if (signal.aborted) socket.destroy();
  await next(socket, event);
  return socket;
}

/** Its listener for errors stays, so that a later one is never unhandled. */
function next(socket: Socket, event: string): Promise<unknown> {
  return new Promise((resolve, reject) => {
    socket.once(event, resolve);
    socket.on("error", reject);
    socket.once("close", () => reject(new Error("the connection closed as it opened")));
  });
}
