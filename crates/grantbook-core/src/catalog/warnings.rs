//! What a valid catalog says that cannot work, or is unlikely to be meant.
//!
//! None of this can be an error, since a catalog that was once accepted must be read again on every replay.

use serde::Serialize;
use toml::de::{DeTable, DeValue};

use super::node::Node;
use super::plan::Terms;
use super::{CatalogError, Plan};
use crate::Catalog;
use crate::length::minutes_or_months;
use crate::text::first_lookalike;

const WARNINGS_MAX: usize = 100;
const ID_PREFIXES: [&str; 4] = ["price_", "prod_", "plink_", "plan_"];
const OTHER_OBJECTS: [(&str, &str); 5] = [
    ("sub", "a subscription"),
    ("si", "a subscription's item"),
    ("cus", "a customer"),
    ("in", "an invoice"),
    ("pi", "a payment"),
];

/// Something in a valid catalog that cannot work, or is unlikely to be meant.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct CatalogWarning {
    /// Counted from 1.
    pub line: usize,
    pub message: String,
    /// A likely fix.
    pub hint: String,
}

#[derive(Default)]
struct Warnings(Vec<CatalogWarning>);

/// The first hundred, by line.
pub fn warnings(catalog: &Catalog) -> Vec<CatalogWarning> {
    let Ok(document) = DeTable::parse(&catalog.source) else { return Vec::new() };
    let document = DeValue::Table(document.into_inner());
    let root = Node::root(&document, &catalog.source);
    let mut found = Warnings::default();
    for node in root.get("plans").and_then(|plans| plans.entries().ok()).unwrap_or_default() {
        let Some(plan) = catalog.plan(node.key) else { continue };
        let before = found.0.len();
        found.of_ids(plan, node);
        if found.0.len() == before {
            found.of_sale(plan, node);
        }
        found.of_caps(node);
        found.of_duration(plan, node);
        found.of_pools(catalog, plan, node);
    }
    found.of_policy(root);
    found.of_links(root);
    found.of_tiers(catalog, root);
    found.of_edge(catalog, root);
    found.0.sort_by_key(|warning| warning.line);
    found.0
}

impl Warnings {
    fn add(&mut self, node: Node<'_>, message: String, hint: impl Into<String>) {
        if self.0.len() < WARNINGS_MAX {
            let CatalogError { line, message, hint } = node.error(message, hint);
            self.0.push(CatalogWarning { line, message, hint });
        }
    }

    fn of_ids(&mut self, plan: &Plan, table: Node<'_>) {
        for node in ["stripe", "stripe_features"].into_iter().flat_map(|name| list(table, name)) {
            let id = node.text().unwrap_or_default();
            if let Some((fault, hint)) = id_fault(id) {
                self.add(node, format!("`{id}` {fault}, so it sells nothing"), hint);
            } else if id.starts_with("plink_") && !plan.one_time {
                self.add(
                    node,
                    format!(
                        "the payment link `{id}` sells nothing, since `{}` is not a one-time plan",
                        plan.name
                    ),
                    "add one_time = true; or for a subscription, list the link's price or product instead",
                );
            }
        }
    }

    fn of_sale(&mut self, plan: &Plan, table: Node<'_>) {
        let Some(node) = table.get("stripe").filter(|_| !plan.stripe_ids.is_empty()) else { return };
        let name = &plan.name;
        if let Some(default) = table.get("default").filter(|it| it.flag().unwrap_or_default()) {
            let message =
                format!("the plan `{name}` is sold, but as a default plan everyone has it for nothing");
            self.add(default, message, "remove `default`; or if the plan is free, remove `stripe`");
        } else if plan.variants().all(gives_nothing) {
            self.add(node, format!("the plan `{name}` is sold, but gives nothing"), "list its `features`");
        }
    }

    /// A cap of minutes is ordinary where its name says so.
    fn of_caps(&mut self, table: Node<'_>) {
        for cap in list(table, "caps") {
            let name = cap.get("name").and_then(|name| name.text().ok()).unwrap_or_default();
            let Some(per) = cap.get("per").filter(|it| it.length().is_ok_and(|it| it.is_under_a_day()))
            else {
                continue;
            };
            let is_meant = ["min", "burst", "rate"].iter().any(|word| name.contains(word));
            if let Some(hint) = minutes_or_months(per.text().unwrap_or_default()).filter(|_| !is_meant) {
                let message = format!("the cap `{name}` starts again within minutes");
                self.add(per, message, format!("{hint}, or if minutes are meant, use the unit `min`"));
            }
        }
    }

    fn of_links(&mut self, root: Node<'_>) {
        for node in root.get("links").and_then(|links| links.entries().ok()).unwrap_or_default() {
            let url = node.text().unwrap_or_default();
            if !url.contains("://") && !["/", "mailto:", "tel:"].iter().any(|start| url.starts_with(start)) {
                let message =
                    format!("the link `{}` has no scheme, so a browser takes it for a path", node.key);
                self.add(node, message, "begin it with https://");
            }
        }
    }

    fn of_duration(&mut self, plan: &Plan, table: Node<'_>) {
        if let Some(node) =
            table.get("duration").filter(|_| plan.duration.is_some_and(|it| it.is_under_a_day()))
        {
            let hint = minutes_or_months(node.text().unwrap_or_default());
            self.add(
                node,
                format!("the plan `{}` lasts under a day", plan.name),
                hint.unwrap_or("if that is not meant, write a length such as \"7d\" or \"6mo\"".into()),
            );
        }
    }

    /// An add-on is held beside a plan that may bring the pool.
    fn of_pools(&mut self, catalog: &Catalog, plan: &Plan, table: Node<'_>) {
        let gives = |plan: &Plan, feature: usize| plan.terms[feature].value.is_some();
        for (index, feature) in catalog.features.iter().enumerate().filter(|_| !plan.addon) {
            let Some(pool) = feature.draws.map(|pool| pool.meter) else { continue };
            let by_default =
                catalog.default_plans.iter().any(|&default| gives(&catalog.plans[default], pool));
            if !by_default && plan.variants().any(|plan| gives(plan, index) && !gives(plan, pool)) {
                let (name, pool) = (&feature.name, &catalog.features[pool].name);
                self.add(
                    table.get("features").unwrap_or(table),
                    format!("the plan `{}` gives `{name}`, but not `{pool}`, on which it draws", plan.name),
                    format!("add `{pool}` to its features; with 0, only credits are drawn on"),
                );
            }
        }
    }

    fn of_policy(&mut self, root: Node<'_>) {
        for name in ["past_due_grace", "expire_unrenewed_after"] {
            let Some(node) = root.get("policy").and_then(|policy| policy.get(name)) else { continue };
            let is_short = node.length().is_ok_and(|length| length.is_under_a_day());
            if let Some(hint) = minutes_or_months(node.text().unwrap_or_default()).filter(|_| is_short) {
                self.add(node, format!("`{name}` is under a day"), hint);
            }
        }
    }

    fn of_tiers(&mut self, catalog: &Catalog, root: Node<'_>) {
        let mut conditions = Vec::new();
        for (tier, node) in catalog.tiers.iter().zip(list(root, "tiers")) {
            if conditions.contains(&tier.when) {
                let message = "this tier never applies, since an earlier one has the same `when`";
                self.add(node, message.into(), "remove one of the two");
            } else {
                conditions.push(tier.when);
            }
            if tier.when.is_none() {
                if !catalog.tiers.last().is_some_and(|last| std::ptr::eq(last, tier)) {
                    let message =
                        "this tier has no `when`, so it applies to everyone and those after it never do";
                    self.add(node, message.into(), "move it to the end");
                }
                return;
            }
        }
    }

    fn of_edge(&mut self, catalog: &Catalog, root: Node<'_>) {
        let Some(node) = root.get("edge").and_then(|edge| edge.get("unlimited")) else { return };
        let plans = catalog.plans.iter().flat_map(Plan::variants);
        let numbers = plans.flat_map(|plan| {
            catalog
                .meters()
                .filter_map(move |meter| Some((plan.terms[meter].value?.number()?, &plan.name, meter)))
        });
        if let Some((most, plan, meter)) = numbers.max().filter(|it| Some(it.0) > catalog.edge.unlimited) {
            let meter = &catalog.features[meter].name;
            self.add(
                node,
                format!(
                    "`unlimited` is below the {most} of `{meter}` that the plan `{plan}` gives, so at the edge an unlimited plan gets less"
                ),
                "raise it above every plan's number",
            );
        }
    }
}

fn list<'a>(table: Node<'a>, name: &str) -> Vec<Node<'a>> {
    table.get(name).and_then(|list| list.list().ok()).unwrap_or_default()
}

fn gives_nothing(plan: &Plan) -> bool {
    let is_empty = |it: &Terms| {
        it.value.is_none()
            && it.overage.is_none()
            && it.overage_max.is_none()
            && it.credits == 0
            && it.rollover_max == 0
    };
    plan.terms.iter().all(is_empty)
        && plan.caps.is_empty()
        && plan.rate_limit_per_min.is_none()
        && !plan.provision_key
}

/// What it is the id of, if that is something that no plan is sold by. `sub_monthly` is a lookup key.
fn other_object(id: &str) -> Option<&'static str> {
    let (prefix, rest) = id.split_once('_')?;
    let has = |class: fn(&u8) -> bool| rest.as_bytes().iter().any(class);
    let is_generated = rest.len() >= 6
        && rest.bytes().all(|byte| byte.is_ascii_alphanumeric())
        && has(u8::is_ascii_lowercase)
        && (rest.starts_with(|c: char| c.is_ascii_digit())
            || (rest.len() >= 14 && has(u8::is_ascii_uppercase)));
    OTHER_OBJECTS.iter().find(|it| is_generated && it.0 == prefix).map(|it| it.1)
}

/// A lookup key can be any text, so only what is plainly something else is questioned.
fn id_fault(id: &str) -> Option<(String, &'static str)> {
    let parts = || id.split(|c: char| c.is_whitespace() || ",;|".contains(c)).filter(|part| !part.is_empty());
    let has_an_id = parts().any(|part| ID_PREFIXES.iter().any(|prefix| part.starts_with(prefix)));
    if id.contains("://") || id.contains("stripe.com/") {
        Some((
            "is a URL and not an id".into(),
            "use the id that Stripe's dashboard shows: price_..., prod_... or plink_...",
        ))
    } else if let Some(found) = first_lookalike(id) {
        Some((format!("holds {found}"), "type it again, or paste it as plain text"))
    } else if let Some(object) = other_object(id) {
        Some((
            format!("is the id of {object}"),
            "use the id of the price or the product: price_... or prod_...",
        ))
    } else if id != "*" && id.contains('*') {
        Some((
            "is not matched as a pattern".into(),
            "list each price, or their product; \"*\" alone matches any price",
        ))
    } else if id.ends_with("...") || id.ends_with('…') {
        Some(("is not a whole id".into(), "copy the id from Stripe's dashboard"))
    } else if parts().next() != Some(id) && (has_an_id || id.contains([',', ';'])) {
        Some(("is not one id".into(), "give each id its own quotes, as in [\"price_a\", \"price_b\"]"))
    } else {
        None
    }
}
