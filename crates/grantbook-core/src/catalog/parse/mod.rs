//! Reads a catalog's TOML. Every catalog in a log is read again on replay, so what this accepts it must always accept.

mod account;
mod caps;
mod features;
mod names;
mod plans;
mod terms;

use std::collections::BTreeMap;

use toml::de::{DeTable, DeValue};

use self::account::add_account;
use self::features::add_features;
use self::names::{named, only};
use self::plans::add_plans;
use self::terms::rate_limit;
use super::node::{Node, Parsed, Settings, line_of};
use super::policy::Policy;
use super::{Catalog, CatalogError, Edge, Tier};
use crate::text::{decode_text, first_line_not_utf8, first_lookalike};
use crate::value::NUMBER_MAX;
use crate::{Digest, Id};

const SOURCE_BYTES_MAX: usize = 1 << 20;
const FEATURES_MAX: usize = 1000;
const PLANS_MAX: usize = 1000;
const SUMMARY_FIELDS: &[&str] = &["subject_id", "entitlements", "source", "links"];
/// The fields of an edge record, which no attribute may be named after.
const EDGE_FIELDS: &[&str] = &[
    "tier",
    "user_id",
    "key_id",
    "subscription_id",
    "subscription_active",
    "call_limit_monthly",
    "calls_this_month",
    "calls_reset_at",
    "created_at",
    "active",
    "entitlements",
    "expires_at",
    "access_ends_at",
    "seq",
    "version",
];

pub(super) fn catalog(file: &[u8]) -> Parsed<Catalog> {
    let whole = |message: String, hint: &str| CatalogError { line: 1, message, hint: hint.to_owned() };
    let too_large =
        || whole("the catalog is larger than 1 MiB".into(), "sell a plan by its product, not by every price");
    if file.len() > SOURCE_BYTES_MAX {
        return Err(too_large());
    }
    let source = decode_text(file).map_err(|message| CatalogError {
        line: first_line_not_utf8(file),
        ..whole(message, "UTF-8 and UTF-16 are read")
    })?;
    // The log keeps the decoded text, which can be the longer, and a replay must accept it.
    if source.len() > SOURCE_BYTES_MAX {
        return Err(too_large());
    }
    let document = DeTable::parse(&source).map_err(|error| not_toml(&source, &error))?;
    let document = DeValue::Table(document.into_inner());
    let node = Node::root(&document, &source);
    let root = node.settings(&[
        "policy", "features", "plans", "tiers", "keys", "edge", "teams", "roles", "links", "account",
    ])?;

    let mut catalog =
        Catalog { policy: Policy::parse(&root)?, digest: meaning(&document), ..Catalog::default() };
    add_features(
        &mut catalog,
        at_most(root.or_default("features", Node::entries)?, FEATURES_MAX, "features")?,
    )?;
    if catalog.features.is_empty() {
        return Err(
            node.error("the catalog has no features", "add [features], with reports = { kind = \"flag\" }")
        );
    }
    add_plans(&mut catalog, &at_most(root.or_default("plans", Node::entries)?, PLANS_MAX, "plans")?)?;
    catalog.tiers = root
        .or_default("tiers", Node::list)?
        .into_iter()
        .map(|n| tier(&catalog, n))
        .collect::<Parsed<_>>()?;
    for role in root.or_default("roles", Node::entries)? {
        catalog
            .roles
            .insert(role.key.into(), role.settings(&["permissions"])?.or_default("permissions", Node::ids)?);
    }
    catalog.links = root.or_default("links", |links| texts(links, &[]))?;
    catalog.has_plan_rate_limits =
        catalog.plans.iter().flat_map(|plan| plan.variants()).any(|plan| plan.rate_limit_per_min.is_some());
    keys(&mut catalog, &root.section("keys", &["prefix", "rate_limit_per_min"])?)?;
    catalog.seats =
        (root.section("teams", &["seats"])?.read("seats", |node| named(&catalog, node, Some("limit")))?)
            .or_else(|| only(&catalog, "limit"));
    catalog.edge =
        edge(&catalog, &root.section("edge", &["feature", "meter", "attributes", "unlimited", "subjects"])?)?;
    add_account(&mut catalog, &root)?;
    catalog.source = source.clone();
    Ok(catalog)
}

fn not_toml(source: &str, error: &toml::de::Error) -> CatalogError {
    let line = line_of(source, error.span().map_or(0, |span| span.start));
    let text = source.lines().nth(line - 1).unwrap_or_default();
    // Within quotes and comments any character will do.
    let code: String = text.split('"').step_by(2).collect();
    let code = code.split('#').next().unwrap_or_default();
    let is_grouped = |it: &[u8]| it[1] == b',' && [0, 2, 3, 4].iter().all(|&at| it[at].is_ascii_digit());
    let (cause, hint) = match first_lookalike(code) {
        Some(found) => {
            (format!("the line holds {found}"), "type the line again, with plain spaces and quotes")
        }
        None if !code.contains('[') && code.as_bytes().windows(5).any(is_grouped) => {
            ("a number holds a comma".to_owned(), "write it as 10_000 or 10000")
        }
        None => (error.message().trim().to_owned(), "check the quotes, commas and brackets on this line"),
    };
    CatalogError { line, message: format!("this is not valid TOML: {cause}"), hint: hint.to_owned() }
}

fn at_most<'a>(entries: Vec<Node<'a>>, max: usize, what: &str) -> Parsed<Vec<Node<'a>>> {
    match entries.get(max) {
        Some(entry) => {
            Err(entry.error(format!("a catalog holds at most {max} {what}"), "merge or remove some"))
        }
        None => Ok(entries),
    }
}

fn tier(catalog: &Catalog, node: Node<'_>) -> Parsed<Tier> {
    let table = node.settings(&["when", "labels"])?;
    Ok(Tier {
        when: table.read("when", |node| named(catalog, node, None))?,
        labels: table.or_default("labels", |labels| texts(labels, SUMMARY_FIELDS))?,
    })
}

fn texts(node: Node<'_>, reserved: &[&str]) -> Parsed<BTreeMap<String, String>> {
    let pair =
        |entry: Node<'_>| Ok((unreserved(entry, entry.key, reserved)?.to_string(), entry.text()?.to_owned()));
    node.entries()?.into_iter().map(pair).collect()
}

fn unreserved(node: Node<'_>, name: &str, reserved: &[&str]) -> Parsed<Id> {
    if reserved.contains(&name) {
        return Err(
            node.error(format!("`{name}` is a field that grantbook fills in itself"), "choose another name")
        );
    }
    Ok(name.into())
}

fn keys(catalog: &mut Catalog, table: &Settings<'_>) -> Parsed<()> {
    let prefix = |node: Node<'_>| {
        let prefix = node.id()?;
        let plain =
            prefix.len() <= 24 && prefix.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        plain
            .then_some(prefix)
            .ok_or_else(|| node.error("this is no key prefix", "use up to 24 letters, digits or _"))
    };
    catalog.key_prefix = table.or_default("prefix", prefix)?;
    catalog.rate_limit_per_min = table.read("rate_limit_per_min", rate_limit)?;
    Ok(())
}

fn edge(catalog: &Catalog, table: &Settings<'_>) -> Parsed<Edge> {
    let attribute = |node: Node<'_>| unreserved(node, &node.id()?, EDGE_FIELDS);
    Ok(Edge {
        feature: table.read("feature", |node| named(catalog, node, None))?,
        meter: table
            .read("meter", |node| named(catalog, node, Some("meter")))?
            .or_else(|| only(catalog, "meter")),
        attributes: table
            .or_default("attributes", |node| node.list()?.into_iter().map(attribute).collect())?,
        unlimited: table.read("unlimited", |node| node.number_within(1, NUMBER_MAX))?,
        subjects: table.or_default("subjects", Node::flag)?,
    })
}

fn meaning(value: &DeValue<'_>) -> Digest {
    let join = |tag: &[u8], parts: Vec<Digest>| {
        Digest::of_fields(&[tag].into_iter().chain(parts.iter().map(AsRef::as_ref)).collect::<Vec<_>>())
    };
    match value {
        DeValue::Table(table) => {
            let sorted: BTreeMap<&str, _> =
                table.iter().map(|(key, value)| (key.get_ref().as_ref(), value)).collect();
            join(
                b"table",
                sorted.iter().flat_map(|(key, value)| [Digest::of(key), meaning(value.get_ref())]).collect(),
            )
        }
        DeValue::Array(items) => join(b"list", items.iter().map(|item| meaning(item.get_ref())).collect()),
        DeValue::String(text) => Digest::of_fields(&[b"text", text.as_bytes()]),
        DeValue::Integer(number) => Digest::of_fields(&[b"number", number.to_string().as_bytes()]),
        DeValue::Boolean(flag) => Digest::of_fields(&[b"flag", &[u8::from(*flag)]]),
        DeValue::Datetime(time) => Digest::of_fields(&[b"time", time.to_string().as_bytes()]),
        DeValue::Float(_) => Digest::default(),
    }
}
