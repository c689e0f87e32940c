// Runs workerd through Miniflare, with the settings in the JSON file named by the first argument.
const { readFileSync } = require("node:fs");
const { Miniflare, convertV4MiniflareOptions } = require("miniflare");

const { port, script, binding, namespace, vars } = JSON.parse(readFileSync(process.argv[2], "utf8"));
const options = convertV4MiniflareOptions({
  host: "127.0.0.1",
  port,
  // Otherwise Miniflare fetches the request.cf object from Cloudflare.
  cf: false,
  telemetry: { enabled: false },
  // Serves Cloudflare's KV API.
  unsafeLocalExplorer: true,
  kvNamespaces: { [binding]: namespace },
  bindings: vars,
  compatibilityDate: "2025-09-01",
  modules: true,
  script,
});
new Miniflare({ ...options, enableDevRegistry: false }).ready.catch((error) => {
  console.error(error);
  process.exit(1);
});
