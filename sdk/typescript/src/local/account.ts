// One subject's calls and blocks, and what to ask the server next. It does no I/O.
//
// A call is judged as of the time when it began, as one that goes to the server is. A block or a refusal therefore
// answers the calls that waited for it, however slow it was to come.

import { GrantbookError } from "../error.js";
import type { WrittenConsumed, WrittenReserved } from "../generated/api.js";
import { type Block, Blocks, Demand } from "./blocks.js";

/** How long a refusal or an error is given again without asking. */
const REPEAT_MS = 250;
const RETRY_PAUSE_MAX_MS = 30_000;

/** The answer of `consume`, with no position in the log. `remaining` leaves out what other services hold. */
export type LocalConsumed = Omit<WrittenConsumed, "seq">;

export type Request =
  | { kind: "reserve"; key: string; amount: number; upTo: number; asked: number }
  | { kind: "settle"; id: string; amount: number };

export type Next = Request | { kind: "sleep"; until: number; isRetry: boolean } | { kind: "end" };

interface Reply<T> {
  resolve(value: T): void;
  reject(error: unknown): void;
}

type Outcome = LocalConsumed | { error: unknown };

export class Account {
  /** Tells its task to call `next`. */
  wake = () => {};
  readonly #maxBlock: number;
  readonly #lifetimeMs: number;
  readonly #demand: Demand;
  readonly #blocks = new Blocks();
  readonly #waiting = new Set<Reply<LocalConsumed> & { amount: number; began: number }>();
  /** The first is repeated until it is answered. */
  readonly #requests: Request[] = [];
  readonly #awaitingSettlement: Reply<void>[] = [];
  /** The answer that came with the newest block. */
  #allowed: LocalConsumed | undefined;
  /** It holds for a call that needs at least `amount` more than the blocks have. */
  #refusal: { answer: LocalConsumed; amount: number; until: number } | undefined;
  /** The request is repeated at `retryAt` if nobody waits for it. */
  #failure: { error: unknown; until: number; pauseMs: number; retryAt: number } | undefined;
  #renews = false;
  #isClosed = false;

  constructor(maxBlock: number, lifetimeMs: number, now: number) {
    this.#maxBlock = maxBlock;
    this.#lifetimeMs = lifetimeMs;
    this.#demand = new Demand(lifetimeMs, now);
  }

  /** Undefined: the call is to go to the server. */
  take(amount: number, now: number, signal?: AbortSignal): LocalConsumed | Promise<LocalConsumed> | undefined {
    this.#demand.add(amount, now);
    // Small calls must not keep taking what a larger one waits for.
    const outcome = this.#waiting.size === 0 ? this.#answer(amount, now) : undefined;
    if (outcome && "error" in outcome) throw outcome.error;
    if (outcome?.allowed) {
      const usedOneUp = this.#blocks.spend(amount, now);
      const renews = !this.#renews && this.#shouldRenew(now);
      this.#renews ||= renews;
      if (usedOneUp || renews) this.wake();
    }
    if (outcome) return outcome;
    if (amount > this.#maxBlock || (this.holdsNothing && !this.#demand.isBusy)) return undefined;
    return this.#wait(amount, now, signal);
  }

  get holdsNothing(): boolean {
    return this.#blocks.isEmpty && this.#requests.length === 0;
  }

  /** Settles every block. */
  giveBack(): Promise<void> {
    this.wake();
    return new Promise((resolve, reject) => this.#awaitingSettlement.push({ resolve, reject }));
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.giveBack();
  }

  next(now: number): Next {
    this.#answerWaiters();
    const [first] = this.#waiting;
    const isOver = !first && (this.#isClosed || now >= this.#demand.idleAt);
    // A close waits for the calls too, whose blocks must then be settled.
    const givesBack = isOver || (!this.#isClosed && this.#awaitingSettlement.length > 0);
    this.#settle(givesBack ? this.#blocks.takeAll() : this.#blocks.takeEnded(first?.began ?? now));
    // Settlements go first, so that a call is never refused for what this process has yet to give back.
    if (this.#requests.length === 0) {
      if (givesBack) for (const reply of this.#awaitingSettlement.splice(0)) reply.resolve();
      if (first || (this.#renews && this.#shouldRenew(now))) {
        const amount = first ? first.amount - this.#blocks.left(first.began) : 1;
        const upTo = Math.max(Math.min(this.#demand.amount, this.#maxBlock), amount);
        this.#requests.push({ kind: "reserve", key: crypto.randomUUID(), amount, upTo, asked: now });
      }
      this.#renews = false;
    }
    const [request] = this.#requests;
    if (request) {
      const retryAt = first || this.#awaitingSettlement.length > 0 ? now : (this.#failure?.retryAt ?? now);
      return retryAt > now ? { kind: "sleep", until: retryAt, isRetry: true } : request;
    }
    if (!isOver) return { kind: "sleep", until: Math.min(this.#blocks.nextEnd(), this.#demand.idleAt), isRetry: false };
    return { kind: "end" };
  }

  /** Takes the answer to the first request; a settlement has none. */
  answered(reserved: WrittenReserved | undefined): void {
    this.#failure = undefined;
    const request = this.#requests.shift();
    if (request?.kind !== "reserve" || !reserved) {
      // What it gave back may be enough.
      if (this.#refusal?.answer.code === "quota_exceeded") this.#refusal = undefined;
      return;
    }
    const { id, block, expires_at: _expiry, seq: _seq, ...answer } = reserved;
    this.#refusal = undefined;
    if (id && block) {
      this.#blocks.add(id, block, request.asked, this.#lifetimeMs);
      this.#allowed = answer;
      return;
    }
    const hasAccess = answer.code === "quota_exceeded";
    if (!hasAccess) this.#settle(this.#blocks.takeAll());
    this.#refusal = { answer, amount: hasAccess ? request.amount : 1, until: request.asked + REPEAT_MS };
  }

  /**
   * The first request has failed. If it may have been applied it stays, to be sent again under the same key. Gives
   * whether a block will now never be settled.
   */
  failed(error: unknown, now: number): boolean {
    if (mayPass(error)) {
      for (const reply of this.#awaitingSettlement.splice(0)) reply.reject(error);
    } else if (this.#requests.shift()?.kind === "settle") {
      return true;
    }
    const pauseMs = this.#failure ? Math.min(2 * this.#failure.pauseMs, RETRY_PAUSE_MAX_MS) : REPEAT_MS;
    this.#failure = { error, until: now + REPEAT_MS, pauseMs, retryAt: now + pauseMs * (0.5 + Math.random() / 2) };
    return false;
  }

  #wait(amount: number, began: number, signal?: AbortSignal): Promise<LocalConsumed> {
    let abort: () => void;
    const answer = new Promise<LocalConsumed>((resolve, reject) => {
      const waiter = { amount, began, resolve, reject };
      this.#waiting.add(waiter);
      abort = () => this.#waiting.delete(waiter) && reject(signal?.reason);
      signal?.addEventListener("abort", abort);
    });
    this.wake();
    return signal ? answer.finally(() => signal.removeEventListener("abort", abort)) : answer;
  }

  /** What a call would be told without asking the server. It takes nothing. */
  #answer(amount: number, began: number): Outcome | undefined {
    const needed = amount - this.#blocks.left(began);
    if (needed <= 0) return this.#allowed && this.#withHeld(this.#allowed, amount, began);
    const refusal = this.#refusal;
    if (refusal && began <= refusal.until && needed >= refusal.amount) return this.#withHeld(refusal.answer, 0, began);
    return this.#failure && began <= this.#failure.until ? this.#failure : undefined;
  }

  #withHeld(answer: LocalConsumed, taken: number, at: number): LocalConsumed {
    const held = Math.max(this.#blocks.prepaid(at) - taken, 0);
    return { ...answer, remaining: answer.remaining === null ? null : answer.remaining + held };
  }

  #answerWaiters(): void {
    for (const waiter of this.#waiting) {
      const outcome = this.#answer(waiter.amount, waiter.began);
      if (!outcome) return;
      this.#waiting.delete(waiter);
      if ("error" in outcome) {
        waiter.reject(outcome.error);
      } else {
        if (outcome.allowed) this.#blocks.spend(waiter.amount, waiter.began);
        waiter.resolve(outcome);
      }
    }
  }

  /** One unit more than is held would have to be asked for. */
  #shouldRenew(now: number): boolean {
    return this.#blocks.isLow(now) && !this.#answer(this.#blocks.left(now) + 1, now);
  }

  #settle(blocks: Block[]): void {
    for (const { id, spent } of blocks) this.#requests.push({ kind: "settle", id, amount: spent });
  }
}

/** Anything but a plain refusal. After a 408 or a 429, an earlier attempt may have been applied. */
function mayPass(error: unknown): boolean {
  if (!(error instanceof GrantbookError)) return false;
  const { status = 500 } = error;
  return status < 300 || status >= 500 || status === 408 || status === 429;
}
