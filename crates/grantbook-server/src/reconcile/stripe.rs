//! Stripe against the log: which of the staged objects and events tell something new.

use std::collections::HashSet;

use grantbook_core::engine::UNLINKED_PREFIX;
use grantbook_core::engine::decide::stripe::Payload;
use grantbook_core::engine::inspect::attention::Fetch;
use grantbook_core::engine::inspect::{self, compare};
use grantbook_core::stripe::Fact;
use grantbook_core::{Book, Digest, Id};
use grantbook_store::staged::{self, Cursor, Staged};
use grantbook_store::{Progress, Write};
use serde_json::json;

use super::fetch::{Fetcher, PAYMENTS};
use super::report::{Difference, Differences};
use crate::error::ApiResult;

/// What an apply would append.
#[derive(Default)]
pub(super) struct News {
    pub differences: Differences,
    /// The staged rows, by a digest of their bodies.
    staged: HashSet<i64>,
    unlisted: Vec<Payload>,
}

impl News {
    /// Applies to `book` all that Stripe says. With `customers`, only theirs are expected to be listed.
    pub async fn find(
        fetcher: Fetcher<'_>,
        run: &str,
        book: &mut Book,
        customers: Option<&[Id]>,
        progress: &Progress,
    ) -> ApiResult<Self> {
        let (mut news, mut cursor, mut listed, mut compared) =
            (Self::default(), Cursor::default(), HashSet::new(), 0);
        loop {
            let page = staged::page(fetcher.store.db(), run, &mut cursor).await?;
            if page.is_empty() {
                break;
            }
            compared += page.len() as u64;
            progress("comparing with Stripe", compared, None);
            for (staged, payload) in page.iter().filter_map(|staged| Some((staged, fetcher.read(staged)?))) {
                if let (Fact::Subscription { id, .. }, Some(_)) =
                    (&payload.reading.event.fact, staged.fetched_at)
                {
                    listed.insert(id.clone());
                }
                if news.learn(book, staged, &payload) {
                    news.staged.insert(Digest::of(&staged.body).short());
                }
            }
        }

        let expected = |(id, customer): &(&Id, &Id)| {
            !listed.contains(*id) && customers.is_none_or(|customers| customers.contains(customer))
        };
        let unlisted: Vec<(Id, Id)> = compare::running_subscriptions(book)
            .filter(expected)
            .map(|(id, customer)| (id.clone(), customer.clone()))
            .collect();
        for (done, (id, customer)) in unlisted.iter().enumerate() {
            progress(
                "asking after subscriptions that Stripe did not list",
                done as u64,
                Some(unlisted.len() as u64),
            );
            let asked_at = fetcher.store.now();
            let found = fetcher.one(&Fetch::Subscription(id.clone())).await?;
            let staged = found.unwrap_or_else(|| Staged {
                customer: customer.to_string(),
                fetched_at: Some(asked_at),
                body: missing(book, id, customer),
            });
            if let Some(payload) = fetcher.read(&staged).filter(|payload| news.learn(book, &staged, payload))
            {
                news.unlisted.push(payload);
            }
        }
        Ok(news)
    }

    fn learn(&mut self, book: &mut Book, staged: &Staged, payload: &Payload) -> bool {
        let event = &payload.reading.event;
        let changed = compare::learn(book, event);
        let (kind, detail) = match (event.fetched, changed, &event.fact) {
            (false, ..) => {
                ("missed_event", format!("event {} ({}) is not in the log", event.event_id, event.event_type))
            }
            (true, Some(changed), _) => ("object_differs", changed),
            (true, None, Fact::Unreadable(why)) => {
                self.differences.unreadable.push(format!("{} could not be read: {why}", event.event_id));
                return false;
            }
            (true, None, _) => return false,
        };
        let about = payload.reading.mentions.iter().cloned().chain([staged.customer.as_str().into()]);
        let subject_id = about.flat_map(|id| inspect::owners_of(book, &id)).next();
        self.differences.add(Difference { kind, subject_id, place: "log".into(), detail });
        true
    }

    /// Appends the news. Refunds and disputes go first, and each customer's objects together, so that no
    /// one's access flickers on the way.
    pub async fn append(
        &self,
        fetcher: Fetcher<'_>,
        run: &str,
        actor: &str,
        progress: &Progress,
    ) -> ApiResult<()> {
        let (total, mut appended) = (self.differences.count, 0);
        for (mut cursor, payments) in [(Cursor::at(PAYMENTS), true), (Cursor::default(), false)] {
            let mut waiting: Vec<Staged> = Vec::new();
            loop {
                let page = staged::page(fetcher.store.db(), run, &mut cursor).await?;
                let unfinished =
                    page.last().map(|last| last.customer.clone()).filter(|_| waiting.len() < 1000);
                let ended = page.is_empty();
                let wanted = |row: &Staged| {
                    (row.customer == PAYMENTS) == payments
                        && self.staged.contains(&Digest::of(&row.body).short())
                };
                waiting.extend(page.into_iter().filter(wanted));
                let whole = waiting.partition_point(|row| Some(&row.customer) != unfinished.as_ref());
                let payloads: Vec<Payload> =
                    waiting.drain(..whole).filter_map(|row| fetcher.read(&row)).collect();
                if !payloads.is_empty() {
                    appended += fetcher.store.write(Write::stripe(actor, payloads)).await?.value.len() as u64;
                    progress("appending to the log", appended, Some(total));
                }
                if ended {
                    break;
                }
            }
        }
        for payloads in self.unlisted.chunks(200) {
            fetcher.store.write(Write::stripe(actor, payloads.to_vec())).await?;
        }
        Ok(())
    }
}

/// Stands for a subscription that Stripe does not have. Its status gives no access and, unlike `canceled`,
/// is not final: if the key was another account's, the next fetch or webhook brings it back.
fn missing(book: &Book, id: &Id, customer: &Id) -> String {
    let subject = inspect::owners_of(book, id).pop().filter(|owner| !owner.starts_with(UNLINKED_PREFIX));
    let metadata = json!({book.catalog().subject_key(): subject});
    json!({"object": "subscription", "id": id, "customer": customer, "status": "missing_in_stripe", "items": {"data": []}, "metadata": metadata}).to_string()
}
