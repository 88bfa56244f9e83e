/** Tunnels through HTTP and SOCKS proxies. The proxy resolves the server's name. No error shows its login. */
import { Buffer } from "node:buffer";
import { request } from "node:http";
import { BlockList, isIP, type Socket } from "node:net";
import { formatHostPort, type HostPort, hostPortOf } from "./addresses.ts";

/** Asks the proxy at the far end of `socket` to connect it to `target`. */
export function openTunnel(socket: Socket, proxy: URL, target: HostPort): Promise<Socket> {
  return proxy.protocol.startsWith("socks") ? socksConnect(socket, proxy, target) : httpConnect(socket, proxy, target);
}

/** Whether a `no_proxy` list, of name suffixes, addresses and CIDR blocks, names a host. */
export function isInNoProxyList(list: string, host: string): boolean {
  return list.split(",").map((item) => item.trim().toLowerCase()).some((item) => {
    return item === "*" || (item.includes("/") ? isInBlock(item, host) : item !== "" && host.endsWith(item));
  });
}

function isInBlock(cidr: string, host: string): boolean {
  const [network, bits] = cidr.split("/");
  const version = isIP(host);
  if (!version || isIP(network) !== version || !/^[0-9]+$/.test(bits)) return false;
  if (Number(bits) > (version === 4 ? 32 : 128)) return false;
  const family = version === 4 ? "ipv4" : "ipv6", block = new BlockList();
  block.addSubnet(network, Number(bits), family);
  return block.check(host, family);
}

function httpConnect(socket: Socket, proxy: URL, target: HostPort): Promise<Socket> {
  const path = formatHostPort(target);
  const { userId, password } = loginOf(proxy);
  const headers: Record<string, string> = { host: path };
  if (userId) headers["proxy-authorization"] = `Basic ${Buffer.from(`${userId}:${password}`).toString("base64")}`;
  return new Promise((resolve, reject) => {
    request({ method: "CONNECT", path, headers, createConnection: () => socket })
      .on("connect", ({ statusCode }, tunnel, early) => {
        if (statusCode !== 200) return reject(new Error(`the proxy ${proxy.host} answered with HTTP ${statusCode}`));
        if (early.length > 0) tunnel.unshift(early);
        resolve(tunnel);
      })
      .on("error", reject)
      .end();
  });
}

async function socksConnect(socket: Socket, proxy: URL, destination: HostPort): Promise<Socket> {
  const { SocksClient } = await import("socks");
  const { socket: tunnel } = await SocksClient.createConnection({
    command: "connect",
    proxy: { type: proxy.protocol.startsWith("socks4") ? 4 : 5, ...hostPortOf(proxy), ...loginOf(proxy) },
    destination,
    existing_socket: socket,
  });
  return tunnel;
}

function loginOf({ username, password }: URL): { userId: string; password: string } {
  return { userId: decodeURIComponent(username), password: decodeURIComponent(password) };
}
