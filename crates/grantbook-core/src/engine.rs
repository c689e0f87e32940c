//! What grantbook's other crates need of this one. It is no part of the public interface, and changes without notice.

pub use crate::book::replica::{replica_event, replica_parts};
pub use crate::book::snapshot::{Assembler, CHECKPOINT_VERSION, Part, RULES_VERSION, parts};
pub use crate::book::tables::{Changes, Touched, take_changes, track};
pub use crate::book::tx::{Logged, Tx};
pub use crate::book::work::size;
pub use crate::id::{ID_BYTES_MAX, UNLINKED_PREFIX, is_valid_id};
pub use crate::length::{Length, minutes_or_months, parse_duration_seconds};
pub use crate::log::export::{ExportHeader, next_row};
pub use crate::log::row::{LOG_FORMAT, LogRow};
pub use crate::refusal::{BATCH_MAX, Decided, Refusal, check_id};
pub use crate::text::{decode_text, first_lookalike, is_reformatted_number, lookalike, suggest};

pub mod billing {
    pub use crate::billing::buying::check_purchase;
    pub use crate::billing::compare::{apply_and_describe, is_charge_wanted, is_payment_joined};
    pub use crate::billing::customers::{buying_customers, own_customers, pays_for_another};
    pub use crate::billing::decide::{
        PROCESSED, Payload, append, append_unless_repeat, is_repeat, link, outcome, start, unlink,
    };
    pub use crate::billing::links::{check_link, is_stripe_object, linked_subject, looks_linkable};
    pub use crate::billing::payload::damage::false_stamp;
    pub use crate::billing::payload::prune::redact;
    pub use crate::billing::payload::{EVENT_TYPES, Reading};
    pub use crate::billing::read::{
        SubscriptionRow, awaits_upgrade, customers_with_entitlements, mode, paid_without_line_items,
        running_subscriptions,
    };
    pub use crate::billing::related::{customers_of, related_ids, subjects_mentioned};
    pub use crate::billing::status::{Bought, last_bought, newest_snapshot};
    pub use crate::billing::warnings::{Fetch, fetches};
}

pub mod catalog {
    pub use crate::catalog::changes::{PoolChange, pool_changes};
    pub use crate::catalog::decide::apply;
    pub use crate::catalog::links::{fill_link, links_for};
    pub use crate::catalog::offer::{account_plans, bills_overage, brand, plan, plans, sells};
    pub use crate::catalog::read::{
        CatalogInfo, CatalogStatus, billed_event_names, feature, features, info, is_meter, sells_purchases,
        sells_summaries, status,
    };
    pub use crate::catalog::warnings::{CatalogWarning, warnings};
    pub use crate::catalog::{Brand, can_name_a_price};
}

pub mod credentials {
    pub use crate::credentials::account::{issue_account_link, open_account};
    pub use crate::credentials::decide::{
        ADMIN_NAME, SERVICE_NAME, SESSION_SECONDS, create, end, end_lapsed, open_session, open_view,
    };
    pub use crate::credentials::read::{ACCOUNT_ACTOR, authenticate, can_see, lapsed, list, page};
    pub use crate::credentials::state::{ActiveCredential, CredentialKind};
}

pub mod entitlements {
    pub use crate::entitlements::attention::{Attention, Tally, attention};
    pub use crate::entitlements::cache::CachedBook;
    pub use crate::entitlements::decide::{block, end_block, end_grant, grant};
    pub use crate::entitlements::history::history_after;
    pub use crate::entitlements::impact::{Impact, impact, is_mass_revoke};
    pub use crate::entitlements::inputs::{ReplayInputs, replay_inputs};
    pub use crate::entitlements::read::list;
}

pub mod keys {
    pub use crate::keys::decide::{claim, import, issue, revoke, rotate, set_group, update};
    pub use crate::keys::read::{find, groups, is_of_a_former_membership, list, many_key_ids, owner};
    pub use crate::keys::verify::{Bearer, RATE_WINDOW_SECONDS, Screened, screen, verify};
}

pub mod overview {
    pub use crate::overview::brief::{SubjectBrief, SubjectFilter, brief, matching};
    pub use crate::overview::effect::{SubjectState, subject_state};
    pub use crate::overview::lists::{ListPage, Listed, list_caps, list_credits};
    pub use crate::overview::totals::{Overview, overview};
    pub use crate::usage::caps::list::list_plan_caps;
    pub use crate::usage::overview::{MeterTotals, meter_totals};
}

pub mod subjects {
    pub use crate::subjects::account::{AccountView, account};
    pub use crate::subjects::decide::{erased, set_profile};
    pub use crate::subjects::names::{is_known, is_leftover, namesake, nearest, subjects_behind};
    pub use crate::subjects::read::{SubjectDetail, count, detail, exists, owners_of};
}

pub mod sync {
    pub use crate::sync::decide::{remove_target, set_target};
    pub use crate::sync::desired::{Desired, managed_roles};
    pub use crate::sync::messages::{Message, STRIPE_METER_TARGET, messages, pending_reports};
    pub use crate::sync::read::{rebuilt_seq, sweep_seq, targets};
    pub use crate::sync::rows::{
        Projected, ProjectedKey, SubjectRow, desired, project, project_for_commit, project_keys,
    };
    pub use crate::sync::sweep::{SweepCursor, SweptState, sweep};
}

pub mod teams {
    pub use crate::teams::allowlist::{admit, allow, allowlist, disallow};
    pub use crate::teams::decide::{Manager, remove_member, set_member};
    pub use crate::teams::read::{customer_of, is_organisation, member_count, members, organisation};
    pub use crate::teams::seats::{member_ids, membership};
}

pub mod upgrade {
    pub use crate::upgrade::{StoredFeature, SubjectUpgrade, compare};
}

pub mod usage {
    pub use crate::usage::allocations::decide::{allocate, allocation_holder, deallocate};
    pub use crate::usage::backtest::api::Backtest;
    pub use crate::usage::backtest::replay::BacktestReplay;
    pub use crate::usage::batch::{advance_batch, is_batch_queued, record, stalled_batches};
    pub use crate::usage::caps::decide::{
        CapHolder, remove_cap, remove_overage_max, set_cap, set_overage_max,
    };
    pub use crate::usage::decide::{consume, correct, grant_credits};
    pub use crate::usage::ids::{batch_ids, logged_ids, record_once};
    pub use crate::usage::overage::{
        acknowledge_overage, is_of_a_last_period, is_report_pending, report_overage,
    };
    pub use crate::usage::read::{UsageRow, bucket, buckets, meters, meters_of_key};
    pub use crate::usage::reservations::decide::{
        due_reservations, expire_reservation, is_settleable, reservation_payer, reservation_position,
        reserve, settle, settled_before,
    };
    pub use crate::usage::state::PastUsage;
}
