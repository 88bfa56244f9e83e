import { quote } from "../../../ordering/quote.ts";
import type { Delete, StoredRecord, WriteReply } from "../../backend.ts";
import { InvalidError, ResponseError } from "../../errors.ts";
import { etagOf, meets } from "../../record.ts";
import type { DeleteOptions } from "../api/call_options.ts";
import { checkCallbacks, checkPreconditions, conflict, notFound } from "../api/checks.ts";
import type { Entry } from "../api/entry.ts";
import { type Address, deletedEntry } from "../layout/layout.ts";
import type { CollectionContext } from "../session/context.ts";
import { type Call, linearized } from "../session/session.ts";
import { awaitCallback, readModifyWrite, unchanged } from "./read_modify_write.ts";

/** The entry that a `delete` names, and the caller's conditions on it. */
export class DeleteTarget<T> {
  readonly address: Address;
  readonly #context: CollectionContext<T>;
  readonly #expect: Delete["expect"];
  readonly #validate: DeleteOptions<T>["validate"];
  readonly #hint: Entry<T> | undefined;
  /** The version that `read` last passed, which `validate` need not see again. */
  #passed: string | undefined;

  constructor(context: CollectionContext<T>, id: string, options: DeleteOptions<T>) {
    const { validate, hint } = options;
    this.address = context.layout.locate(id);
    this.#context = context;
    this.#expect = checkPreconditions(options);
    checkCallbacks({ validate });
    this.#validate = validate;
    this.#hint = hint;
  }

  /** Whether it matters which version goes. */
  get isConditional(): boolean {
    return this.#expect !== undefined || this.#validate !== undefined;
  }

  /** Reads the entry, and throws what deleting it now would. */
  async read(call: Call): Promise<StoredRecord> {
    const { record } = await this.#context.storage.get(linearized(call), { key: this.address.key });
    if (!record || etagOf(record) !== this.#passed) this.#passed = etagOf(await this.#check(call, record));
    return record!;
  }

  /** Deletes the entry alone. */
  async delete(call: Call): Promise<Entry<T>> {
    const { key } = this.address;
    if (!this.#validate) {
      const reply = await this.#context.storage.write(call, { type: "delete", key, expect: this.#expect });
      if (!reply.applied) throw this.#refusal(reply.record);
      return this.#report(reply);
    }
    return await readModifyWrite(this.#context, call, this.address, this.#hint, async ({ record }) => ({
      write: { type: "delete", key, expect: unchanged(await this.#check(call, record)) },
      report: (reply) => this.#report(reply),
    }));
  }

  async #check(call: Call, record: StoredRecord | undefined): Promise<StoredRecord> {
    const context = this.#context, validate = this.#validate;
    if (!record || !meets(record, this.#expect)) throw this.#refusal(record);
    if (validate && await awaitCallback(context, call, validate(context.layout.decode(record))) === false) {
      throw new InvalidError(`validate refused the deletion of ${quote(this.address.id)}`);
    }
    return record;
  }

  #refusal(record: StoredRecord | undefined): Error {
    return this.#expect ? conflict(this.address.id, record !== undefined) : notFound(this.address.id);
  }

  #report({ record, revision }: WriteReply): Entry<T> {
    if (record) return deletedEntry(this.#context.layout, record, revision);
    throw new ResponseError(`${quote(this.address.id)} was deleted, but the reply does not hold its last value`);
  }
}
