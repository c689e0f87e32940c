//! Checks the set-up and the data, and says what to do about each finding.

use futures_util::future::join_all;
use grantbook_core::engine::EVENT_TYPES;
use grantbook_core::engine::inspect::attention::{Attention, Tally, attention};
use grantbook_core::engine::inspect::{self, compare};
use grantbook_core::engine::project::STRIPE_METER_TARGET;
use grantbook_core::{Book, Id, Timestamp};
use grantbook_store::outbox::{self, Backlog};
use grantbook_store::query::{self, Webhooks};
use grantbook_store::{jobs, schema_versions};
use grantbook_stripe::{ApiError, Listing};
use schemars::JsonSchema;
use serde::Serialize;

use crate::App;
use crate::error::ApiResult;
use crate::reconcile::{LAST_RUN_JOB, LastRun};

/// A row that has waited this long is stuck, and not just on its way.
const STUCK_SECONDS: u64 = 300;
/// With this many webhooks received, a type that has never come is probably not being sent.
const WEBHOOKS_TO_JUDGE_BY: u64 = 200;

/// The state of an installation. It holds no secret.
#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct Diagnosis {
    /// The worst of the findings.
    status: Level,
    livemode: bool,
    seq: u64,
    subjects: u64,
    /// How many subjects have more than the default plans.
    with_access: u64,
    /// Each integration: the database, Stripe and the targets.
    integrations: Vec<Finding>,
    /// The settings and the data.
    findings: Vec<Finding>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Level {
    /// Not set up, and not needed.
    Off,
    Ok,
    Warn,
    Fail,
}

#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct Finding {
    /// Such as `database`, `failed_events` or a target's name.
    check: Id,
    status: Level,
    detail: String,
    /// What to do, unless all is well.
    remedy: Option<String>,
    /// Some of the subjects, prices, events or event types that it is about.
    examples: Vec<Id>,
}

impl Finding {
    fn ok(check: &str, detail: impl Into<String>) -> Self {
        Self {
            check: check.into(),
            status: Level::Ok,
            detail: detail.into(),
            remedy: None,
            examples: Vec::new(),
        }
    }

    /// Replaces it by a worse one, if `found`.
    fn or(self, found: bool, status: Level, detail: impl Into<String>, remedy: impl Into<String>) -> Self {
        let worse = found && (status > self.status || (status == Level::Off && self.status == Level::Ok));
        if worse { Self { status, detail: detail.into(), remedy: Some(remedy.into()), ..self } } else { self }
    }

    fn counted(check: &str, tally: &Tally, status: Level, what: &str, remedy: &str) -> Self {
        let finding = Self::ok(check, format!("{what}: none")).or(
            tally.count > 0,
            status,
            format!("{what}: {}", tally.count),
            remedy,
        );
        Self { examples: tally.examples.clone(), ..finding }
    }
}

/// With `probe`, Stripe and each target are called.
pub(crate) async fn diagnose(app: &App, probe: bool) -> ApiResult<Diagnosis> {
    let (store, now) = (&app.store, app.store.now());
    let book = store.snapshot().await?;
    let (found, book) = tokio::task::spawn_blocking(move || (attention(book.now(now)), book)).await?;
    let (webhooks, backlogs) = (query::webhooks(store.db()).await?, outbox::backlog(store.db()).await?);
    let livemode = inspect::mode(&book).is_some_and(|mode| mode.livemode);

    let mut names: Vec<&str> = inspect::targets(&book).map(|target| target.name.as_str()).collect();
    let metered = backlogs.iter().any(|backlog| backlog.target == STRIPE_METER_TARGET);
    names.extend(metered.then_some(STRIPE_METER_TARGET));
    let targets = join_all(names.iter().map(|name| target(app, &book, name, &backlogs, probe)));
    let (database, api, targets) = tokio::join!(database(app), stripe_api(app, &book, probe), targets);
    let mut integrations = vec![database?, webhook(app, &webhooks), api];
    integrations.extend(targets);

    let last_run = jobs::state(store.db(), LAST_RUN_JOB).await?;
    let mut findings = settings(app, &book, &webhooks, livemode);
    findings.extend(data(&found, &webhooks, last_run, app.stripe.is_some(), now));
    let status =
        integrations.iter().chain(&findings).map(|finding| finding.status).max().unwrap_or(Level::Ok);
    let subjects = inspect::subject_count(&book) as u64;
    Ok(Diagnosis {
        status,
        livemode,
        seq: book.seq(),
        subjects,
        with_access: found.with_access,
        integrations,
        findings,
    })
}

async fn database(app: &App) -> ApiResult<Finding> {
    let ((schema, _), settings) =
        (schema_versions(app.store.db()).await?, query::durability(app.store.db()).await?);
    let value = |name: &str| {
        settings.iter().find(|setting| setting.0 == name).map_or("", |setting| setting.1.as_str())
    };
    let unsafe_setting = ["fsync", "full_page_writes"].into_iter().find(|name| value(name) == "off");
    Ok(Finding::ok("database", format!("PostgreSQL {}, schema version {schema}", value("server_version")))
        .or(
            unsafe_setting.is_some(),
            Level::Warn,
            format!(
                "{} is off, so a power cut can lose acknowledged events",
                unsafe_setting.unwrap_or_default()
            ),
            "turn it on in postgresql.conf, unless the storage is known to make that safe",
        ))
}

fn webhook(app: &App, webhooks: &Webhooks) -> Finding {
    let last = webhooks.last_received_at;
    Finding::ok("stripe_webhook", last.map_or(String::new(), |at| format!("the last event came at {at}")))
        .or(
            !app.verifier.is_configured(),
            Level::Fail,
            "no signing secret is set, so every webhook gets 503",
            "set STRIPE_WEBHOOK_SECRET to the endpoint's secret",
        )
        .or(
            last.is_none(),
            Level::Warn,
            "no webhook has come lately",
            "add an endpoint in Stripe for https://YOUR-HOST/webhooks/stripe",
        )
        .or(
            webhooks.thin > 0,
            Level::Warn,
            format!("{} recent events were thin, and had no effect", webhooks.thin),
            "give the endpoint the snapshot payload style",
        )
}

async fn stripe_api(app: &App, book: &Book, probe: bool) -> Finding {
    let finding = Finding::ok("stripe_api", "a key is set");
    let Some(api) = app.stripe.as_ref().map(|api| api.without_retries()) else {
        return finding.or(
            true,
            Level::Off,
            "no key is set, so lost webhooks are not caught up on",
            "set STRIPE_SECRET_KEY to a restricted key that can read",
        );
    };
    let mut listings = vec![
        Listing::Subscriptions { customer: None, test_clock: None },
        Listing::Customers { test_clock: None },
        Listing::Events { since_unix: app.store.now().unix(), types: Vec::new() },
        Listing::CheckoutSessions { customer: None },
    ];
    if compare::sells_summaries_and_purchases(book).1 {
        listings
            .extend([Listing::Refunds { payment_intent: None }, Listing::Disputes { payment_intent: None }]);
    }
    let answers = join_all(listings.iter().filter(|_| probe).map(|listing| api.page(listing, None))).await;
    let finding =
        if probe { Finding::ok("stripe_api", "the key can read all that is needed") } else { finding };
    answers.into_iter().filter_map(Result::err).fold(finding, |finding, error| match error {
        ApiError::Unsupported { .. } => {
            finding.or(true, Level::Warn, error.to_string(), "check STRIPE_API_BASE")
        }
        ApiError::MissingPermission { .. } => finding.or(
            true,
            Level::Fail,
            error.to_string(),
            "give the restricted key that permission in Stripe",
        ),
        _ => finding.or(
            true,
            Level::Fail,
            error.to_string(),
            "check STRIPE_SECRET_KEY, and that this node can reach Stripe",
        ),
    })
}

async fn target(app: &App, book: &Book, name: &str, backlogs: &[Backlog], probe: bool) -> Finding {
    let destination = app.destinations.iter().find(|destination| destination.name == name);
    let backlog = backlogs.iter().find(|backlog| backlog.target == name).cloned().unwrap_or_default();
    let mut finding = Finding::ok(
        name,
        format!(
            "{}; {} pending",
            destination.map_or("set up on another node", |d| &d.address),
            backlog.pending
        ),
    );
    if let Some(destination) = destination.filter(|_| probe) {
        let roles = destination.roles(book);
        if let Err(error) = destination.target.probe(&roles).await {
            finding = finding.or(true, Level::Fail, error, "mend that; the outbox then catches up by itself");
        }
        let idle = roles.is_empty()
            && matches!(destination.kind, Some(grantbook_core::event::TargetKind::Roles { .. }));
        finding = finding.or(
            idle,
            Level::Warn,
            "no feature is mapped to a role",
            "give a feature a `role` in the catalog, or set KEYCLOAK_MEMBER_ROLE",
        );
    }
    let cause = backlog.last_error.as_ref().map(|error| format!(": {error}")).unwrap_or_default();
    let unstick = match (destination, &backlog.last_error) {
        (_, Some(_)) => "mend the cause; `grantbook outbox list --status pending` shows each row".to_owned(),
        (None, None) => format!(
            "run a node or `grantbook worker` with its settings; or if it is gone for good, `grantbook outbox remove-target {name}`"
        ),
        (Some(_), None) => "check that a worker is running".to_owned(),
    };
    finding
        .or(
            backlog.failed > 0,
            Level::Fail,
            format!("{} rows have failed{cause}", backlog.failed),
            format!("mend the cause, then `grantbook outbox retry --target {name}`"),
        )
        .or(
            backlog.oldest_seconds > STUCK_SECONDS,
            Level::Warn,
            format!(
                "{} rows are waiting, the oldest for {} s{cause}",
                backlog.pending, backlog.oldest_seconds
            ),
            unstick,
        )
}

fn settings(app: &App, book: &Book, webhooks: &Webhooks, livemode: bool) -> Vec<Finding> {
    let catalog = inspect::subject::catalog(book);
    let unseen = |kind: &&str| !webhooks.types.iter().any(|seen| seen == kind);
    let vital =
        ["customer.subscription.created", "customer.subscription.updated", "customer.subscription.deleted"];
    let judged = webhooks.processed >= WEBHOOKS_TO_JUDGE_BY && !vital.iter().all(unseen);
    let missing: Vec<&str> = vital.into_iter().filter(|kind| judged && unseen(kind)).collect();
    let types = Finding::ok(
        "event_types",
        format!("the endpoint should be sent {} types; these have not come lately", EVENT_TYPES.len()),
    )
    .or(
        !missing.is_empty(),
        Level::Warn,
        format!("no {} is among the recent webhooks", missing.join(" or ")),
        "check that the endpoint in Stripe is sent every type listed here",
    );
    vec![
        Finding::ok("secrets", "the credentials from the environment are set")
            .or(app.weak_token, Level::Warn, "a credential from the environment is shorter than 24 characters", "make a new one with `openssl rand -hex 32`")
            .or(app.admin.is_none(), Level::Off, "GRANTBOOK_ADMIN_TOKEN is not set", "keep a named operator's credential safe, or set it"),
        Finding::ok("mode", if livemode { "live" } else { "test" }).or(
            webhooks.foreign > 0,
            if webhooks.processed == 0 { Level::Fail } else { Level::Warn },
            format!("{} recent events were of the other mode or another Connect account, and had no effect", webhooks.foreign),
            "check that STRIPE_LIVEMODE and STRIPE_ACCOUNT match the endpoint; each mode needs its own database",
        ),
        Finding::ok("catalog", format!("{} features, {} plans", catalog.features.len(), catalog.plans.len())).or(
            catalog.source.is_empty(),
            Level::Fail,
            "no catalog has been applied, so nobody has access",
            "draft one with `grantbook catalog init`, then `grantbook catalog apply FILE`",
        ),
        Finding { examples: EVENT_TYPES.iter().copied().filter(unseen).map(Id::from).collect(), ..types },
    ]
}

fn data(
    found: &Attention,
    webhooks: &Webhooks,
    last_run: Option<LastRun>,
    has_key: bool,
    now: Timestamp,
) -> Vec<Finding> {
    let prices = Tally {
        count: found.unknown_prices.len() as u64,
        examples: found.unknown_prices.keys().take(20).cloned().collect(),
    };
    let failed = Tally { count: webhooks.failed, examples: webhooks.failed_examples.clone() };
    let fetch = if has_key {
        "they are fetched by themselves; `grantbook reconcile --apply` does it now"
    } else {
        "set STRIPE_SECRET_KEY, so that they are fetched"
    };
    let (remaining, at) = last_run.as_ref().map_or((0, now), |last| (last.remaining, last.at));
    vec![
        Finding::counted(
            "failed_events",
            &failed,
            Level::Fail,
            "events that could not be read",
            "upgrade grantbook and run `grantbook rebuild`; until then, `grantbook reconcile --apply` fetches their objects",
        ),
        Finding::counted(
            "unknown_prices",
            &prices,
            Level::Warn,
            "prices that sell no plan",
            "list each under a plan's `stripe`, then `grantbook catalog apply FILE`",
        ),
        Finding::counted(
            "unlinked_customers",
            &found.unlinked,
            Level::Warn,
            "paying customers that name no subject",
            "`grantbook link SUBJECT CUSTOMER --reason ...`, or set the subject's metadata key in Stripe",
        ),
        Finding::counted(
            "unknown_purchases",
            &found.unknown_purchases,
            Level::Warn,
            "purchases that name no plan",
            fetch,
        ),
        Finding::counted(
            "unsettled",
            &found.unsettled,
            Level::Warn,
            "subscriptions that are ambiguous, truncated or overdue for renewal",
            fetch,
        ),
        Finding::counted(
            "reversed_payments",
            &found.reversed,
            Level::Warn,
            "subscribers with a refunded or disputed payment",
            "cancel or block if they should lose access; or set `subscription_refund` and `subscription_dispute` under [policy]",
        ),
        Finding::ok("drift", format!("the reconcile at {at} left no difference"))
            .or(
                remaining > 0,
                Level::Warn,
                format!("the reconcile at {at} left {remaining} differences"),
                "`grantbook reconcile` shows them, and --apply mends them",
            )
            .or(
                last_run.is_none(),
                if has_key { Level::Warn } else { Level::Off },
                "everything has never been reconciled",
                "run `grantbook reconcile`; with --apply it backfills from Stripe",
            ),
    ]
}
