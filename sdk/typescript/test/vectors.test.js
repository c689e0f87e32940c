// The server passes the same vectors, in crates/grantbook/tests/it/edge_vectors.rs.
import assert from "node:assert/strict";
import { test } from "node:test";

import { EdgeVerifier } from "../dist/index.js";
import { fixture, stopClock } from "./support.js";

for (const { name, events, record, calls } of fixture.vectors) {
  test(name, async (t) => {
    const moveClock = stopClock(t);
    const stored = JSON.stringify({ ...fixture.base_record, ...record, seq: 1, version: 1 });
    const verifier = new EdgeVerifier({
      store: { get: async (item) => (item === fixture.sha256 ? stored : null) },
      meter: fixture.meter,
      client: { recordUsage: async () => ({ seq: 2 }) },
      reportDelayMs: 0,
    });
    for (const { at } of events) moveClock(at);

    for (const { at, key = fixture.key, cost, status, code, remaining, retry_after } of calls) {
      moveClock(at);
      const verdict = await verifier.verify(key, { cost });
      assert.deepEqual(
        [
          verdict.response?.status ?? 200,
          verdict.code,
          verdict.remaining,
          verdict.response?.headers.get("retry-after") ?? null,
        ],
        [status, code, remaining, retry_after?.toString() ?? null],
      );
    }
  });
}
