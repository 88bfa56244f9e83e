import type { Change } from "../../../backend.ts";
import type { Selection } from "../../../resource/selection.ts";
import { sortKeys } from "../../../resource/text.ts";
import { entriesOf, entryIn, type Held, isOwnLastWrite, recordOf } from "../format/entries.ts";
import { stringifyJson } from "../format/json.ts";
import type { StoredObject } from "../format/object.ts";
import type { Site } from "../site.ts";
import type { History } from "./history.ts";
import type { ObjectEvent } from "./watch_events.ts";

const REMEMBERED_BYTES = 1024 * 1024;

/**
 * Turns one stream's events about objects into changes to entries. An event lacks the object's previous version. That
 * is remembered for the objects that changed last, and otherwise read from the server's history.
 */
export class Differ {
  readonly #site: Site;
  readonly #history: History;
  readonly #selection: Selection;
  readonly #onlyNames: readonly string[] | undefined;
  readonly #remembered = new Map<string, ObjectEvent>();
  #bytes = 0;

  constructor(site: Site, history: History, selection: Selection) {
    this.#site = site;
    this.#history = history;
    this.#selection = selection;
    this.#onlyNames = selection.key === undefined ? undefined : site.names.all(selection.key);
  }

  /** Must be called in the order of the stream, but need not wait for the call before. */
  async changesOf(event: ObjectEvent): Promise<Change[]> {
    const { type, object } = event;
    const { name, resourceVersion: revision } = object.metadata;
    if (!this.#mayMatter(name)) return [];
    const known = this.#remember(event);
    const previous = type === "ADDED"
      ? undefined
      : known ?? (type === "DELETED" ? object : await this.#history.before(name, revision));

    const before = this.#selected(previous), after = this.#selected(type === "DELETED" ? undefined : object);
    const changes: Change[] = [];
    for (const key of sortKeys([...new Set([...before.keys(), ...after.keys()])])) {
      let was = before.get(key), is = after.get(key);
      if (was && is && stringifyJson(was.raw) === stringifyJson(is.raw)) continue;
      if (is) this.#site.sweeper.expect(is.expires);

      // Ratchet writes an entry only when it has seen to it that the id is not under its other name.
      const [preferred, fallback] = is && isOwnLastWrite(is) ? [] : this.#site.names.all(key);
      if (name === fallback && entryIn(await this.#history.before(preferred, revision), key)) continue;
      if (name === preferred && fallback && !(was && is)) {
        const hidden = entryIn(await this.#history.before(fallback, revision), key);
        was ??= hidden;
        is ??= hidden;
      }
      changes.push({ key, revision, before: was && recordOf(was), after: is && { ...recordOf(is), revision } });
    }
    return changes;
  }

  #mayMatter(name: string): boolean {
    if (this.#onlyNames) return this.#onlyNames.includes(name);
    return name.startsWith(`${this.#selection.resources?.kind ?? "key"}.`);
  }

  #selected(object: StoredObject | undefined): Map<string, Held> {
    return new Map(entriesOf(object).filter(({ key }) => this.#selection.matches(key)).map((held) => [held.key, held]));
  }

  /** Gives the version that this one replaces, if it is remembered. */
  #remember(event: ObjectEvent): StoredObject | undefined {
    const { name } = event.object.metadata;
    const known = this.#forget(name);
    if (event.type !== "DELETED") {
      this.#remembered.set(name, event);
      this.#bytes += event.bytes;
    }
    while (this.#bytes > REMEMBERED_BYTES) this.#forget(this.#remembered.keys().next().value!);
    return known;
  }

  #forget(name: string): StoredObject | undefined {
    const event = this.#remembered.get(name);
    this.#remembered.delete(name);
    this.#bytes -= event?.bytes ?? 0;
    return event?.object;
  }
}
