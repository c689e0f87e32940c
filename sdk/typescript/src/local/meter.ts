import { type CallOptions, encodeId, type Id } from "../call.js";
import type { Client } from "../client.js";
import type { WrittenReserved } from "../generated/api.js";
import { Account, type LocalConsumed, type Request } from "./account.js";

const BLOCK_SECONDS_MAX = 3600;

export interface LocalMeterOptions {
  /** The largest block. A process holds at most two for a subject, so this bounds what its death can cost. Default: 10,000. */
  maxBlock?: number | undefined;
  /**
   * How long a block may be spent, from 1 to 3,600. It is sized for a fifth of that, and given back after a fifth of
   * that with no call. Default: 10.
   */
  blockSeconds?: number | undefined;
  /** How many subjects are kept in memory. The calls of any more go to the server. Default: 10,000. */
  maxSubjects?: number | undefined;
}

/**
 * `consume` for a busy, long-lived service: most calls are answered from memory, and the quota is never oversold.
 * For each busy subject it reserves a block of the quota, spends that, and settles and renews in the background.
 */
export class LocalMeter {
  readonly #client: Client;
  readonly #feature: string;
  readonly #maxBlock: number;
  readonly #blockSeconds: number;
  readonly #maxSubjects: number;
  /** Each has a task, which alone removes it. */
  readonly #accounts = new Map<string, Account>();
  #isClosed = false;
  /** Why a block was never settled, until `close` has said so. */
  #unsettled: unknown;

  /** For one meter of the catalog. It calls nothing yet. The client needs the `meter` scope. */
  constructor(client: Client, feature: string, options: LocalMeterOptions = {}) {
    const { maxBlock = 10_000, blockSeconds = 10, maxSubjects = 10_000 } = options;
    this.#client = client;
    this.#feature = feature;
    this.#maxBlock = wholeNumber("maxBlock", maxBlock, 1);
    this.#blockSeconds = wholeNumber("blockSeconds", blockSeconds, 1, BLOCK_SECONDS_MAX);
    this.#maxSubjects = wholeNumber("maxSubjects", maxSubjects, 0);
  }

  /**
   * Takes all of `amount` or none, with the codes of the client's `consume`. A busy subject's refusal or error is
   * repeated for a quarter of a second. A call that is aborted while it waits for a block takes nothing.
   */
  async consume(subject: Id, amount: number, { signal }: CallOptions = {}): Promise<LocalConsumed> {
    wholeNumber("amount", amount, 1);
    if (this.#isClosed) throw new TypeError("this LocalMeter is closed");
    signal?.throwIfAborted();
    const now = performance.now();
    const account = this.#account(subject, now);
    const local = account?.take(amount, now, signal);
    if (local) return local;
    const holdsSome = account && !account.holdsNothing;
    const answer = await this.#consumeAtTheServer(subject, amount, signal);
    if (answer.code !== "quota_exceeded" || !holdsSome) return answer;
    // What the call lacked may be in this process's own blocks.
    await this.#accounts.get(encodeId("subject", subject))?.giveBack();
    return this.#consumeAtTheServer(subject, amount, signal);
  }

  /**
   * Answers the calls that wait, settles every block, and refuses later calls. Await it before the process ends.
   * After an outage, what is unsettled is still tried in the background, and `close` can be called again. It also
   * fails, once, if the server has ever refused a settlement.
   */
  async close(): Promise<void> {
    this.#isClosed = true;
    const outcomes = await Promise.allSettled([...this.#accounts.values()].map((account) => account.close()));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
    const unsettled = this.#unsettled;
    this.#unsettled = undefined;
    if (unsettled !== undefined) throw unsettled;
  }

  async #consumeAtTheServer(subject: Id, amount: number, signal?: AbortSignal): Promise<LocalConsumed> {
    const { seq: _seq, ...answer } = await this.#client.consume(
      subject,
      { feature: this.#feature, amount },
      { signal },
    );
    return answer;
  }

  #account(subject: Id, now: number): Account | undefined {
    const key = encodeId("subject", subject);
    const known = this.#accounts.get(key);
    if (known || this.#accounts.size >= this.#maxSubjects) return known;
    const account = new Account(this.#maxBlock, this.#blockSeconds * 1000, now);
    this.#accounts.set(key, account);
    // It begins once the first call is counted.
    queueMicrotask(() => void this.#run(key, subject, account));
    return account;
  }

  /** Reserves and settles for one subject, a request at a time, until the subject is idle. */
  async #run(key: string, subject: Id, account: Account): Promise<void> {
    for (;;) {
      const next = account.next(performance.now());
      if (next.kind === "end") return void this.#accounts.delete(key);
      if (next.kind === "sleep") {
        await sleep(account, next.until, next.isRetry);
        continue;
      }
      try {
        account.answered(await this.#send(subject, next));
      } catch (cause) {
        if (account.failed(cause, performance.now())) this.#unsettled ??= cause;
        const what = next.kind === "settle" ? `settled at ${next.amount} (reservation: ${next.id})` : "reserved";
        const error = new Error(`a block of ${this.#feature} for ${subject} was not ${what}`, { cause });
        // A handler that throws must not end this task.
        queueMicrotask(() => this.#client.onError(error));
      }
    }
  }

  async #send(subject: Id, request: Request): Promise<WrittenReserved | undefined> {
    const { amount } = request;
    // The server counts a settlement once, under any key.
    if (request.kind === "settle") return void (await this.#client.settleReservation(request.id, { amount }));
    // It has as long again to be settled in before it is charged.
    const body = { feature: this.#feature, amount, up_to: request.upTo, expires_in_seconds: 2 * this.#blockSeconds };
    return this.#client.reserve(subject, body, { idempotencyKey: request.key });
  }
}

/** Until then, or until the account wakes. A block keeps the process alive to be settled; an outage does not. */
function sleep(account: Account, until: number, isRetry: boolean): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, Math.max(until - performance.now(), 1));
    if (isRetry) (timer as unknown as { unref?(): void }).unref?.();
    account.wake = () => {
      clearTimeout(timer);
      resolve();
    };
  });
}

function wholeNumber(name: string, value: number, least: number, most = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw new RangeError(`\`${name}\` must be a whole number from ${least} to ${most}`);
}
