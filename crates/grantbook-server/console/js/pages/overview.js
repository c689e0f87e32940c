// What needs attention, and the state of each integration.

import { api } from "../api.js";
import { fill, h } from "../dom.js";
import { clock, message, number, words } from "../format.js";
import { refresh } from "../router.js";
import { button, card, empty, figures, heading, lines, prose, row, stack, status } from "../ui/widgets.js";
import { examples, reconcile, remedies } from "./remedies.js";

const LEVELS = { fail: "failing", warn: "warning", ok: "ok", off: "off" };
const NAMES = new Map([
  ["stripe_api", "Stripe API"],
  ["cloudflare_kv", "Cloudflare KV"],
  ["unsettled", "Unsettled subscriptions"],
]);

export async function overviewPage() {
  /** @type {Api.Diagnosis} */
  const quick = await api.get("/v1/doctor", { probe: "false" });
  const body = stack(report(quick));
  const progress = h("span", { role: "status" }, "Calling Stripe and the targets…");
  api.get("/v1/doctor").then(
    (/** @type {Api.Diagnosis} */ probed) => {
      progress.textContent = `Checked at ${clock(Date.now())} UTC, with a call to each integration.`;
      return update(body, report(probed));
    },
    (error) => (progress.textContent = `The integrations could not be called: ${message(error)}`),
  );
  return stack(heading("Overview", progress, button("Reconcile", reconcile), button("Check again", refresh)), body);
}

/**
 * Only the cards that differ are replaced, so the focus seldom has to move.
 * @param {HTMLElement} body
 * @param {HTMLElement[]} cards
 */
function update(body, cards) {
  if (body.children.length !== cards.length) return fill(body, cards);
  cards.forEach((fresh, index) => {
    const old = body.children[index];
    if (old?.textContent !== fresh.textContent) old?.replaceWith(fresh);
  });
}

/** @param {Api.Diagnosis} diagnosis */
function report({ subjects, with_access, seq, integrations, findings }) {
  const all = [...integrations, ...findings];
  const urgent = ["fail", "warn"].flatMap((level) => all.filter((finding) => finding.status === level));
  const calm = findings.filter((finding) => !urgent.includes(finding));
  return [
    card(
      {},
      figures([
        ["Subjects", number(subjects)],
        ["With a plan or grant", number(with_access)],
        ["Events in the log", number(seq)],
        ["Need attention", number(urgent.length)],
      ]),
    ),
    card(
      { title: "Needs attention" },
      urgent.length
        ? h(
            "ul",
            { class: "list" },
            urgent.map((finding) => problem(finding, integrations.includes(finding))),
          )
        : empty(
            "Nothing needs you",
            "Failed events, unlinked customers, unknown prices and stuck syncs would show here.",
          ),
    ),
    card({ title: "Integrations" }, h("ul", { class: "list" }, integrations.map(state))),
    card({ title: "Other checks" }, h("ul", { class: "list" }, calm.map(state))),
  ];
}

/** @param {Api.Finding} finding @param {boolean} integration */
function problem(finding, integration) {
  const actions = remedies(finding, integration);
  return h(
    "li",
    { class: "finding" },
    status(LEVELS[finding.status]),
    lines(
      h("h3", {}, name(finding)),
      prose(finding.detail),
      finding.remedy && prose(finding.remedy, "muted"),
      examples(finding),
    ),
    actions.length > 0 && row(actions),
  );
}

/** @param {Api.Finding} finding */
function state(finding) {
  return h(
    "li",
    { class: "entry" },
    row(h("h3", {}, name(finding)), status(LEVELS[finding.status])),
    lines(
      prose(finding.detail, "muted"),
      finding.status === "off" && finding.remedy && prose(finding.remedy, "muted"),
      examples(finding),
    ),
  );
}

/** @param {Api.Finding} finding */
function name({ check }) {
  return NAMES.get(check) ?? words(check);
}
