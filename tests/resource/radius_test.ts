import { assert, assertEquals, assertNotEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { InvalidError } from "../../mod.ts";
import { etagOfRevision, revisionOfEtag } from "../../src/resource/etag.ts";
import { locateId } from "../../src/resource/id.ts";
import { idOfKey, splitKey } from "../../src/resource/key.ts";
import { selectResources } from "../../src/resource/query.ts";
import { lowerCase } from "../../src/resource/text.ts";
import { radiusDump, radiusIds, radiusQueries } from "../support/radius_data.ts";

describe("Radius's reference data", () => {
  const ofKind = (...kinds: string[]) => radiusIds.filter(({ kind }) => kinds.includes(kind));

  it("gives each scope and resource Radius's id and key", () => {
    for (const { input, id, etcdKey } of ofKind("scope", "resource")) {
      assertEquals(locateId(input), { id, key: etcdKey });
    }
  });

  it("adds the parent to an extension's key, so that two parents do not collide", () => {
    const [one, two] = ofKind("extension").map(({ input }) => locateId(input).key);
    assertEquals(one, `${ofKind("extension")[0].etcdKey}|/applications.core/applications/one/`);
    assertNotEquals(one, two);
  });

  it("finds each id again from its key", () => {
    for (const { id } of ofKind("scope", "resource", "extension")) {
      assertEquals(idOfKey(splitKey(locateId(id).key)!), lowerCase(id));
    }
  });

  it("refuses what is invalid, and takes a collection as a root scope only", () => {
    for (const { input } of ofKind("invalid")) {
      assertThrows(() => locateId(input), InvalidError);
      assertThrows(() => selectResources({ rootScope: input }), InvalidError);
    }
    for (const { input } of ofKind("collection")) {
      assertThrows(() => locateId(input), InvalidError, "collection");
      assert(selectResources({ rootScope: input }).start.startsWith("resource|/planes/"));
    }
  });

  it("computes Radius's ETags, both ways", () => {
    for (const { modRevision, etag } of radiusDump) {
      assertEquals([etagOfRevision(modRevision), revisionOfEtag(etag)], [etag, modRevision]);
    }
  });

  it("matches what Radius matches, within a range no wider than the one it scans", () => {
    for (const { query, etcdPrefix, matches } of radiusQueries) {
      const selection = selectResources(query);
      assertEquals(radiusDump.flatMap(({ key }, line) => selection.matches(key) ? [line] : []), matches);
      assert(selection.start.startsWith(etcdPrefix), `${selection.start} is outside ${etcdPrefix}`);
    }
  });
});

describe("where ids differ from Radius's", () => {
  it("refuses the separator, control characters and lone surrogates", () => {
    for (const name of ["a|b", "a\nb", "a\0", "a\u007f", "a\u0085", "a\ud800"]) {
      assertThrows(() => locateId(`/planes/radius/${name}`), InvalidError);
    }
  });

  it("reads /PLANES as /planes", () => {
    assertEquals(locateId("/PLANES/radius/Local"), locateId("/planes/radius/Local"));
  });

  it("gives a zero ETag no revision", () => {
    assertEquals(revisionOfEtag("0000000000000000"), undefined);
  });
});
