import { assert, assertEquals, assertMatch, assertNotEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { createHash } from "node:crypto";
import * as fc from "fast-check";
import { sha1 } from "../../../src/backends/kubernetes/format/digest.ts";
import { parseJson, stringifyJson } from "../../../src/backends/kubernetes/format/json.ts";
import { labelsFor } from "../../../src/backends/kubernetes/format/labels.ts";
import { Names } from "../../../src/backends/kubernetes/format/names.ts";
import { parseUrl } from "../../../src/backends/kubernetes/open.ts";
import { InvalidError } from "../../../src/errors.ts";
import { locateId } from "../../../src/resource/id.ts";
import { radiusIds } from "../../support/radius_data.ts";

const NAME = /^(?=.{1,253}$)[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$/;

describe("Kubernetes names and labels", () => {
  it("are Radius's wherever Kubernetes accepts those", () => {
    const accepted = radiusIds.filter((row) => row.kubernetesAccepts);
    assert(accepted.length > 20);
    for (const { input, nameSha1, nameSha256, labels } of accepted) {
      const { key } = locateId(input);
      assertEquals(new Names().all(key), [nameSha256, nameSha1]);
      assertEquals([new Names().forNew(key), new Names("sha256").forNew(key)], [nameSha1, nameSha256]);
      assertEquals(labelsFor([key]), labels);
    }
  });

  it("are valid for any id or plain key", () => {
    const segment = fc.string({ unit: "binary", minLength: 1, maxLength: 300, size: "max" })
      .map((text) => text.replace(/[\p{Cc}/|]/gu, "-"));
    fc.assert(
      fc.property(segment, (name) => {
        for (const key of [locateId(`/groups/${name}`).key, `/${name}`]) assertMatch(new Names().forNew(key), NAME);
      }),
      { seed: 1, numRuns: 200 },
    );
  });

  it("mark what colliding entries disagree on, and keep the labels of others", () => {
    const keys = ["a", "b"].map((group) =>
      locateId(`/planes/radius/local/resourceGroups/${group}/providers/A.B/c/d`).key
    );
    assertEquals(labelsFor(keys, { team: "x", "ucp.dev/scope-old": "y" }), {
      team: "x",
      "ucp.dev/kind": "resource",
      "ucp.dev/resource-type": "a.b_c",
      "ucp.dev/scope-radius": "local",
      "ucp.dev/scope-resourcegroups": "m_u_l_t_i_p_l_e",
    });
  });

  it("use a SHA-1 that agrees with the runtime's at every length", () => {
    for (let length = 0; length < 300; length++) {
      for (const text of ["x".repeat(length), "é".repeat(length >> 1) + "😀"]) {
        assertEquals(sha1(text), createHash("sha1").update(text).digest("hex"));
      }
    }
  });

  it("refuse a hash function that could spoil a name", () => {
    assertThrows(() => new Names(() => "../x").forNew("/a"), InvalidError);
  });
});

describe("Kubernetes JSON", () => {
  it("carries 64-bit integers through unchanged", () => {
    const text = '{"a":[9007199254740993,-9223372036854775807,1234567890123456],"b":":9007199254740993"}';
    assertNotEquals(JSON.stringify(JSON.parse(text)), text);
    assertEquals(stringifyJson(parseJson(text)), text);
  });
});

describe("a Kubernetes URL", () => {
  it("declares a single hash", () => {
    assertEquals(parseUrl("kubernetes://a?singleHash=true"), { namespace: "a", singleHash: true });
    assertEquals(parseUrl("kubernetes://a?singleHash=false"), { namespace: "a", singleHash: false });
    assertThrows(() => parseUrl("kubernetes://a?singleHash=1"), InvalidError);
  });

  it("gives the namespace and options", () => {
    assertEquals(
      parseUrl("kubernetes://shop?kubeconfig=/a%20b&context=c&server=https://x&server=https://y&hash=sha256"),
      {
        namespace: "shop",
        kubeconfig: "/a b",
        context: "c",
        hash: "sha256",
        servers: ["https://x", "https://y"],
      },
    );
  });

  it("is refused when malformed, without being repeated", () => {
    for (const rest of ["", "a/secret", "u:secret@a", "a?token=secret", "a?context=secret&context=b", "a#secret"]) {
      assert(!assertThrows(() => parseUrl(`kubernetes://${rest}`), InvalidError).message.includes("secret"));
    }
  });
});
