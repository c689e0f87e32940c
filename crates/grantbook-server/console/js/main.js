// Starts the console, and swaps between signing in and the pages.

import { fill, h } from "./dom.js";
import { message } from "./format.js";
import { signInPage } from "./pages/sign-in.js";
import { mount, refresh } from "./router.js";
import { changes, resume, signIn, state } from "./session.js";
import { shell } from "./shell.js";
import { closeDialogs } from "./ui/dialog.js";
import { openSearch } from "./ui/search.js";
import { toast } from "./ui/toast.js";
import { failure } from "./ui/widgets.js";

const app = /** @type {HTMLElement} */ (document.getElementById("app"));

changes.addEventListener("change", () => {
  closeDialogs();
  if (!state.operator) return askToSignIn(state.notice);
  const { frame, main, page } = shell(state.operator, state.view);
  fill(app, frame);
  if (state.notice) toast(state.notice);
  void mount({ main, page });
});

addEventListener("hashchange", () => {
  closeDialogs();
  void (location.hash.startsWith("#token=") ? start() : refresh());
});

addEventListener("keydown", (event) => {
  const typing = event.target instanceof Element && event.target.matches("input, select, textarea");
  const wanted = event.metaKey || event.ctrlKey ? event.key === "k" : event.key === "/" && !typing;
  if (!wanted || !state.operator || state.view || document.querySelector("dialog")) return;
  event.preventDefault();
  openSearch();
});

void start();

async function start() {
  const token = /^#token=(.*)/.exec(location.hash)?.[1];
  // Before any call, so that the token is gone whatever the answer is.
  if (token !== undefined) history.replaceState(null, "", location.pathname);
  try {
    await (token ? signIn(decodeURIComponent(token)) : resume());
  } catch (error) {
    if (token) askToSignIn(`That link did not sign you in: ${message(error)}`);
    else fill(app, h("main", {}, failure(error, start)));
  }
}

/** @param {string} notice */
function askToSignIn(notice) {
  void mount(null);
  document.title = "Sign in · grantbook";
  fill(app, signInPage(notice));
  app.querySelector("input")?.focus();
}
