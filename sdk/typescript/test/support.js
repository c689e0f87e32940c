import { createHash } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";

export const fixture = JSON.parse(
  readFileSync(new URL("../../../fixtures/edge/vectors.json", import.meta.url), "utf8"),
);

/** Stops the clock at the fixture's start. Gives the function that moves it. */
export function stopClock(t) {
  let now = Date.parse(fixture.start);
  t.mock.method(Date, "now", () => now);
  return (time) => (now = time === undefined ? now : Date.parse(time));
}

/** A store in memory. `put` writes a key's record: the fixture's, with `fields`, and newer than the last. */
export function memoryStore(prefix = "") {
  const values = new Map();
  let version = 0;
  return {
    get: async (name) => values.get(name) ?? null,
    put(key, fields) {
      const record = { ...fixture.base_record, key_id: `id of ${key}`, seq: 1, version: ++version, ...fields };
      values.set(prefix + createHash("sha256").update(key).digest("hex"), JSON.stringify(record));
    },
  };
}

/**
 * A server on loopback that gives these replies in turn, and then the last again. A reply is `hang`, `cut`, or
 * a status with a body and headers.
 */
export async function serve(t, ...replies) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const reply = replies[Math.min(requests.length, replies.length - 1)];
    requests.push({ line: `${request.method} ${request.url}`, headers: request.headers, body: await text(request) });
    if (reply === "cut") {
      request.socket.destroy();
    } else if (reply !== "hang") {
      const [status, body, headers] = reply;
      response.writeHead(status, headers).end(typeof body === "string" ? body : JSON.stringify(body));
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}
