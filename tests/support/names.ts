import dns from "node:dns";

/** Makes this process resolve one name to `addresses`, which a test may change. An empty list is an unknown name. */
export function fakeName(name: string, addresses: string[]) {
  const { lookup } = dns;
  const record = { name, addresses, [Symbol.dispose]: () => void Object.assign(dns, { lookup }) };
  Object.assign(dns, {
    lookup(host: string, options: dns.LookupAllOptions, done: (error: Error | null, found?: object[]) => void) {
      if (host !== name) return lookup(host, options, done);
      if (record.addresses.length === 0) return done(new Error(`getaddrinfo ENOTFOUND ${name}`));
      done(null, record.addresses.map((address) => ({ address, family: 4 })));
    },
  });
  return record;
}
