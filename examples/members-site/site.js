// A members' page. It knows Keycloak, and nothing of grantbook or of Stripe's API.
import { createHash, randomBytes } from "node:crypto";
import { createServer } from "node:http";

const [issuer, clientSecret, paymentLink] = ["KEYCLOAK_ISSUER_URL", "CLIENT_SECRET", "PAYMENT_LINK"].map((name) => {
  if (!process.env[name]) throw new Error(`${name} is not set`);
  return process.env[name];
});
const port = Number(process.env.PORT ?? 3000);
const origin = `http://127.0.0.1:${port}`;
const client = { client_id: "members-site", redirect_uri: `${origin}/callback` };

createServer(async (request, response) => {
  const { status, text, headers } = await answer(request).catch((error) => {
    console.error(error);
    return { status: 503, text: "Signing in does not work at the moment." };
  });
  response.writeHead(status, { "content-type": "text/plain; charset=utf-8", "cache-control": "no-store", ...headers });
  response.end(text);
}).listen(port, "127.0.0.1", () => console.log(`Open ${origin}`));

async function answer(request) {
  const { pathname, searchParams } = new URL(request.url, origin);
  const cookies = Object.fromEntries((request.headers.cookie ?? "").split("; ").map((pair) => pair.split("=")));
  if (pathname === "/") return membersPage(cookies);
  if (pathname === "/callback") return finishSignIn(searchParams, cookies);
  return { status: 404, text: "No such page." };
}

async function membersPage({ session }) {
  // A token keeps the roles that it was made with. A fresh one for each visit shows a change at once.
  const tokens = session && (await requestTokens({ grant_type: "refresh_token", refresh_token: session }));
  if (!tokens) return beginSignIn();
  // It came straight from Keycloak. A token that a caller hands you needs its signature checked.
  const claims = JSON.parse(Buffer.from(tokens.access_token.split(".")[1], "base64url"));
  const headers = { "set-cookie": cookie("session", tokens.refresh_token) };
  if (claims.realm_access?.roles.includes("member")) {
    return { status: 200, text: `Welcome, ${claims.preferred_username}.`, headers };
  }
  // This tells grantbook whose subscription it is.
  const join = new URL(paymentLink);
  join.searchParams.set("client_reference_id", claims.sub);
  return { status: 403, text: `This page is for members. Join at ${join}`, headers };
}

function beginSignIn() {
  // PKCE: the code that comes back works only with this browser's cookie.
  const verifier = randomBytes(32).toString("base64url");
  const code_challenge = createHash("sha256").update(verifier).digest("base64url");
  const query = new URLSearchParams({
    ...client,
    response_type: "code",
    scope: "openid",
    code_challenge,
    code_challenge_method: "S256",
  });
  return redirect(`${issuer}/protocol/openid-connect/auth?${query}`, cookie("verifier", verifier));
}

async function finishSignIn(query, { verifier = "" }) {
  const tokens = await requestTokens({
    grant_type: "authorization_code",
    code: query.get("code") ?? "",
    code_verifier: verifier,
  });
  return tokens
    ? redirect(`${origin}/`, cookie("session", tokens.refresh_token))
    : { status: 400, text: "Signing in failed." };
}

/** Undefined if the code or the session is no good. */
async function requestTokens(grant) {
  const body = new URLSearchParams({ ...client, client_secret: clientSecret, ...grant });
  const response = await fetch(`${issuer}/protocol/openid-connect/token`, { method: "POST", body });
  const tokens = await response.json();
  if (!response.ok && response.status !== 400) throw new Error(`Keycloak answered ${response.status}: ${tokens.error}`);
  return response.ok ? tokens : undefined;
}

function redirect(location, setCookie) {
  return { status: 302, headers: { location, "set-cookie": setCookie } };
}

/** Add `Secure` once the site has TLS. */
function cookie(name, value) {
  return `${name}=${value}; HttpOnly; SameSite=Lax; Path=/`;
}
