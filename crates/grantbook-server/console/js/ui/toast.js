import { h } from "../dom.js";

/**
 * Says briefly how an act went.
 * @param {string} text
 * @param {"good" | "bad"} [tone]
 */
export function toast(text, tone = "good") {
  const note = h("p", { class: `toast ${tone}` }, text);
  document.getElementById("toasts")?.replaceChildren(note);
  setTimeout(() => note.remove(), tone === "bad" ? 10_000 : 4000);
}
