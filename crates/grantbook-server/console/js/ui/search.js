// The search that `/` opens, from any page.

import { api } from "../api.js";
import { fill, h } from "../dom.js";
import { message } from "../format.js";
import { href } from "../router.js";
import { openDialog } from "./dialog.js";
import { input } from "./fields.js";
import { muted, stack } from "./widgets.js";

export const SEARCH_HINT = "Subject, e-mail, customer, subscription or key id";
const TYPING_PAUSE_MS = 150;

/**
 * A whole API key is cut down to its id, so that its secret reaches no address and no proxy's log.
 * @param {string} text
 */
export const searchText = (text) => /_sk_([0-9a-f]+)\./.exec(text)?.[1] ?? text.trim();

export function openSearch() {
  const box = input("q", { placeholder: SEARCH_HINT, "aria-label": "Search" });
  const results = h("div", { class: "results" });
  const note = h("small", { role: "status" }, "Enter opens the first match; the arrow keys choose another.");
  const dialog = openDialog("Search", stack(box, results, note));
  let [turn, timer] = [0, 0];

  /** Says whether its answer is the one on show. */
  async function search() {
    clearTimeout(timer);
    const [mine, q] = [++turn, searchText(box.value)];
    /** @type {Api.Page<Api.Brief> | string} */
    const page = await api.get("/v1/subjects", { q, limit: 8 }).catch(message);
    if (mine !== turn) return false;
    if (typeof page === "string") show([], page);
    else if (page.next_cursor) show(page.data, "There are more. Type on to narrow them.");
    else show(page.data, page.data.length ? "" : "No subject matches. A Stripe id or key id must be whole.");
    return true;
  }

  /** @param {Api.Brief[]} found @param {string} remark */
  function show(found, remark) {
    fill(
      results,
      found.map(({ subject_id, email, tier }) =>
        h(
          "a",
          { href: href(["subjects", subject_id]), click: () => dialog.close() },
          h("strong", {}, subject_id),
          muted(email ?? tier),
        ),
      ),
    );
    note.textContent = remark;
    [results.hidden, note.hidden] = [!found.length, !remark];
  }

  results.hidden = true;
  box.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(search, TYPING_PAUSE_MS);
  });
  box.addEventListener("keydown", async (event) => {
    if (event.key === "Enter" && !event.isComposing && (await search()) && dialog.open)
      results.querySelector("a")?.click();
  });
  dialog.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const stops = [box, ...results.querySelectorAll("a")];
    stops.at((stops.findIndex((stop) => stop === document.activeElement) + step) % stops.length)?.focus();
  });
}
