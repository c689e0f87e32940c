// What both peers share: their arguments, and a bare HTTP server around one function.
const { createServer } = require("node:http");

const [address, databaseUrl] = process.argv.slice(2);

/** @param {(body: Buffer, headers: import("node:http").IncomingHttpHeaders) => Promise<unknown>} handle */
function serve(handle) {
  const [host, port] = address.split(":");
  createServer((request, response) => {
    const chunks = [];
    const answer = (status, value) => {
      const body = JSON.stringify(value);
      response.writeHead(status, { "content-length": Buffer.byteLength(body) }).end(body);
    };
    request.on("data", (chunk) => chunks.push(chunk));
    request.on("end", () =>
      handle(Buffer.concat(chunks), request.headers).then(
        (value) => answer(200, value),
        (error) => answer(500, { error: String(error) }),
      ),
    );
  }).listen(Number(port), host);
}

module.exports = { databaseUrl, serve };
