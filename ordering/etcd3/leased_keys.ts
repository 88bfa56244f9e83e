/**
 * Settles lost replies for locks and campaigns. Each has a lease of its own, so the lease on its key shows whether its
 * write was applied. That proves nothing about a user's transaction, whose lease others may share.
 */
import type { IPutRequest, IRangeResponse, ITxnRequest, ITxnResponse } from "etcd3";
import { OutcomeUnknownError } from "../errors.ts";
import { driver } from "./driver.ts";

/** How often a claim is sent before its outcome is reported as unknown. */
const MOST_CLAIMS = 4;

type SendKv = (method: "txn" | "range", request: object) => Promise<unknown>;

/** Whether a transaction is a campaign's: it puts `election/NAME/LEASE` with that lease, if the key's age is right. */
export function isCampaignWrite({ compare, success }: ITxnRequest): boolean {
  const put = success?.length === 1 ? success[0].request_put : undefined;
  if (!put?.lease || compare?.length !== 1 || compare[0].create_revision === undefined) return false;
  const key = String(put.key);
  return key === String(compare[0].key) && key.includes(`${driver().Election.prefix}/`) &&
    key.endsWith(`/${put.lease}`);
}

/** Sends the transaction of a lock or a campaign, and finds out what became of it if its reply is lost. */
export async function writeLeasedKey(request: ITxnRequest, send: SendKv): Promise<ITxnResponse> {
  try {
    return await send("txn", request) as ITxnResponse;
  } catch (error) {
    if (!(error instanceof OutcomeUnknownError)) throw error;
    const put = request.success![0].request_put!;
    const creates = String(request.compare![0].create_revision) === "0";
    const response = await (creates ? claimAgain(request, put, send) : findProclamation(put, send)).catch(() => {});
    if (!response) throw error;
    return response;
  }
}

/** At most one copy of a claim can create the key, and none can once the lease has been revoked. */
async function claimAgain(request: ITxnRequest, { key, lease }: IPutRequest, send: SendKv) {
  const claim = { ...request, failure: [{ request_range: { key } }] };
  for (let sent = 1; sent < MOST_CLAIMS; sent++) {
    try {
      const response = await send("txn", claim) as ITxnResponse;
      const holder = response.succeeded ? undefined : response.responses[0].response_range.kvs[0];
      // A campaign takes its place in the queue from the header, so that must be the first copy's.
      return holder?.lease === String(lease) ? succeededAt(response, holder.create_revision) : response;
    } catch (error) {
      if (!(error instanceof OutcomeUnknownError)) throw error;
    }
  }
}

/** A proclamation is not sent again, since the first copy could arrive late and undo a newer one. */
async function findProclamation({ key, value, lease }: IPutRequest, send: SendKv) {
  const response = await send("range", { key }) as IRangeResponse;
  const [found] = response.kvs;
  if (found?.lease === String(lease) && found.value.equals(value!)) return succeededAt(response, found.mod_revision);
}

function succeededAt({ header }: Pick<ITxnResponse, "header">, revision: string): ITxnResponse {
  return { header: { ...header, revision }, succeeded: true, responses: [] };
}
