// Tables. On a narrow screen each row becomes a list, labelled from `data-label`.

import { fill, h } from "../dom.js";
import { button } from "./widgets.js";

/** @import { Child } from "../dom.js" */
/** @template Row @typedef {[label: string, cell: (row: Row) => Child]} Column A column with no label holds buttons. */

/** @template Row @param {Column<Row>[]} columns @param {Row[]} rows @param {Node} none Shown if there are no rows. */
export function table(columns, rows, none) {
  if (!rows.length) return none;
  const head = columns.map(([label]) => h("th", { scope: "col" }, label || h("span", { class: "unseen" }, "Actions")));
  return h(
    "table",
    {},
    h("thead", {}, h("tr", {}, head)),
    h(
      "tbody",
      {},
      rows.map((row) => line(columns, row)),
    ),
  );
}

/**
 * The first page of a list, with a button for each next one.
 * @template Row
 * @param {Column<Row>[]} columns
 * @param {(cursor: string | null) => Promise<Api.Page<Row>>} load
 * @param {Node} none
 */
export async function pagedTable(columns, load, none) {
  let page = await load(null);
  const more = h("div", { class: "more" });
  const element = h("div", {}, table(columns, page.data, none), page.next_cursor && more);
  fill(
    more,
    button(
      "Show more",
      async () => {
        page = await load(page.next_cursor);
        const added = page.data.map((row) => line(columns, row));
        element.querySelector("tbody")?.append(...added);
        if (!page.next_cursor) more.remove();
        added[0]?.setAttribute("tabindex", "-1");
        added[0]?.focus();
      },
      "quiet",
    ),
  );
  return element;
}

/**
 * A few words on an event, which open to the whole of it.
 * @param {Api.Detail} detail
 * @param {string} [label]
 */
export function detailCell(detail, label) {
  if (!Object.keys(detail).length) return null;
  const telling = ["event_type", "name", "plan", "plans", "feature", "role", "route", "target", "outcome", "reason"];
  const gist = telling.flatMap((name) => detail[name]).filter((value) => value && typeof value === "string");
  if (Array.isArray(detail.not_compared) && detail.not_compared.length)
    gist.push(`not compared: ${detail.not_compared.join(", ")}`);
  return h(
    "details",
    {},
    h("summary", {}, label ?? (gist.join(" · ") || "Details")),
    h("pre", {}, JSON.stringify(detail, null, 2)),
  );
}

/** @template Row @param {Column<Row>[]} columns @param {Row} row */
function line(columns, row) {
  return h(
    "tr",
    {},
    columns.map(([label, cell]) =>
      h("td", { "data-label": label, class: !label && "actions" }, h("div", {}, cell(row))),
    ),
  );
}
