// The fields of forms, and reading them.

import { h } from "../dom.js";
import { message } from "../format.js";
import { go, href } from "../router.js";
import { busy } from "./widgets.js";

/** @import { Attributes, Child } from "../dom.js" */

let serial = 0;

export class Values {
  /** @param {HTMLFormElement} element */
  constructor(element) {
    this.data = new FormData(element);
  }

  /**
   * Exactly as they are, since an id may begin or end with a space.
   * @param {string} name
   */
  all(name) {
    return this.data.getAll(name).filter((value) => typeof value === "string");
  }

  /** @param {string} name */
  text(name) {
    return this.all(name)[0]?.trim() ?? "";
  }

  /** @param {string} name */
  number(name) {
    return this.text(name) ? Number(this.text(name)) : null;
  }

  /** @param {string} name */
  time(name) {
    return utc(this.text(name));
  }

  /** @param {string} name */
  checked(name) {
    return this.data.has(name);
  }
}

/**
 * What a `datetime-local` field holds, taken as UTC.
 * @param {string | undefined} local
 */
export const utc = (local) => (local ? `${local}:00Z` : null);

/** @param {string} label @param {HTMLElement} control @param {string} [hint] */
export function field(label, control, hint) {
  control.id = `field-${++serial}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  return h(
    "div",
    { class: "field" },
    h("label", { for: control.id }, label),
    control,
    hint && h("small", { id: `${control.id}-hint` }, hint),
  );
}

/** @param {string} name @param {Attributes} [attributes] */
export const input = (name, attributes) =>
  h("input", { name, autocomplete: "off", spellcheck: "false", ...attributes });

/** @param {string} name @param {string | null} [at] */
export const timeInput = (name, at) =>
  input(name, { type: "datetime-local", max: "9999-12-31T23:59", value: at?.slice(0, 16) });

/** @param {string} name @param {[value: string, label: string][]} options @param {string | null} [chosen] */
export function select(name, options, chosen) {
  return h(
    "select",
    { name },
    options.map(([value, label]) => h("option", { value, selected: value === chosen }, label)),
  );
}

/** @param {string} name @param {string} label @param {boolean} checked */
export function checkbox(name, label, checked, value = label) {
  return h("label", { class: "choice" }, h("input", { type: "checkbox", name, value, checked }), label);
}

/** @param {string} legend @param {Child[]} children */
export const fieldset = (legend, ...children) => h("fieldset", {}, h("legend", {}, legend), ...children);

/** @param {Child[]} fields */
export const pair = (...fields) => h("div", { class: "pair" }, ...fields);

export function reasonField() {
  const reason = input("reason", { required: true, pattern: ".*\\S.*", spellcheck: "true" });
  return field("Reason", reason, "Kept in the log for ever, under your name. Leave out personal details.");
}

/**
 * A refusal shows in the form, and what was typed stays.
 * @param {Child[]} fields
 * @param {HTMLElement} submitter
 * @param {Child} footer It holds the submitter.
 * @param {(values: Values) => unknown} submit
 */
export function form(fields, submitter, footer, submit) {
  const problem = h("p", { class: "problem", role: "alert" });
  const element = h("form", { class: "stack" }, ...fields, problem, footer);
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    problem.textContent = "";
    busy(submitter, () => submit(new Values(element))).catch((error) => (problem.textContent = message(error)));
  });
  return element;
}

/**
 * Fields whose values go into the address, so that what they select can be linked to.
 * @param {string[]} parts
 * @param {Child[]} fields
 */
export function filters(parts, fields, label = "Filter") {
  const element = h("form", { class: "filters" }, ...fields, h("button", {}, label));
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    const values = new Values(element);
    go(href(parts, Object.fromEntries([...values.data.keys()].map((name) => [name, values.text(name)]))));
  });
  return element;
}
