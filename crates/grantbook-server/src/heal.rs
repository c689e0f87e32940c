//! With a Stripe key, a node mends by itself what webhooks left unclear or never brought.

use std::collections::BTreeMap;
use std::time::Duration;

use grantbook_core::Timestamp;
use grantbook_core::engine::decide::stripe::Payload;
use grantbook_core::engine::inspect::attention::{Fetch, fetches};
use grantbook_store::{Error, Result, Store, Write, jobs, log, query};
use grantbook_stripe::Api;
use serde::{Deserialize, Serialize};

use crate::reconcile::fetch::{EVENTS_KEPT_SECONDS, Fetcher};

const ACTOR: &str = "system:heal";
const LEASE: Duration = Duration::from_secs(120);
const OVERDUE_INTERVAL: Duration = Duration::from_secs(3600);
/// Stripe allows 500 reads for each transaction, and whatever is fetched here stems from one. This bounds a fault.
const FETCHES_PER_HOUR_MAX: u32 = 500;
/// An object that a fetch did not settle is left alone for this long.
const REST_SECONDS: i64 = 6 * 3600;
/// An event can be listed a little after the second that it is stamped with.
const OVERLAP_SECONDS: i64 = 600;

/// What has been fetched lately, shared by all nodes.
#[derive(Default, Serialize, Deserialize)]
struct Spent {
    hour: i64,
    fetches: u32,
    resting: BTreeMap<String, Timestamp>,
    overdue_checked_at: Option<Timestamp>,
}

pub(crate) fn start(store: &Store, api: &Api, catch_up_interval: Duration) {
    let (for_settling, for_events) = (api.clone(), api.clone());
    store.every("settle", Duration::from_secs(2), move |store| settle(store, for_settling.clone()));
    let pause = catch_up_interval.min(Duration::from_secs(10));
    store.every("catch-up", pause, move |store| catch_up(store, for_events.clone(), catch_up_interval));
}

/// Fetches what is ambiguous, truncated or unnamed; and once an hour, what is overdue for renewal.
async fn settle(store: Store, api: Api) -> Result<()> {
    let Some(mut spent) = jobs::claim::<Spent>(store.db(), "settle", LEASE).await? else { return Ok(()) };
    let settled = settle_within(&store, &api, &mut spent).await;
    let rest = Duration::from_secs(if settled.is_ok() { 1 } else { 60 });
    jobs::save(store.db(), "settle", &spent, rest).await.and(settled)
}

async fn settle_within(store: &Store, api: &Api, spent: &mut Spent) -> Result<()> {
    let now = store.now();
    spent.resting.retain(|_, until| *until > now);
    if spent.hour != now.unix() / 3600 {
        (spent.hour, spent.fetches) = (now.unix() / 3600, 0);
    }
    let (mut wanted, mut after) = (Vec::new(), String::new());
    while wanted.len() < 5000 {
        let subjects = query::wanting_fetch(store.db(), &after).await?;
        let Some(last) = subjects.last() else { break };
        after = last.to_string();
        store.read(|book, now| {
            wanted.extend(subjects.iter().flat_map(|subject| fetches(book.now(now), subject)))
        })?;
    }
    if spent.overdue_checked_at.is_none_or(|at| at.plus(OVERDUE_INTERVAL.as_secs() as i64) <= now) {
        let book = store.snapshot().await?;
        let scan =
            move || book.subjects().flat_map(|subject| fetches(book.now(now), subject)).collect::<Vec<_>>();
        wanted.extend(tokio::task::spawn_blocking(scan).await?);
        spent.overdue_checked_at = Some(now);
    }
    let mut seen = std::collections::HashSet::new();
    wanted.retain(|fetch| seen.insert(fetch.clone()));

    let fetcher = Fetcher { store, api };
    for fetch in wanted {
        let name = format!("{fetch:?}");
        if spent.fetches >= FETCHES_PER_HOUR_MAX || spent.resting.contains_key(&name) {
            continue;
        }
        spent.fetches += 1;
        let found = match fetcher.one(&fetch).await {
            Err(error) if error.is_transient() => return Err(Error::Unavailable(error.to_string())),
            found => found
                .inspect_err(|error| tracing::warn!(%error, "an object could not be fetched from Stripe"))
                .ok()
                .flatten(),
        };
        if let Some(payload) = found.and_then(|found| fetcher.read(&found)) {
            store.write(Write::stripe(ACTOR, vec![payload])).await?;
            metrics::counter!("grantbook_healed_total", "by" => "fetch").increment(1);
        }
        let (Fetch::Subscription(id) | Fetch::Session(id) | Fetch::Summary(id)) = &fetch;
        let unsettled = store.read(|book, now| {
            let owners = grantbook_core::engine::inspect::owners_of(book, id);
            owners.iter().any(|owner| fetches(book.now(now.plus(2)), owner).contains(&fetch))
        })?;
        if unsettled {
            spent.resting.insert(name, now.plus(REST_SECONDS));
        }
        jobs::hold(store.db(), "settle", LEASE).await?;
    }
    Ok(())
}

/// Appends the events that Stripe lists and the log lacks.
async fn catch_up(store: Store, api: Api, interval: Duration) -> Result<()> {
    let Some(last) = jobs::claim::<Option<Timestamp>>(store.db(), "catch_up", interval).await? else {
        return Ok(());
    };
    let began = store.now();
    // What came before the log began is a backfill's to bring, which an operator asks for.
    let since = match last {
        Some(last) => last,
        None => log::page(store.db(), 0, 1).await?.first().map_or(began, |first| first.at),
    };
    let fetcher = Fetcher { store: &store, api: &api };
    let listing = Fetcher::events_since(since.plus(-OVERLAP_SECONDS).max(began.plus(-EVENTS_KEPT_SECONDS)));
    let mut cursor = None;
    loop {
        let (found, next) = fetcher
            .page(&listing, cursor.as_deref())
            .await
            .map_err(|error| Error::Unavailable(error.to_string()))?;
        let missed: Vec<Payload> =
            fetcher.unknown(found).await?.iter().filter_map(|found| fetcher.read(found)).collect();
        if !missed.is_empty() {
            tracing::info!(events = missed.len(), "appending events that no webhook brought");
            metrics::counter!("grantbook_healed_total", "by" => "catch_up").increment(missed.len() as u64);
            store.write(Write::stripe(ACTOR, missed)).await?;
        }
        cursor = next;
        if cursor.is_none() {
            return jobs::save(store.db(), "catch_up", &Some(began), interval).await;
        }
    }
}
