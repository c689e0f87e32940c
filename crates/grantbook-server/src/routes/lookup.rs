//! Who is meant by a name: what an operator's tools ask before they act on one.

use grantbook_core::api::{Page, Scope};
use grantbook_core::engine::{BATCH_MAX, UNLINKED_PREFIX, billing, check_id, lookalike, subjects};
use grantbook_core::{Book, Id};
use grantbook_store::query::{self, Contact, LinkProposal};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::{ApiResult, ErrorCode};
use crate::http::call::{Call, Nothing};
use crate::http::reply::Json;
use crate::http::route::Route;

/// Finding the nearest id looks at every subject, so it is done for so many names of a request.
const NEAREST_MAX: usize = 5;
const OWNERS_MAX: usize = 10;

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            "POST /v1/lookup",
            "lookUpNames",
            Scope::Read,
            "Says of each name whether it is a subject's id, and if not, who may be meant; changes nothing",
            look_up,
        ),
        Route::new(
            "GET /v1/link-proposals",
            "listLinkProposals",
            Scope::Admin,
            "Lists the paying customers that name no subject, and whose e-mail address is a subject's",
            proposals,
        )
        .paged(),
    ]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct NameLookup {
    /// At most 1,000.
    names: Vec<Id>,
}

#[derive(Serialize, JsonSchema)]
struct NameMatches {
    /// One for each name, in order.
    data: Vec<NameMatch>,
}

#[derive(Serialize, JsonSchema)]
struct NameMatch {
    name: Id,
    /// Whether it is the id of a subject that some event has named.
    known: bool,
    /// Whether that subject holds nothing, and has been blocked or had a grant taken back, as a mistaken name has.
    leftover: bool,
    /// The other subjects whose Stripe id or key id it is; or, for the `admin` scope, whose e-mail address. The first ten.
    belongs_to: Vec<Id>,
    /// If there are none, the subject whose id is a slip or two away. Only for the first five such names.
    /// For a known name, another subject whose id differs only by letter case or spaces at the ends.
    nearest: Option<Id>,
    /// Whether the log has a Stripe customer, subscription or session with this id.
    in_stripe: bool,
    /// The subject to which an operator has linked it.
    linked_to: Option<Id>,
}

async fn look_up(call: Call, _: Nothing, _: Nothing, lookup: NameLookup) -> ApiResult<Json<NameMatches>> {
    call.check_idempotency_key()?;
    let names = lookup.names;
    if names.len() > BATCH_MAX {
        return Err(ErrorCode::InvalidValue
            .with(format!("`names` holds {} entries; the most is {BATCH_MAX}", names.len())));
    }
    names.iter().try_for_each(|name| check_id("names", name))?;
    let store = &call.app.store;
    let is_plain = |book: &Book, name: &Id| {
        subjects::exists(book, name) && !subjects::is_leftover(book, name) && !name.contains('@')
    };
    let is_quick = call.read(|book, _| names.iter().all(|name| is_plain(book, name)))?;
    let _turn = if is_quick { Vec::new() } else { call.heavy().await? };
    let sees_addresses = call.caller.require(Scope::Admin).is_ok();
    let is_address = |&index: &usize| sees_addresses && names[index].contains('@');
    let addresses: Vec<usize> = (0..names.len()).filter(is_address).collect();
    let mut contacts: Vec<Vec<Contact>> = names.iter().map(|_| Vec::new()).collect();
    if !addresses.is_empty() {
        let emails: Vec<&str> = addresses.iter().map(|&index| bare(&names[index])).collect();
        for (index, contact) in query::contacts_with(store.db(), &emails).await? {
            contacts[addresses[index]].push(contact);
        }
    }
    let read = move |book: &Book, _| {
        let mut data: Vec<_> =
            names.into_iter().zip(contacts).map(|(name, it)| describe(book, name, it)).collect();
        let unmatched = data.iter_mut().filter(|it| !it.known && it.belongs_to.is_empty() && !it.in_stripe);
        unmatched.take(NEAREST_MAX).for_each(|it| it.nearest = subjects::nearest(book, &it.name).cloned());
        let (leftovers, others): (Vec<_>, Vec<_>) =
            data.iter_mut().filter(|it| it.known).partition(|it| it.leftover);
        let known = leftovers.into_iter().take(NEAREST_MAX).chain(others);
        known
            .filter(|it| subjects::exists(book, &it.name))
            .for_each(|it| it.nearest = subjects::namesake(book, &it.name));
        NameMatches { data }
    };
    Ok(Json(store.read_long(read).await?))
}

/// The id or address alone, without what is pasted along with one: `ada,`, `Ada <ada@example.com>`,
/// `mailto:ada@example.com`, or the rest of a link to Stripe's Dashboard.
fn bare(name: &str) -> &str {
    let is_pasted = |c: char| ",;.\"'".contains(c) || c.is_whitespace() || lookalike(c).is_some();
    let name = name.trim_matches(is_pasted);
    if let Some(page) = name.strip_prefix("https://dashboard.stripe.com/") {
        return page.split(['/', '?', '#']).find(|part| billing::looks_linkable(part)).unwrap_or(name);
    }
    let name = name.strip_suffix('>').and_then(|rest| rest.rsplit_once('<')).map_or(name, |it| it.1.trim());
    match name.split_once(':') {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("mailto") => {
            rest.split('?').next().unwrap_or(rest)
        }
        _ => name,
    }
}

fn describe(book: &Book, name: Id, mut contacts: Vec<Contact>) -> NameMatch {
    let known = subjects::is_known(book, &name);
    let mut belongs_to = subjects::subjects_behind(book, bare(&name));
    if bare(&name) != name.trim() && subjects::exists(book, bare(&name)) {
        belongs_to.push(bare(&name).into());
    }
    // A subject whose id is its own address is the one that is meant, whoever shares that.
    if contacts.iter().any(|contact| matches!(contact, Contact::Subject(subject) if *subject == name)) {
        contacts.clear();
    }
    belongs_to.extend(contacts.into_iter().flat_map(|contact| match contact {
        Contact::Subject(subject) => vec![subject],
        Contact::Stripe(id) => subjects::subjects_behind(book, &id),
    }));
    belongs_to.retain(|other| !known || (*other != name && !other.starts_with(UNLINKED_PREFIX)));
    belongs_to.sort();
    belongs_to.dedup();
    belongs_to.truncate(OWNERS_MAX);
    NameMatch {
        known,
        leftover: subjects::is_leftover(book, &name),
        belongs_to,
        nearest: None,
        in_stripe: billing::is_stripe_object(book, &name),
        linked_to: billing::linked_subject(book, &name),
        name,
    }
}

async fn proposals(call: Call, _: Nothing, _: Nothing, _: Nothing) -> ApiResult<Json<Page<LinkProposal>>> {
    let paging = call.paging()?;
    let _turn = call.heavy().await?;
    let after = paging.cursor.as_deref().unwrap_or_default();
    let rows = query::link_proposals(call.app.store.db(), after, paging.fetch()?).await?;
    paging.page(rows, |row| row.stripe_id.to_string())
}
