// Viewing as a customer. Everything on this page is fetched with the view's own token.

import { path } from "../api.js";
import { value, words } from "../format.js";
import { href } from "../router.js";
import { enterView, viewClient } from "../session.js";
import { ask } from "../ui/dialog.js";
import { checkbox, field, reasonField, select } from "../ui/fields.js";
import { table } from "../ui/table.js";
import { card, empty, figures, heading, stack, tabs } from "../ui/widgets.js";
import { activityCard } from "./activity.js";
import { keysTab } from "./subject/keys.js";
import { membersTab } from "./subject/members.js";
import { usageTab } from "./subject/usage.js";

/** @import { Context, Tab } from "./subject/page.js" */

/** @type {Tab<Context>[]} */
const TABS = [
  ["access", "Access", access],
  ["usage", "Usage", usageTab],
  ["members", "Members", membersTab],
  ["keys", "Keys", keysTab],
  [
    "activity",
    "Activity",
    ({ client }) => activityCard(client, {}, empty("No activity", "Their own trail leaves out what operators do.")),
  ],
];

/** @param {string} subject_id */
export function askToView(subject_id) {
  ask({
    title: `View as ${subject_id}`,
    about: "You see what their own credential would. Your entry, each use and your exit are logged.",
    fields: [
      reasonField(),
      field(
        "For",
        select(
          "minutes",
          [
            ["15", "15 minutes"],
            ["30", "30 minutes"],
            ["120", "2 hours"],
            ["480", "8 hours"],
          ],
          "30",
        ),
      ),
      checkbox("writable", "Let this view change keys and members", false),
    ],
    verb: "Open view",
    act: (values) =>
      enterView({
        subject_id,
        reason: values.text("reason"),
        minutes: values.number("minutes") ?? 30,
        writable: values.checked("writable"),
      }),
  });
}

/** @param {import("../session.js").OpenView} view @param {import("../router.js").Route} route */
export async function viewPage(view, { parts }) {
  const id = view.confined_to;
  const [part, , draw] = TABS.find(([name]) => name === parts[2]) ?? ["access", "", access];
  return stack(
    heading(id, `Your reason: ${view.reason}`),
    tabs(TABS.map(([name, label]) => [label, href(["subjects", id, name]), name === part])),
    await draw({ id, client: viewClient(view), operator: false, writable: view.scopes.includes("keys") }),
  );
}

/** @param {Context} context */
async function access({ id, client }) {
  /** @type {Api.Resolution} */
  const person = await client.get(path`/v1/subjects/${id}/resolve`);
  return [
    person.organisation &&
      card(
        { title: "At sign-in" },
        figures([
          ["Organisation", person.organisation],
          ["Its state", words(person.organisation_status)],
          ["Seat", person.member_status && words(person.member_status)],
          ["Role", person.role],
          ["Permissions", person.permissions.join(", ")],
        ]),
      ),
    card(
      { title: "Entitlements" },
      table(
        [
          ["Feature", ([key]) => key],
          ["Value", ([, held]) => value(held) || "Yes"],
        ],
        Object.entries(person.entitlements),
        empty("No features", "Nothing gives them access now."),
      ),
    ),
  ];
}
