// What Stripe has said about a subject, and operators' links to it.

import { api, path } from "../../api.js";
import { h } from "../../dom.js";
import { counted } from "../../format.js";
import { ask } from "../../ui/dialog.js";
import { field, input, reasonField } from "../../ui/fields.js";
import { table } from "../../ui/table.js";
import { toast } from "../../ui/toast.js";
import { button, card, code, empty, status, time } from "../../ui/widgets.js";

/** @param {import("./page.js").OperatorContext} context */
export async function billingTab({ id, subject }) {
  const subscriptions = table(
    [
      ["Subscription", (row) => [code(row.id), h("small", {}, code(row.customer))]],
      ["Status", (row) => status(row.status)],
      ["Prices", (row) => row.prices.join(", ")],
      [
        "Period ends (UTC)",
        (row) => [time(row.current_period_end), row.cancel_at && h("small", {}, "Cancels ", time(row.cancel_at))],
      ],
    ],
    subject.subscriptions,
    empty("No subscriptions", "If they pay, link their Stripe customer below."),
  );
  const purchases = table(
    [
      ["Checkout session", (row) => code(row.id)],
      [
        "Status",
        (row) => status(row.refunded_at ? "refunded" : row.disputed_at ? "disputed" : row.paid_at ? "paid" : "pending"),
      ],
      ["Paid (UTC)", (row) => time(row.paid_at)],
    ],
    subject.purchases,
    h("div"),
  );
  const links = table(
    [
      ["Stripe id", code],
      ["", (link) => button("Unlink", () => askToUnlink(link), "quiet harmful", link)],
    ],
    subject.links,
    empty("No links", "A link says whose a Stripe object is, whatever its metadata says."),
  );
  return [
    card({ title: "Subscriptions", actions: button("Sync again", () => resync(id)) }, subscriptions),
    subject.purchases.length > 0 && card({ title: "Purchases" }, purchases),
    card({ title: "Links", actions: button("Add link", () => askToLink(id)) }, links),
  ];
}

/** @param {string} id */
async function resync(id) {
  const { changes, queued } = await api.send("POST", path`/internal/reconcile/subject/${id}`);
  toast(
    `Recomputed from the log: ${counted(changes.length, "row")} mended, ${counted(queued.length, "target")} queued.`,
  );
}

/** @param {string} id */
function askToLink(id) {
  ask({
    title: `Link to ${id}`,
    about: "Whoever holds it now loses what it pays for.",
    fields: [
      field("Stripe id", input("stripe_id", { required: true }), "A customer, a subscription or a Checkout session."),
      reasonField(),
    ],
    verb: "Link",
    act: (values) =>
      api.send("POST", path`/v1/subjects/${id}/links`, {
        stripe_id: values.text("stripe_id"),
        reason: values.text("reason"),
      }),
    done: "Linked.",
  });
}

/** @param {string} link */
function askToUnlink(link) {
  ask({
    title: `Unlink ${link}?`,
    about: "It goes back to the subject that Stripe's metadata names, if any.",
    fields: [reasonField()],
    verb: "Unlink",
    danger: true,
    act: (values) => api.send("DELETE", path`/v1/links/${link}`, { reason: values.text("reason") }),
    done: "Unlinked.",
  });
}
