import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { EndpointError } from "../../mod.ts";
import { classify } from "../../ordering/etcd.ts";

// The schedules meet this only when a connection breaks just as a request is written to a watch stream.
describe("a stream's error that has no gRPC status", () => {
  it("is a failure of the endpoint, with an unknown effect", () => {
    const cause = new Error("write ECONNRESET");
    const error = classify(cause);
    assert(error instanceof EndpointError);
    assertEquals([error.message, error.cause, error.notApplied], [cause.message, cause, false]);
  });
});
