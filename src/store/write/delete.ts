import { quote } from "../../../ordering/quote.ts";
import type { WriteReply } from "../../backend.ts";
import { InvalidError, ResponseError } from "../../errors.ts";
import { meets } from "../../record.ts";
import type { DeleteOptions } from "../api/call_options.ts";
import { checkFunction, checkPreconditions, conflict, notFound } from "../api/checks.ts";
import type { Entry } from "../api/entry.ts";
import { deletedEntry } from "../layout/layout.ts";
import type { CollectionContext } from "../session/context.ts";
import type { Call } from "../session/session.ts";
import { awaitCallback, readModifyWrite, unchanged } from "./read_modify_write.ts";

export async function deleteOne<T>(
  context: CollectionContext<T>,
  call: Call,
  name: string,
  options: DeleteOptions<T>,
): Promise<Entry<T>> {
  const { storage, layout } = context;
  const address = layout.locate(name);
  const { id, key } = address;
  const expect = checkPreconditions(options);
  const refusal = (exists: boolean) => expect ? conflict(id, exists) : notFound(id);
  const report = ({ record, revision }: WriteReply) => {
    if (!record) throw new ResponseError(`${quote(id)} was deleted, but the reply does not hold its last value`);
    return deletedEntry(layout, record, revision);
  };

  const { validate } = options;
  if (validate === undefined) {
    const reply = await storage.write(call, { type: "delete", key, expect });
    if (!reply.applied) throw refusal(reply.record !== undefined);
    return report(reply);
  }

  checkFunction("validate", validate);
  return await readModifyWrite(context, call, address, options.hint, async ({ record }) => {
    if (!record || !meets(record, expect)) throw refusal(record !== undefined);
    const verdict = await awaitCallback(context, call, validate(layout.decode(record)));
    if (verdict === false) throw new InvalidError(`validate refused the deletion of ${quote(id)}`);
    return { write: { type: "delete", key, expect: unchanged(record) }, report };
  });
}
