/**
 * Freezes a value all the way down, and tells whether that made it immutable: it does not for bytes, maps and the
 * like. No recursion, since another program may have stored any depth.
 */
export function freezeDeep(root: unknown): boolean {
  let immutable = true;
  const pending = [root];
  while (pending.length > 0) {
    const value = pending.pop();
    if (typeof value !== "object" || value === null) continue;
    const prototype = Object.getPrototypeOf(value);
    if (prototype !== Object.prototype && prototype !== Array.prototype && prototype !== null) immutable = false;
    else if (!Object.isFrozen(value)) { for (const child of Object.values(Object.freeze(value))) pending.push(child); }
  }
  return immutable;
}

export function frozen<V>(value: V): V {
  freezeDeep(value);
  return value;
}
