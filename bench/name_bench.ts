import { createHash } from "node:crypto";
import { Names } from "../src/backends/kubernetes/format/names.ts";
import { locateId } from "../src/resource/id.ts";

const TYPES = ["applications", "containers", "environments", "gateways", "secretStores"];
const ids = Array.from({ length: 4096 }, (_, i) => {
  const group = `/planes/radius/local/resourceGroups/Team-${i % 97}`;
  if (i % 16 === 0) return `${group}-${i}`;
  return `${group}/providers/Applications.Core/${TYPES[i % TYPES.length]}/${i % 8 === 1 ? "Web.v" : "Web-"}${i * 7919}`;
});

/** The obvious way: split the id, check its segments, escape the last one, and hash them joined again. */
function baseline(id: string): string {
  const segments = id.split("/").slice(1).map((segment) => segment.toLowerCase());
  if (segments.includes("")) throw new Error("empty segment");
  const kind = segments.includes("providers") ? "resource" : "scope";
  const name = segments.at(-1)!.split("")
    .map((one) => /[a-z0-9-]/.test(one) ? one : `x${one.charCodeAt(0).toString(16).padStart(2, "0")}`).join("");
  const hash = createHash("sha1").update(`/${segments.join("/")}`).digest("hex");
  return [kind, name.slice(0, 211 - kind.length), hash].join(".");
}

const names = new Names("sha1");
const ours = (id: string) => names.forNew(locateId(id).key);
for (const id of ids) if (ours(id) !== baseline(id)) throw new Error(`The two disagree on ${id}`);

let next = 0;
const group = "id → Kubernetes name";
Deno.bench("split and join", { group, baseline: true }, () => void baseline(ids[next++ % ids.length]));
Deno.bench("ratchet", { group }, () => void ours(ids[next++ % ids.length]));
