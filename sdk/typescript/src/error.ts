import type { ErrorCode } from "./generated/api.js";

/** A call that grantbook refused, or did not answer. A verdict such as `not_entitled` is an answer, not an error. */
export class GrantbookError extends Error {
  override readonly name = "GrantbookError";
  /** The API's code; `unreachable` if no answer came; `bad_answer` if what came was not grantbook's. */
  readonly code: ErrorCode | "unreachable" | "bad_answer";
  /** Undefined if no answer came. */
  readonly status: number | undefined;
  /** The answer's `Retry-After`. */
  readonly retryAfterSeconds: number | undefined;
  /** Of a write, which may have been applied if no answer came: repeat it with this key to find out. */
  idempotencyKey: string | undefined;

  constructor(code: GrantbookError["code"], message: string, about: { response?: Response; cause?: unknown } = {}) {
    super(message, about.cause === undefined ? {} : { cause: about.cause });
    const wait = about.response?.headers.get("retry-after") ?? "";
    this.code = code;
    this.status = about.response?.status;
    this.retryAfterSeconds = /^\d+$/.test(wait) ? Number(wait) : undefined;
  }
}
