import type { Change } from "../../../backend.ts";
import { partsOf, type Selection } from "../../../resource/selection.ts";
import { sortKeys } from "../../../resource/text.ts";
import { entriesOf, entryIn, isOwnLastWrite, recordOf, type StoredEntry } from "../format/entries.ts";
import { stringifyJson } from "../format/json.ts";
import type { StoredObject } from "../format/object.ts";
import type { EndpointContext } from "../context.ts";
import type { ObjectHistory } from "./object_history.ts";
import type { ObjectEvent } from "./event_parser.ts";

const MAX_CACHED_BYTES = 1024 * 1024;

/**
 * Turns one stream's events about objects into changes to entries. That needs the object's previous version, which an
 * event lacks. It is cached for the objects that changed last, and otherwise read from the server's history.
 */
export class EventTranslator {
  readonly #context: EndpointContext;
  readonly #history: ObjectHistory;
  readonly #selection: Selection;
  readonly #signal: AbortSignal;
  readonly #onlyNames: readonly string[] | undefined;
  readonly #lastEvents = new Map<string, ObjectEvent>();
  #bytes = 0;

  constructor(context: EndpointContext, history: ObjectHistory, selection: Selection, signal: AbortSignal) {
    this.#signal = signal;
    this.#context = context;
    this.#history = history;
    this.#selection = selection;
    this.#onlyNames = selection.key === undefined ? undefined : context.names.all(selection.key);
  }

  /** The changes to selected entries in an event. Call it in the stream's order; calls may overlap. */
  async changesOf(event: ObjectEvent): Promise<Change[]> {
    const { type, object } = event;
    const { name, resourceVersion: revision } = object.metadata;
    if (!this.#mayHoldSelectedKey(name)) return [];
    const cached = this.#cache(event);
    const previous = type === "ADDED"
      ? undefined
      : cached ?? (type === "DELETED" ? object : await this.#history.before(name, revision, this.#signal));

    const before = this.#selected(previous), after = this.#selected(type === "DELETED" ? undefined : object);
    const changes: Change[] = [];
    for (const key of sortKeys([...new Set([...before.keys(), ...after.keys()])])) {
      let oldEntry = before.get(key), newEntry = after.get(key);
      if (oldEntry && newEntry && stringifyJson(oldEntry.raw) === stringifyJson(newEntry.raw)) continue;
      if (newEntry) this.#context.sweeper.schedule(newEntry.expires);

      // A key may be under two names, and the preferred one hides the other. Ratchet's own writes need no such check,
      // since it removes the duplicate first.
      const [preferred, fallback] = newEntry && isOwnLastWrite(newEntry) ? [] : this.#context.names.all(key);
      if (name === fallback && entryIn(await this.#history.before(preferred, revision, this.#signal), key)) continue;
      if (name === preferred && fallback && !(oldEntry && newEntry)) {
        const hidden = entryIn(await this.#history.before(fallback, revision, this.#signal), key);
        oldEntry ??= hidden;
        newEntry ??= hidden;
      }
      changes.push({
        key,
        revision,
        before: oldEntry && recordOf(oldEntry),
        after: newEntry && { ...recordOf(newEntry), revision },
      });
    }
    return changes;
  }

  #mayHoldSelectedKey(name: string): boolean {
    if (this.#onlyNames) return this.#onlyNames.includes(name);
    return partsOf(this.#selection).some(({ resources }) => name.startsWith(`${resources?.kind ?? "key"}.`));
  }

  #selected(object: StoredObject | undefined): Map<string, StoredEntry> {
    return new Map(
      entriesOf(object).filter(({ key }) => this.#selection.matches(key)).map((entry) => [entry.key, entry]),
    );
  }

  /** Caches an event's object, and returns the version that it replaces if that was cached. */
  #cache(event: ObjectEvent): StoredObject | undefined {
    const { name } = event.object.metadata;
    const cached = this.#evict(name);
    if (event.type !== "DELETED") {
      this.#lastEvents.set(name, event);
      this.#bytes += event.bytes;
    }
    while (this.#bytes > MAX_CACHED_BYTES) this.#evict(this.#lastEvents.keys().next().value!);
    return cached;
  }

  #evict(name: string): StoredObject | undefined {
    const event = this.#lastEvents.get(name);
    this.#lastEvents.delete(name);
    this.#bytes -= event?.bytes ?? 0;
    return event?.object;
  }
}
