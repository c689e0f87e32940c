// Who is signed in, and whom they are viewing as. `changes` fires when either changes.

import { ApiError, Client, api, path } from "./api.js";

/** @typedef {Api.View & { reason: string }} OpenView */

const SESSION = "/console/session";
const CSRF_HEADER = "X-Grantbook-CSRF";
const VIEW_STORAGE = "grantbook.view";
/** For the calls whose refusal is an answer, and not the end of a session. */
const anonymous = new Client();

export const changes = new EventTarget();
/** `notice` says why the last change came about, unless the operator made it. */
export const state = {
  operator: /** @type {Api.Session | null} */ (null),
  view: /** @type {OpenView | null} */ (null),
  notice: "",
};

/** Picks up the cookie's session, and this tab's view. */
export async function resume() {
  const operator = await current();
  set(operator, operator && JSON.parse(sessionStorage.getItem(VIEW_STORAGE) ?? "null"));
}

/** @param {string} token */
export async function signIn(token) {
  set(await anonymous.send("POST", SESSION, { token }), null);
}

export async function signOut() {
  await api.send("DELETE", SESSION);
  set(null, null);
}

/** @param {{ subject_id: string, reason: string, minutes: number, writable: boolean }} request */
export async function enterView(request) {
  const view = await api.send("POST", "/v1/views", request);
  set(state.operator, { ...view, reason: request.reason });
}

/** @param {OpenView} view */
export async function exitView(view) {
  await api.send("DELETE", path`/v1/views/${view.id}`).catch((error) => {
    if (!(error instanceof ApiError && error.status === 404)) throw error;
  });
  set(state.operator, null);
}

/**
 * Calls with the view's token, which the server heeds before the cookie.
 * @param {OpenView} view
 */
export function viewClient(view) {
  const client = new Client();
  client.headers = { Authorization: `Bearer ${view.token}` };
  client.recover = async ({ status }) => {
    if (status === 401 && state.view === view) set(state.operator, null, "The view has ended.");
    return false;
  };
  return client;
}

api.recover = async ({ status }, sent) => {
  const was = state.operator;
  if (!was || (status !== 401 && status !== 403)) return false;
  // Signing in on another tab replaces the cookie, and so the header that goes with it.
  const operator = await current();
  if (operator?.name === was.name) {
    adopt(operator);
    return operator.csrf !== sent[CSRF_HEADER];
  }
  if (state.operator === was) {
    set(operator, null, operator ? `Signed in as ${operator.name}.` : "Your session has ended. Sign in to go on.");
  }
  return false;
};

/** @returns {Promise<Api.Session | null>} */
function current() {
  return anonymous.get(SESSION).catch((error) => {
    if (error instanceof ApiError && error.status === 401) return null;
    throw error;
  });
}

/** @param {Api.Session | null} operator */
function adopt(operator) {
  state.operator = operator;
  api.headers = operator ? { [CSRF_HEADER]: operator.csrf } : {};
}

/** @param {Api.Session | null} operator @param {OpenView | null} view */
function set(operator, view, notice = "") {
  adopt(operator);
  Object.assign(state, { view, notice });
  // Kept over a reload, so that a view cannot stay open without its banner.
  if (view) sessionStorage.setItem(VIEW_STORAGE, JSON.stringify(view));
  else sessionStorage.removeItem(VIEW_STORAGE);
  changes.dispatchEvent(new Event("change"));
}
