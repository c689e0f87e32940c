//! Compares Stripe with the log, the log with the tables, and the projections with each target.
//!
//! All three are compared before anything is changed, so that the guard against taking access from
//! many sees the whole of it.

pub(crate) mod fetch;
mod gather;
mod report;
mod stripe;
mod targets;

use std::time::Duration;

use grantbook_core::engine::decide::check_id;
use grantbook_core::engine::inspect::{self, compare};
use grantbook_core::{Action, Book, Id};
use grantbook_store::{Progress, Repair, Store, Write, jobs, staged};
use serde_json::json;

use self::fetch::Fetcher;
use self::gather::Gathering;
use self::report::{Difference, Differences};
pub(crate) use self::report::{LastRun, ReconcileReport, ReconcileRequest};
use self::stripe::News;
use self::targets::Audit;
use crate::App;
use crate::error::{ApiResult, ErrorCode};

pub(crate) const LAST_RUN_JOB: &str = "last_reconcile";
const LEASE: Duration = Duration::from_secs(10);
const RESUMABLE_SECONDS: i64 = 24 * 3600;
const NOTES_MAX: usize = 200;

pub(crate) async fn run(
    app: &App,
    actor: &str,
    request: &ReconcileRequest,
    progress: &Progress,
) -> ApiResult<ReconcileReport> {
    let name = match (&request.subject_id, &request.customer) {
        (Some(_), Some(_)) => {
            return Err(ErrorCode::InvalidValue.with("name a subject or a customer, not both"));
        }
        (Some(subject), None) => {
            check_id("subject_id", subject).map(|()| format!("reconcile subject {subject}"))?
        }
        (None, Some(customer)) => {
            check_id("customer", customer).map(|()| format!("reconcile customer {customer}"))?
        }
        (None, None) => "reconcile everything".to_owned(),
    };
    let (lease, saved) = Lease::take(&app.store, &name, progress).await?;
    let saved =
        saved.filter(|saved| !request.restart && saved.began.plus(RESUMABLE_SECONDS) > app.store.now());
    let run = Run { app, actor, request, name: &name, progress };
    let report = tokio::select! {
        report = run.compare_and_mend(saved) => report?,
        never = lease.renew() => match never {},
    };
    staged::clear(app.store.db(), &name).await?;
    jobs::forget(app.store.db(), &name).await?;
    Ok(report)
}

struct Run<'a> {
    app: &'a App,
    actor: &'a str,
    request: &'a ReconcileRequest,
    name: &'a str,
    progress: &'a Progress,
}

impl Run<'_> {
    async fn compare_and_mend(&self, saved: Option<Gathering>) -> ApiResult<ReconcileReport> {
        let Self { app, request, name, progress, .. } = *self;
        let (store, resumed, mut notes) = (&app.store, saved.is_some(), Vec::new());
        let fetcher = app.stripe.as_ref().map(|api| Fetcher { store, api });
        let customers = store.read(|book, _| self.customers(book))?;
        match fetcher {
            Some(fetcher) => notes.extend(self.gather(fetcher, saved, customers.as_deref()).await?),
            None => notes.push("Stripe was not compared: STRIPE_SECRET_KEY is not set".to_owned()),
        }

        let (taken, before) = (store.now(), store.snapshot().await?);
        let mut after = before.clone();
        let mut news = match fetcher {
            Some(fetcher) => {
                Some(News::find(fetcher, name, &mut after, customers.as_deref(), progress).await?)
            }
            None => None,
        };
        let subjects = self.subjects(&before, &after).await?;
        let tables = self.tables(&subjects, Repair::Check).await?;
        progress("comparing with the targets", 0, None);
        let mut audit = Audit::run(app, &after, taken, &subjects, customers.is_none()).await?;
        let (impact, before) =
            tokio::task::spawn_blocking(move || (compare::impact(&before, &after, taken), before)).await?;

        // Those who lose by Stripe's news show in the targets too, and must not be counted twice.
        let removing = if request.remove_strangers { audit.strangers() } else { 0 };
        let losing = impact.losing.max(audit.losing.len() as u64) + removing;
        let mass_revoke = compare::is_mass_revoke(&before, losing, impact.with_access);
        let stripe_count = news.as_ref().map_or(0, |news| news.differences.count);
        let found = stripe_count + tables.count + audit.differences.count;
        let applied = request.apply && found > 0 && (!mass_revoke || request.allow_mass_revoke);

        let mut removed = Vec::new();
        if applied {
            if let Some((news, fetcher)) = news.as_ref().zip(fetcher) {
                news.append(fetcher, name, self.actor, progress).await?;
            }
            if tables.count > 0 {
                self.tables(&subjects, Repair::Mend).await?;
            }
            removed = audit.mend(app, request.remove_strangers).await?;
        }
        let remaining = if applied { audit.strangers() - removing } else { found };
        let outcome = match (found, remaining) {
            (0, _) => "clean",
            _ if request.apply && !applied => "stopped",
            (_, 0) => "repaired",
            _ => "drift",
        };

        removed.truncate(1000);
        let subject = request.subject_id.clone();
        let detail = json!({
            "scope": name.split(' ').nth(1), "customer": request.customer, "outcome": outcome, "applied": applied, "losing": losing,
            "stripe": stripe_count, "tables": tables.count, "targets": audit.differences.count, "strangers_removed": removed,
        });
        let log = Write::new(self.actor, move |cx| {
            cx.tx.note(subject.as_ref(), Action::Reconciled, detail.clone());
            Ok(())
        });
        let seq = store.write(log).await?.seq;
        if customers.is_none() {
            jobs::save(
                store.db(),
                LAST_RUN_JOB,
                &Some(LastRun { at: store.now(), remaining }),
                Duration::ZERO,
            )
            .await?;
        }
        notes.extend(
            news.iter_mut()
                .flat_map(|news| news.differences.unreadable.drain(..))
                .chain(audit.notes.drain(..)),
        );
        notes.truncate(NOTES_MAX);
        let (strangers, stripe) = (audit.strangers(), news.map(|news| news.differences));
        Ok(ReconcileReport {
            outcome,
            applied,
            resumed,
            stripe,
            tables,
            targets: audit.differences,
            impact,
            losing,
            mass_revoke,
            strangers,
            notes,
            seq,
        })
    }

    /// None: all of them.
    fn customers(&self, book: &Book) -> Option<Vec<Id>> {
        let of_subject = || Some(inspect::customers_of(book, self.request.subject_id.as_ref()?));
        self.request.customer.clone().map(|customer| vec![customer]).or_else(of_subject)
    }

    /// Gives notes on what could not be fetched.
    async fn gather(
        &self,
        fetcher: Fetcher<'_>,
        saved: Option<Gathering>,
        customers: Option<&[Id]>,
    ) -> ApiResult<Vec<String>> {
        let mut gathering = match saved {
            Some(saved) => saved,
            None => {
                staged::clear(fetcher.store.db(), self.name).await?;
                fetcher.store.read(|book, now| {
                    let summaries = compare::sells_summaries_and_purchases(book).0;
                    let Some(customers) = customers else { return Gathering::of_account(now, summaries) };
                    let purchases = self
                        .request
                        .subject_id
                        .iter()
                        .flat_map(|id| inspect::subject::detail(book.now(now), id).purchases);
                    let guests: Vec<Id> = purchases
                        .filter(|purchase| purchase.customer.is_none())
                        .map(|purchase| purchase.id)
                        .collect();
                    Gathering::of_customers(now, summaries, customers, &guests)
                })?
            }
        };
        gathering.run(fetcher, self.name, self.progress).await?;
        let unknown = customers
            .is_some_and(<[Id]>::is_empty)
            .then(|| "no Stripe customer is known for this subject; name the customer instead".to_owned());
        Ok(gathering
            .skipped
            .into_iter()
            .map(|(resource, why)| format!("{resource} were not compared: {why}"))
            .chain(unknown)
            .collect())
    }

    /// Those in scope, before or after Stripe's news, with the members who share their access.
    async fn subjects(&self, before: &Book, after: &Book) -> ApiResult<Vec<Id>> {
        let mut subjects: Vec<Id> = match (&self.request.subject_id, &self.request.customer) {
            (Some(subject), _) => vec![subject.clone()],
            (_, Some(customer)) => {
                [before, after].into_iter().flat_map(|book| inspect::owners_of(book, customer)).collect()
            }
            (None, None) => {
                let known = self.app.store.all_subjects(true).await?;
                known
                    .into_iter()
                    .chain(after.subjects().filter(|id| !inspect::has_subject(before, id)).cloned())
                    .collect()
            }
        };
        if self.request.subject_id.is_some() || self.request.customer.is_some() {
            let members =
                subjects.iter().flat_map(|id| inspect::members(after.now(self.app.store.now()), id));
            subjects.extend(members.map(|member| member.subject_id).collect::<Vec<_>>());
        }
        subjects.sort();
        subjects.dedup();
        Ok(subjects)
    }

    async fn tables(&self, subjects: &[Id], repair: Repair) -> ApiResult<Differences> {
        let mut differences = Differences::default();
        for (index, batch) in subjects.chunks(1000).enumerate() {
            let stage = if repair == Repair::Check { "comparing the tables" } else { "mending the tables" };
            (self.progress)(stage, index as u64 * 1000, Some(subjects.len() as u64));
            for row in self.app.store.repair(batch, repair).await? {
                let detail = format!("the row `{}` is missing, stray, or not what the log says", row.row);
                differences.add(Difference {
                    kind: "row_differs",
                    subject_id: Some(row.subject_id),
                    place: row.table.into(),
                    detail,
                });
            }
        }
        Ok(differences)
    }
}

/// Keeps two runs of one scope apart. It is given up when the run ends, however it ends.
struct Lease {
    store: Store,
    name: String,
}

impl Lease {
    /// Waits as long as the lease of a node that died can last.
    async fn take(store: &Store, name: &str, progress: &Progress) -> ApiResult<(Self, Option<Gathering>)> {
        for _ in 0..=LEASE.as_secs() * 5 {
            if let Some(saved) = jobs::claim(store.db(), name, LEASE).await? {
                return Ok((Self { store: store.clone(), name: name.to_owned() }, saved));
            }
            progress("waiting for another run", 0, None);
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
        Err(ErrorCode::Conflict.with("the same reconcile is running already"))
    }

    async fn renew(&self) -> std::convert::Infallible {
        loop {
            tokio::time::sleep(LEASE / 4).await;
            let _ = jobs::hold(self.store.db(), &self.name, LEASE).await;
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let (store, name) = (self.store.clone(), std::mem::take(&mut self.name));
        tokio::spawn(async move { jobs::hold(store.db(), &name, Duration::ZERO).await });
    }
}
