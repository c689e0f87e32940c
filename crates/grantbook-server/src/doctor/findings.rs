//! Checks the settings and the data.

use grantbook_core::engine::catalog;
use grantbook_core::engine::entitlements::{Attention, Tally};
use grantbook_core::{Book, Timestamp};
use grantbook_store::query::Webhooks;

use super::{EXAMPLES_MAX, Finding, Level, endpoint, meters};
use crate::app::App;
use crate::last_reconcile::LastRun;

pub(super) fn settings(app: &App, book: &Book, webhooks: &Webhooks) -> Vec<Finding> {
    let catalog = catalog::info(book);
    vec![
        Finding::ok("secrets", "the credentials from the environment are set")
            .or(
                app.tokens().is_weak,
                Level::Warn,
                "a credential from the environment is shorter than 24 characters",
                "make a new one with `openssl rand -hex 32`",
            )
            .or(
                app.tokens().admin.is_none(),
                Level::Off,
                "GRANTBOOK_ADMIN_TOKEN is not set",
                "keep a named operator's credential safe, or set it",
            ),
        endpoint::mode(book, webhooks),
        Finding::ok("catalog", format!("{} features, {} plans", catalog.features.len(), catalog.plans.len()))
            .or(
                catalog.source.is_empty(),
                Level::Fail,
                "no catalog has been applied, so nobody has access",
                "draft one with `grantbook catalog init`, then `grantbook catalog apply FILE`",
            ),
    ]
}

pub(super) fn data(
    found: &Attention,
    webhooks: &Webhooks,
    last_run: Option<LastRun>,
    has_key: bool,
    now: Timestamp,
) -> Vec<Finding> {
    let prices = Tally {
        count: found.unknown_prices.len() as u64,
        examples: found.unknown_prices.keys().take(EXAMPLES_MAX).cloned().collect(),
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
            "if one was imported, import a correct copy or resend it from Stripe; otherwise upgrade grantbook and run `grantbook rebuild`. \
             Until then, `grantbook reconcile --apply` fetches their objects",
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
            "`grantbook link SUBJECT CUSTOMER --reason ...`, which `grantbook link --propose` drafts; or set the subject's metadata key in Stripe",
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
        Finding::counted(
            "paying_twice",
            &found.paying_twice,
            Level::Warn,
            "subjects with two ordinary subscriptions",
            "cancel and refund one in Stripe, since their plans do not add up; or if they should, make one an `addon`",
        ),
        meters::unbillable_overage(&found.unbillable_overage),
        meters::meter_errors(webhooks),
        Finding::ok("drift", format!("the reconcile at {at} left no difference"))
            .or(
                remaining > 0,
                Level::Warn,
                format!("the reconcile at {at} left {remaining} differences"),
                "`grantbook reconcile` shows them, and --apply repairs them",
            )
            .or(
                last_run.is_none(),
                if has_key { Level::Warn } else { Level::Off },
                "no full reconcile has run",
                "run `grantbook reconcile`; with --apply it backfills from Stripe",
            ),
    ]
}
