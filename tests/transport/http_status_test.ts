import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { EndpointError } from "../../mod.ts";
import { describeStatus, parseRetryAfter, statusError } from "../../src/transport/http_status.ts";

function meaningOf(status: number) {
  const error = statusError(status, describeStatus(status));
  assert(error.message.includes(`HTTP ${status}`), error.message);
  if (!(error instanceof EndpointError)) return error.code;
  assert(!error.notApplied, "a gateway may have passed on an earlier copy");
  return error.transient ? "passes" : "try elsewhere";
}

describe("an HTTP status", () => {
  const meanings = {
    too_large: [413, 414, 431],
    denied: [401, 403, 407],
    invalid: [400, 411, 415],
    passes: [408, 425, 429, 503, 504],
    "try elsewhere": [301, 404, 405, 421, 500, 502, 599],
  };
  for (const [meaning, statuses] of Object.entries(meanings)) {
    it(`${statuses.join(", ")}: ${meaning}`, () => assertEquals(statuses.map(meaningOf), statuses.map(() => meaning)));
  }

  it("may ask for a pause, in seconds or until a date", () => {
    assertEquals(["2", "Thu, 01 Jan 1970 00:00:00 GMT", "soon", undefined].map(parseRetryAfter), [
      2000,
      0,
      undefined,
      undefined,
    ]);
    assert(parseRetryAfter(new Date(Date.now() + 3_600_000).toUTCString())! > 3_000_000);
  });
});
