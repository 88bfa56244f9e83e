type Fields = Record<PropertyKey, unknown>;

const isObject = (value: unknown): value is object => typeof value === "object" && value !== null;
const kindOf = (value: object): unknown => Object.getPrototypeOf(value) ?? Object.prototype;

/** Enumerable own keys for plain data; for a class instance, every key that it has or inherits. */
function keysOf(value: object): PropertyKey[] {
  const kind = kindOf(value);
  if (kind === Object.prototype || kind === Array.prototype) return Reflect.ownKeys({ ...value });
  const keys = [];
  for (let level = value; level && level !== Object.prototype; level = Object.getPrototypeOf(level)) {
    keys.push(...Reflect.ownKeys(level));
  }
  return keys;
}

/**
 * Deep equality as `@std/assert` means it. Node's differs: it tells 0 from -0 and a null prototype from a plain
 * object, and it overlooks getters.
 */
export function equal(a: unknown, b: unknown, comparing = new Map<unknown, unknown>()): boolean {
  if (a === b || Object.is(a, b)) return true;
  if (!isObject(a) || !isObject(b) || kindOf(a) !== kindOf(b)) return false;
  if (comparing.get(a) === b) return true;
  comparing.set(a, b);
  const result = equalContents(a, b, (x, y) => equal(x, y, comparing));
  comparing.delete(a);
  return result;
}

function equalContents(a: object, b: object, same: (x: unknown, y: unknown) => boolean): boolean {
  if (a instanceof Date) return same(Number(a), Number(b));
  if (a instanceof RegExp || a instanceof URL || a instanceof URLSearchParams) return String(a) === String(b);
  if (a instanceof ArrayBuffer) return same(new Uint8Array(a), new Uint8Array(b as ArrayBuffer));
  if (a instanceof WeakMap || a instanceof WeakSet) throw new TypeError("A weak collection has no contents to compare");
  if (ArrayBuffer.isView(a) && "length" in a) {
    const [left, right] = [a as Uint8Array, b as Uint8Array];
    return left.length === right.length && left.every((item, index) => same(item, right[index]));
  }
  if (a instanceof Map || a instanceof Set) {
    const other = b as Map<unknown, unknown>;
    return a.size === other.size && [...a.entries()].every(([key, value]) => {
      if (isObject(key)) return [...other.entries()].some((entry) => same(entry, [key, value]));
      return other.has(key) && (a instanceof Set || same(value, other.get(key)));
    });
  }
  return Object.keys(a).length === Object.keys(b).length &&
    [...new Set([...keysOf(a), ...keysOf(b)])].every((key) =>
      key in a && key in b && same((a as Fields)[key], (b as Fields)[key])
    );
}
