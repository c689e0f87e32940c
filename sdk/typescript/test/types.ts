// Only compiled: what the published types must accept, and what they must refuse.
import { type api, type Client, type EdgeVerifier, paginate } from "../dist/index.js";

export async function uses(client: Client, verifier: EdgeVerifier, request: Request): Promise<unknown[]> {
  const code: api.Code = (await client.check("ada", "reports", { min_seq: 1 })).code;
  const members: AsyncIterable<api.MemberInfo> = paginate((cursor) => client.listMembers("acme", { cursor }));
  const verdict = await verifier.verify(request);
  const answer: string | Response = verdict.allowed ? verdict.record.user_id : verdict.response;

  // @ts-expect-error: `amount` is required
  await client.consume("ada", { feature: "api_calls" });
  // @ts-expect-error: a read takes no idempotency key
  await client.usage("ada", { idempotencyKey: "k" });
  // @ts-expect-error: there is no such action
  await client.verifyKey({ key: "k", action: "delete" });
  // @ts-expect-error: the repeat of a request gives no secret
  const key: string = (await client.issueKey("ada", { name: "ci" })).key;
  // @ts-expect-error: only an allowed call has a record
  return [code, members, answer, key, verdict.record];
}
