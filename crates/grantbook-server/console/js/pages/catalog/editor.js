// A draft of the catalog, which can be previewed, backtested and applied.

import { api } from "../../api.js";
import { fill, h } from "../../dom.js";
import { DAY_MS, counted, message } from "../../format.js";
import { refresh } from "../../router.js";
import { changes, state } from "../../session.js";
import { ask } from "../../ui/dialog.js";
import { checkbox, field, select } from "../../ui/fields.js";
import { toast } from "../../ui/toast.js";
import { button, card, download, loading, row } from "../../ui/widgets.js";
import { backtestCards, previewCard } from "./results.js";

/**
 * It outlives a visit to another page. `base` is the catalog from which it was begun.
 * @type {{ base: string, source: string } | null}
 */
let draft = null;
let author = "";

changes.addEventListener("change", () => {
  if (state.operator && state.operator.name !== author) draft = null;
});
addEventListener("beforeunload", (event) => draft && event.preventDefault());

/** @param {string} current The catalog in force. */
export function editor(current) {
  const text = h("textarea", {
    class: "source",
    name: "source",
    rows: 22,
    wrap: "off",
    spellcheck: "false",
    autocapitalize: "off",
  });
  text.value = draft?.source ?? current;
  const days = select(
    "days",
    [
      ["1", "The last day"],
      ["7", "The last 7 days"],
      ["30", "The last 30 days"],
      ["90", "The last 90 days"],
    ],
    "30",
  );
  days.ariaLabel = "Usage to backtest";
  const results = h("div", { class: "stack slot", tabindex: -1 });
  let turn = 0;

  text.addEventListener("input", () => {
    const base = draft?.base ?? current;
    draft = text.value === current ? null : { base, source: text.value };
    author = state.operator?.name ?? "";
    // What was worked out for another text must not pass for this one's.
    turn += 1;
    fill(results);
  });

  /**
   * Gives the answer, unless it failed or the text has changed since.
   * @template Answer
   * @param {string} url
   * @param {object} more
   * @param {(answer: Answer) => import("../../dom.js").Child} draw
   * @returns {Promise<Answer | null>}
   */
  async function run(url, more, draw) {
    const mine = ++turn;
    fill(results, loading());
    const answer = await api.send("POST", url, { source: text.value, ...more }).catch(message);
    if (mine !== turn) return null;
    const failed = typeof answer === "string";
    fill(results, failed ? h("pre", { class: "problem", role: "alert" }, answer) : draw(answer));
    results.focus({ preventScroll: true });
    results.scrollIntoView();
    return failed ? null : answer;
  }

  const preview = () => run("/v1/catalog/plan", {}, previewCard);
  const backtest = () =>
    run(
      "/v1/catalog/backtest",
      { from: new Date(Date.now() - Number(days.value) * DAY_MS).toISOString(), limit: 100 },
      backtestCards,
    );

  async function apply() {
    const plan = await preview();
    if (plan?.current) toast("This is the catalog in force already.");
    else if (plan) askToApply(text.value, draft?.base ?? current, plan);
  }

  const actions = [
    button("Discard changes", askToDiscard),
    button("Download", () => download(new Response(text.value), "catalog.toml")),
  ];
  return [
    card(
      {
        title: "Draft",
        about: "Nothing changes until you apply it. If you keep the catalog in a file, put the same change there.",
        actions,
      },
      h(
        "div",
        { class: "stack pad" },
        field("Catalog (TOML)", text),
        h(
          "div",
          { class: "spread" },
          row(button("Preview", preview), row(button("Backtest", backtest), days)),
          button("Apply…", apply, "primary"),
        ),
      ),
    ),
    results,
  ];
}

function askToDiscard() {
  if (!draft) return refresh();
  return ask({
    title: "Discard your changes?",
    verb: "Discard",
    danger: true,
    act: async () => (draft = null),
    done: "The draft is the catalog in force again.",
  });
}

/** @param {string} source @param {string} base @param {Api.CatalogPlan} plan */
function askToApply(source, base, { changing, losing, mass_revoke }) {
  const consent = checkbox("allow_mass_revoke", `Yes, take access from ${counted(losing, "subject")}`, false);
  consent.querySelector("input")?.setAttribute("required", "");
  ask({
    title: "Apply this catalog?",
    about: `It takes effect at once. It changes what ${counted(changing, "subject")} can do, and ${losing ? `takes a feature from ${counted(losing, "subject")}` : "nobody loses a feature"}.`,
    fields: [mass_revoke && consent],
    verb: "Apply",
    danger: losing > 0,
    act: async (values) => {
      if ((await api.get("/v1/catalog")).source !== base)
        throw new Error(
          "Another catalog was applied after you began, and yours would undo it. Download your draft, discard it, and make your changes again.",
        );
      await api.send("PUT", "/v1/catalog", { source, allow_mass_revoke: values.checked("allow_mass_revoke") });
      draft = null;
    },
    done: "Catalog applied.",
  });
}
