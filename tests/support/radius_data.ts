function lines(name: string) {
  const text = Deno.readTextFileSync(new URL(`../fixtures/radius/${name}.jsonl`, import.meta.url));
  return text.trim().split("\n").map((line) => JSON.parse(line));
}

export const radiusIds = lines("ids");
export const radiusDump = lines("etcd_dump");
export const radiusQueries = lines("queries");
