// The groups of resources that a subject's keys can read. Only operators set them.

import { path } from "../../api.js";
import { h } from "../../dom.js";
import { number } from "../../format.js";
import { ask } from "../../ui/dialog.js";
import { field, input } from "../../ui/fields.js";
import { table } from "../../ui/table.js";
import { button, card, empty } from "../../ui/widgets.js";

/** @import { Context } from "./page.js" */

const RESOURCES_SHOWN = 12;

/** @param {Context} context @param {Api.Group[]} groups */
export function groupsCard(context, groups) {
  const { operator } = context;
  return card(
    { title: "Groups", actions: operator && button("Add group", () => askToSet(context, groups)) },
    table(
      [
        ["Group", (group) => h("strong", {}, group.name)],
        [
          "Resources",
          ({ resources }) => [
            resources.slice(0, RESOURCES_SHOWN).join(", "),
            resources.length > RESOURCES_SHOWN && ` and ${number(resources.length - RESOURCES_SHOWN)} more`,
          ],
        ],
        [
          "",
          (group) =>
            operator && [
              button("Edit", () => askToSet(context, groups, group), "quiet", `group ${group.name}`),
              button("Remove", () => askToRemove(context, group), "quiet harmful", `group ${group.name}`),
            ],
        ],
      ],
      groups,
      empty(
        "No groups",
        "A group names resources, such as projects or sites. A key reads its groups, and writes only what you allow.",
      ),
    ),
  );
}

/** @param {Context} context @param {Api.Group[]} groups @param {Api.Group} [group] */
function askToSet({ id, client }, groups, group) {
  const resources = h(
    "textarea",
    { name: "resources", rows: 6, required: true, spellcheck: "false" },
    group?.resources.join("\n"),
  );
  ask({
    title: group ? `Edit ${group.name}` : "Add a group",
    fields: [!group && field("Name", input("name", { required: true })), field("Resources", resources, "One a line.")],
    verb: "Save",
    act: (values) => {
      const name = group?.name ?? values.text("name");
      // The API would replace its content without a word.
      if (!group && groups.some((other) => other.name === name)) throw new Error("A group has this name already.");
      const listed = resources.value.split("\n").map((line) => (group?.resources.includes(line) ? line : line.trim()));
      return client.send("PUT", path`/v1/subjects/${id}/groups/${name}`, { resources: listed.filter(Boolean) });
    },
    done: "Saved.",
  });
}

/** @param {Context} context @param {Api.Group} group */
function askToRemove({ id, client }, { name }) {
  ask({
    title: `Remove ${name}?`,
    about: "Keys can no longer read or write its resources, unless another of their groups holds them.",
    verb: "Remove",
    danger: true,
    act: () => client.send("PUT", path`/v1/subjects/${id}/groups/${name}`, { resources: [] }),
    done: "Group removed.",
  });
}
