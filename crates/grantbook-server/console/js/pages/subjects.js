import { api } from "../api.js";
import { h } from "../dom.js";
import { href } from "../router.js";
import { field, filters, input } from "../ui/fields.js";
import { SEARCH_HINT, searchText } from "../ui/search.js";
import { pagedTable } from "../ui/table.js";
import { badge, card, empty, heading, stack, subjectLink } from "../ui/widgets.js";

/** @type {import("../ui/table.js").Column<Api.Brief>[]} */
const COLUMNS = [
  ["Subject", (subject) => subjectLink(subject.subject_id)],
  ["E-mail", (subject) => subject.email],
  ["Tier", (subject) => subject.tier && badge(subject.tier, subject.plans.length ? "good" : "")],
  ["Plans", (subject) => subject.plans.join(", ")],
];

/** @param {import("../router.js").Route} route */
export async function subjectsPage({ query: { q } }) {
  const none = q
    ? empty(
        "No subject matches",
        "A Stripe id or key id must be whole. A subject that no event has named can still be given a grant.",
        h("a", { href: href(["subjects", q]) }, `Open “${q}” as a new subject`),
      )
    : empty(
        "No subjects yet",
        "They appear with Stripe's first event. To grant access before that, search for the id.",
      );
  const list = await pagedTable(COLUMNS, (cursor) => api.get("/v1/subjects", { q, cursor, limit: 50 }), none);
  const box = input("q", { type: "search", value: q, placeholder: SEARCH_HINT });
  const search = filters(["subjects"], [field("Find", box)], "Search");
  search.addEventListener("submit", () => (box.value = searchText(box.value)), { capture: true });
  return stack(heading("Subjects", "The people and organisations that hold access."), search, card({}, list));
}
