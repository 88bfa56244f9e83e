import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { runInNewContext } from "node:vm";
import { InvalidError } from "../../mod.ts";
import { messageOf } from "../../ordering/quote.ts";
import { isBytes, isError } from "../../ordering/realms.ts";

describe("the message of what was thrown", () => {
  it("is that of an error from another realm, as under Jest", () => {
    const [error, bytes] = runInNewContext(`[new Error("refused"), new Uint8Array(1)]`);
    assertEquals(messageOf(error), "refused");
    assert(isError(error) && isBytes(bytes) && !isError(bytes) && !isBytes(new Uint16Array(1)));
  });

  it("names each cause once, however it is wrapped", () => {
    const refusals = new AggregateError([new Error("a refused"), new Error("b refused"), new Error("a refused")]);
    assertEquals(messageOf(new Error("fetch failed", { cause: refusals })), "fetch failed: a refused; b refused");
    assertEquals(messageOf(new Error("failed: busy", { cause: new Error("busy") })), "failed: busy");
    assertEquals(messageOf(new Error("failed", { cause: "busy" })), 'failed: "busy"');
    assertEquals(messageOf(Object.assign(new Error(), { code: "EPIPE" })), "EPIPE");
  });

  it("ends where errors wrap each other in a circle", () => {
    const first = new Error("first");
    first.cause = new Error("second", { cause: first });
    assertEquals(messageOf(first), "first: second");
  });

  it("adds nothing to the store's own errors, which may withhold their cause", () => {
    assertEquals(messageOf(new InvalidError("Bad URL", { cause: new Error("secret") })), "Bad URL");
  });
});
