// Services that spend the meter `calls`, of which the plan `pro` has 5,000. The argument names the part to play.

import assert from "node:assert/strict";
import { once } from "node:events";
import { setTimeout as pause } from "node:timers/promises";

import { Client, LocalMeter } from "grantbook";

const settings = { url: process.env.GRANTBOOK_URL, token: process.env.GRANTBOOK_TOKEN, timeoutMs: 30_000 };
const operator = new Client(settings);

/**
 * By default no block ends by the clock. The answers to requests whose URL has `faults.lost` never arrive, and those
 * whose URL has `faults.refused` get a 401.
 */
function open(options = {}, faults = {}) {
  const lossy = async (url, init) => {
    if (faults.refused && url.includes(faults.refused)) return new Response("{}", { status: 401 });
    const response = await fetch(url, init);
    if (faults.lost && url.includes(faults.lost)) throw new Error(`lost: ${await response.text()}`);
    return response;
  };
  const client = new Client({ ...settings, retries: 0, fetch: lossy, onError: (error) => faults.heard?.push(error) });
  return new LocalMeter(client, "calls", { blockSeconds: 3600, ...options });
}

async function usedAndReserved(subject) {
  const [{ used, reserved }] = (await operator.usage(subject)).usage;
  return [used, reserved];
}

async function spend(meter, subject, calls) {
  for (let call = 0; call < calls; call++) assert.ok((await meter.consume(subject, 1)).allowed);
}

/** How much was allowed, and the refusal or the error that ended it. */
async function drain(meter, subject, amount) {
  for (let spent = 0; ; spent += amount) {
    const end = await meter.consume(subject, amount).catch((error) => error);
    if (!end.allowed) return { spent, end };
  }
}

async function until(check) {
  const deadline = performance.now() + settings.timeoutMs;
  while (!(await check())) {
    assert.ok(performance.now() < deadline, `waited in vain for ${check}`);
    await pause(10);
  }
}

const cases = {
  async slow(subject) {
    const meter = open({ maxSubjects: 1 });
    await spend(meter, subject, 3);
    assert.deepEqual(await usedAndReserved(subject), [3, 0]);
    assert.equal((await meter.consume(subject, 1)).remaining, 4996);
    assert.deepEqual(await usedAndReserved(subject), [3, 4]);
    await operator.grant("one more", { plan: "pro", reason: "a test" });
    await spend(meter, "one more", 10);
    assert.deepEqual(await usedAndReserved("one more"), [10, 0]);
    await meter.close();
    assert.deepEqual(await usedAndReserved(subject), [4, 0]);
    await assert.rejects(meter.consume(subject, 1), /closed/);
  },

  async idle(subject) {
    const meter = open({ blockSeconds: 1 });
    await Promise.all(Array.from({ length: 40 }, () => spend(meter, subject, 1)));
    await until(async () => String(await usedAndReserved(subject)) === "40,0");
  },

  async lost(subject) {
    const faults = { heard: [] };
    const meter = open({}, faults);
    let total = 4;
    await spend(meter, subject, total);
    for (const route of [`${subject}/reservations`, "/settle"]) {
      faults.lost = route;
      const { spent, end } = await drain(meter, subject, 1);
      assert.deepEqual([spent > 0, end.code], [true, "unreachable"]);
      faults.lost = undefined;
      await until(() => meter.consume(subject, 1).catch(() => false));
      total += spent + 1;
    }
    faults.lost = "/settle";
    await assert.rejects(meter.close(), { code: "unreachable" });
    faults.lost = undefined;
    await meter.close();
    assert.deepEqual(await usedAndReserved(subject), [total, 0]);
    assert.match(faults.heard.at(-1).message, /was not settled at \d+ \(reservation: rsv_/);
  },

  async refused(subject) {
    const meter = open({ blockSeconds: 1 }, { refused: "/settle" });
    await Promise.all(Array.from({ length: 40 }, () => spend(meter, subject, 1)));
    await until(async () => (await usedAndReserved(subject))[1] === 0);
    await assert.rejects(meter.close(), { status: 401 });
    await meter.close();
  },

  async large(subject) {
    const meter = open({ maxBlock: 100 });
    await spend(meter, subject, 4);
    assert.deepEqual(await usedAndReserved(subject), [3, 4]);
    assert.ok((await meter.consume(subject, 4996)).allowed);
    assert.equal((await meter.consume(subject, 101)).code, "quota_exceeded");
    await meter.close();
    assert.deepEqual(await usedAndReserved(subject), [5000, 0]);
  },

  async aborted(subject) {
    const [meter, controller] = [open(), new AbortController()];
    await spend(meter, subject, 3);
    const call = meter.consume(subject, 50, { signal: controller.signal });
    controller.abort();
    await assert.rejects(call, { name: "AbortError" });
    await spend(meter, subject, 1);
    await meter.close();
    assert.deepEqual(await usedAndReserved(subject), [4, 0]);
  },

  async cancelled(subject, grant) {
    const meter = open({ blockSeconds: 1 });
    await Promise.all(Array.from({ length: 40 }, () => spend(meter, subject, 1)));
    await operator.endGrant(grant, { reason: "a test" });
    const ended = performance.now();
    await until(async () => {
      const after = performance.now() - ended;
      const { allowed, code } = await meter.consume(subject, 1);
      assert.ok(allowed ? after <= 1000 : code === "not_entitled", `${code} after ${after} ms`);
      return !allowed;
    });
    await meter.close();
  },

  async wrong(subject) {
    assert.throws(() => open({ maxBlock: 0 }), /maxBlock/);
    assert.throws(() => open({ blockSeconds: 3601 }), /blockSeconds/);
    const meter = new LocalMeter(new Client({ ...settings, onError() {} }), "cals");
    for (const amount of [0, 1.5, "1", Number.NaN]) await assert.rejects(meter.consume(subject, amount), /amount/);
    await Promise.all(Array.from({ length: 8 }, () => assert.rejects(meter.consume(subject, 1), /cals/)));
    await meter.close();
  },
};

const parts = {
  async cases() {
    const passed = Object.entries(cases).map(async ([subject, run]) => {
      await run(subject, (await operator.grant(subject, { plan: "pro", reason: "a test" })).id);
    });
    console.log(`${(await Promise.all(passed)).length} passed`);
  },

  async victim() {
    await spend(open(), "ada", 4);
    console.log("holding");
  },

  async drain() {
    const meter = open();
    const callers = await Promise.all([7, 3, 1].map((amount) => drain(meter, "ada", amount)));
    for (const { end } of callers) assert.deepEqual([end.code, end.limited_by], ["quota_exceeded", "allowance"]);
    await meter.close();
    console.log(String(callers.reduce((sum, { spent }) => sum + spent, 0)));
  },

  async renewed() {
    const [meter, told] = [open(), once(process, "SIGTERM")];
    await spend(meter, "ben", 4);
    console.log("holding");
    await told;
    const { resets_at } = await meter.consume("ben", 1);
    await meter.close();
    console.log(resets_at);
  },
};

await parts[process.argv[2]]();
