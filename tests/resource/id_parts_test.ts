import { assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { childId, InvalidError, parseId } from "../../mod.ts";

const PLANE = "/planes/radius/local", GROUP = `${PLANE}/resourceGroups/Shop`;
const CART = `${GROUP}/providers/Shop/carts/Ada`, LOCK = `${CART}/providers/Auth/locks/İ`;

describe("parseId and childId", () => {
  it("are each other's inverse, and keep the spelling", () => {
    const rows = [
      [PLANE, "/planes", "radius", "local", undefined],
      ["/subscriptions/1", "/", "subscriptions", "1", undefined],
      ["/providers/Shop/carts/a", "/", "Shop/carts", "a", undefined],
      [GROUP, PLANE, "resourceGroups", "Shop", PLANE],
      [CART, GROUP, "Shop/carts", "Ada", GROUP],
      [`${GROUP}/providers/Shop/carts/providers`, GROUP, "Shop/carts", "providers", GROUP],
      [`${CART}/Items/tea`, GROUP, "Shop/carts/Items", "tea", CART],
      [LOCK, GROUP, "Auth/locks", "İ", CART],
      [`${LOCK}/notes/why`, GROUP, "Auth/locks/notes", "why", LOCK],
    ] as const;
    for (const [id, rootScope, resourceType, name, parent] of rows) {
      assertEquals(parseId(`${id}/`), { rootScope, resourceType, name, parent });
      assertEquals(childId(parent ?? rootScope, resourceType, name), id);
    }
    assertEquals(childId(`${CART}/`, "items", "tea"), `${CART}/items/tea`);
  });

  it("refuse a name that is not one segment, and a type that the parent cannot have", () => {
    for (const name of [".", "..", "", "a/b", "a/items/b", "a/", "a|b", "a\n", 1, undefined]) {
      assertThrows(() => childId(GROUP, "Shop/carts", name as string), InvalidError);
    }
    const wrong = [[GROUP, "Shop/carts/items"], [CART, "Shop/tills/items"], [LOCK, "Auth/pins"], [GROUP, "providers"], [
      GROUP,
      "",
    ], [`${PLANE}/resourceGroups`, "teams"]];
    for (const [parent, type] of wrong) assertThrows(() => childId(parent, type, "a"), InvalidError);
    assertThrows(() => childId(PLANE, "resourceGroups", "providers"), InvalidError);
    assertThrows(() => parseId(`${CART}/items`), InvalidError, "collection");
  });
});
