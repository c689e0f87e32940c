import { h } from "../dom.js";
import { signIn } from "../session.js";
import { field, form, input } from "../ui/fields.js";
import { brand, stack } from "../ui/widgets.js";

/** @param {string} notice Why they are here, if they did not ask to be. */
export function signInPage(notice) {
  const submitter = h("button", { class: "primary" }, "Sign in");
  const token = input("token", { type: "password", required: true, autocomplete: "current-password" });
  const fields = [
    h("h1", {}, "Sign in"),
    notice && h("p", { class: "notice", role: "alert" }, notice),
    field("Operator token", token, "GRANTBOOK_ADMIN_TOKEN, or a named credential with the admin scope."),
  ];
  const body = form(fields, submitter, submitter, (values) => signIn(values.text("token")));
  return h("main", { class: "sign-in" }, stack(brand(), h("div", { class: "card" }, body)));
}
