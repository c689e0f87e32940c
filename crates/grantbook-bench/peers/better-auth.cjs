// @better-auth/api-key: verifies a key that has a rate limit and a number of calls left, both kept in PostgreSQL.
const { createHash } = require("node:crypto");
const { apiKey } = require("@better-auth/api-key");
const { betterAuth } = require("better-auth");
const { getMigrations } = require("better-auth/db/migration");
const { Pool } = require("pg");
const { databaseUrl, serve } = require("./serve.cjs");

/**
 * The key that the load generator sends for a customer: see `key` in src/customers.rs.
 * @param {number} customer
 * @returns {string}
 */
function key(customer) {
  const scrambled = BigInt.asUintN(64, BigInt(customer + 1) * 0x9e3779b97f4a7c15n);
  return `bench_sk_${scrambled.toString(16).padStart(16, "0")}1.${"0".repeat(64)}`;
}

async function main() {
  const database = new Pool({ connectionString: databaseUrl, max: 16 });
  const options = {
    database,
    baseURL: "http://127.0.0.1",
    secret: "a synthetic secret for the benchmark alone",
    telemetry: { enabled: false },
    plugins: [apiKey()],
  };
  await (await getMigrations(options)).runMigrations();
  const hashes = Array.from({ length: Number(process.env.SUBJECTS) }, (_, customer) =>
    createHash("sha256").update(key(customer)).digest("base64url"),
  );
  await database.query(
    `INSERT INTO apikey (id, "configId", "referenceId", key, enabled, "rateLimitEnabled", "rateLimitTimeWindow",
                         "rateLimitMax", "requestCount", remaining, "createdAt", "updatedAt")
     SELECT n, 'default', n, hash, true, true, 60000, 1000000000, 0, 1000000000, now(), now()
     FROM unnest($1::text[]) WITH ORDINALITY AS keys(hash, n)`,
    [hashes],
  );
  await database.query("ANALYZE");
  const auth = betterAuth(options);
  serve(async (body) => {
    const { valid, error } = await auth.api.verifyApiKey({ body: { key: body.toString() } });
    return { valid, error };
  });
}

main();
