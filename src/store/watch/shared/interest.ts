import type { Change, StoredRecord } from "../../../backend.ts";
import { CorruptError } from "../../../errors.ts";
import { comparable } from "../../../resource/exact_number.ts";
import { compileField, type Filter, isFilterValue } from "../../../resource/filter.ts";
import type { Selection } from "../../../resource/selection.ts";
import { type Layout, tryDecode } from "../../layout/layout.ts";

/** The changes that a reader needs to see. It still tests each that it is given. */
export interface Interest {
  readonly selection: Selection;
  /** With a filter, only the changes that have `value` in this field, before or after. */
  readonly field?: Field;
  readonly value?: unknown;
}

/** One field of the data. It reads each change once, for all the watches that filter on it. */
export class Field {
  readonly #read: (data: unknown) => unknown;
  readonly #values = new WeakMap<Change, readonly unknown[] | "any">();

  constructor(readonly id: number, path: string, private readonly layout: Layout<unknown, never>) {
    this.#read = compileField(path);
  }

  /** What the field holds before and after a change. A value that cannot be decoded may concern any watch. */
  valuesIn(change: Change): readonly unknown[] | "any" {
    const known = this.#values.get(change);
    if (known) return known;
    const values = [change.before, change.after].flatMap((record) => record ? [this.#valueIn(record)] : []);
    const found = values.some((value) => value instanceof CorruptError) ? "any" : values.filter(isFilterValue);
    this.#values.set(change, found);
    return found;
  }

  #valueIn(record: StoredRecord): unknown {
    const entry = tryDecode(this.layout, record);
    return entry instanceof CorruptError ? entry : comparable(this.#read(entry.data));
  }
}

/** Gives watches that filter on the same field the same {@linkcode Field}. */
export class Fields {
  readonly #byDecoding = new WeakMap<object, Map<string, Field>>();
  #count = 0;

  interestIn(selection: Selection, layout: Layout<unknown, never>, { field: path, value }: Filter): Interest {
    const fields = this.#byDecoding.get(layout.decoding) ?? new Map<string, Field>();
    this.#byDecoding.set(layout.decoding, fields);
    if (!fields.has(path)) {
      this.#count++;
      fields.set(path, new Field(this.#count, path, layout));
    }
    return { selection, field: fields.get(path), value: comparable(value) };
  }
}

/** Whether a change of a selected key may pass the interest's filter. */
export function mayPass({ field, value }: Interest, change: Change): boolean {
  const values = field?.valuesIn(change) ?? "any";
  return values === "any" || values.includes(value);
}
