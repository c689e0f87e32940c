//! Counts calls: against a meter, and against a key's rate limit.

use super::{
    BATCH_MAX, Decided, Refusal, Tx, admin, check_count, check_id, check_ids, feature, in_entry, invalid,
    mention, reason,
};
use crate::access::Lens;
use crate::api::{
    Code, Consume, Consumed, Correction, Named, NewCredits, RateLimit, Recorded, Ruling, UsageBatch, Verdict,
    Verify,
};
use crate::event::{OverageReport, Threshold, Usage};
use crate::usage::Balance;
use crate::value::NUMBER_MAX;
use crate::{Action, Book, Digest, Id, Timestamp, Value};

pub const RATE_WINDOW_SECONDS: i64 = 60;
/// A reporter's clock may run this far ahead.
const CLOCK_LEEWAY_SECONDS: i64 = 300;
/// What `Retry-After` says of a meter that never resets: a purchase may refill it at any time.
const RETRY_AFTER_NEVER_SECONDS: u64 = 3600;

/// A verdict from memory, and what the writer must still count before it stands.
pub struct Screened {
    pub verdict: Verdict,
    pub metered: bool,
    pub rate_limited: bool,
}

/// Settles a verification as far as memory can.
pub fn screen(lens: Lens<'_>, sha256: &Digest, request: &Verify) -> Decided<Screened> {
    request.feature.as_ref().map(|name| feature(lens.book, name)).transpose()?;
    check_ids("resource", &request.resource)?;
    check_ids("endpoint", &request.endpoint)?;
    if request.cost.is_some_and(|cost| cost > NUMBER_MAX) {
        return invalid(format!("`cost` must be at most {NUMBER_MAX}"));
    }
    let (verdict, key) = lens.authorize(sha256, request);
    let rate_limited = verdict.valid && key.is_some_and(|key| rate_limit(lens.book, &key.id).is_some());
    Ok(Screened { metered: verdict.valid && lens.meter_of(request).is_some(), rate_limited, verdict })
}

/// Verifies a key and counts the call. `calls` is how many the key has made in this window.
pub fn verify(tx: &mut Tx<'_>, sha256: &Digest, request: &Verify, calls: &mut u32) -> Decided<Verdict> {
    let mut verdict = screen(tx.lens(), sha256, request)?.verdict;
    let (true, Some(subject), Some(key_id)) =
        (verdict.valid, verdict.subject_id.clone(), verdict.key_id.clone())
    else {
        return Ok(verdict);
    };
    let limit = rate_limit(tx.book, &key_id);
    let reset_seconds = (RATE_WINDOW_SECONDS - tx.now.unix().rem_euclid(RATE_WINDOW_SECONDS)) as u32;
    if limit.is_some_and(|limit| *calls >= limit) {
        verdict.refuse(Code::RateLimited);
        verdict.retry_after_seconds = Some(reset_seconds.into());
    }
    if let Some(meter) = tx.lens().meter_of(request) {
        let cost = if verdict.valid { request.cost.unwrap_or(1) } else { 0 };
        let taken = take(tx, &subject, meter, cost, |usage| {
            (usage.key_id, usage.endpoint, usage.resource) =
                (Some(key_id), request.endpoint.clone(), request.resource.clone());
        })?;
        (verdict.remaining, verdict.resets_at) = (taken.remaining, taken.resets_at);
        if !taken.allowed {
            verdict.refuse(taken.code);
            let wait = |resets_at: Timestamp| (resets_at.unix() - tx.now.unix()).max(1).unsigned_abs();
            verdict.retry_after_seconds = Some(taken.resets_at.map_or(RETRY_AFTER_NEVER_SECONDS, wait));
        }
    }
    *calls += u32::from(verdict.valid && limit.is_some());
    verdict.rate_limit =
        limit.map(|limit| RateLimit { limit, remaining: limit.saturating_sub(*calls), reset_seconds });
    Ok(verdict)
}

pub fn consume(tx: &mut Tx<'_>, subject: &Id, request: &Consume) -> Decided<Consumed> {
    let meter = meter(tx.book, &request.feature)?;
    check_amount(request.amount)?;
    let Consume { key_id, endpoint, resource, cost_micros, latency_ms, .. } = request.clone();
    check_details([&key_id, &endpoint, &resource], cost_micros)?;
    take(tx, subject, meter, request.amount, |usage| {
        (usage.key_id, usage.endpoint, usage.resource) = (key_id, endpoint, resource);
        (usage.cost_micros, usage.latency_ms) = (cost_micros, latency_ms);
    })
}

pub fn record(tx: &mut Tx<'_>, request: &UsageBatch) -> Decided<Recorded> {
    check_count("records", request.records.len(), BATCH_MAX)?;
    for (index, record) in request.records.iter().cloned().enumerate() {
        let mut one = || {
            check_id("subject_id", &record.subject_id)?;
            check_amount(record.amount)?;
            check_details([&record.key_id, &record.endpoint, &record.resource], record.cost_micros)?;
            let mut draw = draw_at(tx, &record.subject_id, &record.feature, record.amount as i64, record.at)?;
            let usage = &mut draw.usage;
            (usage.key_id, usage.endpoint) = (record.key_id.clone(), record.endpoint.clone());
            (usage.resource, usage.cost_micros, usage.latency_ms) =
                (record.resource.clone(), record.cost_micros, record.latency_ms);
            draw.log(tx, Action::UsageRecorded);
            Ok(())
        };
        one().map_err(in_entry("records", index))?;
    }
    Ok(Recorded { recorded: request.records.len() as u64 })
}

pub fn correct(tx: &mut Tx<'_>, subject: &Id, request: &Correction) -> Decided<Recorded> {
    check_amount(request.amount.unsigned_abs())?;
    let mut draw = draw_at(tx, subject, &request.feature, request.amount, request.at)?;
    draw.usage.reason = Some(reason(&request.reason)?);
    let payer = draw.payer.clone();
    draw.log(tx, Action::UsageCorrected);
    tx.touch(&payer);
    Ok(Recorded { recorded: 1 })
}

pub fn grant_credits(tx: &mut Tx<'_>, subject: &Id, request: &NewCredits) -> Decided<Named> {
    meter(tx.book, &request.feature)?;
    check_amount(request.amount)?;
    let (value, ends_at) = (Some(Value::Number(request.amount)), request.expires_at);
    let ruling = Ruling { value, ends_at, ..Ruling::feature(&request.feature, &request.reason) };
    admin::rule(tx, subject, "credits_", &ruling, Action::CreditsGranted)
}

/// Queues for Stripe whatever overage of one period has not been queued yet.
pub fn report_overage(tx: &mut Tx<'_>, subject: &Id, feature: &Id, period_start: Timestamp) {
    let bucket = tx
        .lens()
        .meter(subject, feature)
        .and_then(|meter| meter.buckets.iter().find(|b| b.period.start == period_start));
    let Some((timestamp, Some(billing))) = bucket.map(|bucket| (bucket.last_at, bucket.billing.clone()))
    else {
        return;
    };
    if billing.billable > billing.reported {
        // Not drawn at random: a log that was restored from before this report makes it again under the same
        // id, which Stripe then knows for a repeat.
        let place =
            format!("{}\n{subject}\n{feature}\n{period_start}\n{}", billing.customer, billing.reported);
        let report = OverageReport {
            id: format!("gb_overage_{}", &Digest::of(place).to_string()[..32]).into(),
            feature: feature.clone(),
            period_start,
            amount: billing.billable - billing.reported,
            customer: billing.customer,
            event_name: billing.event_name,
            timestamp,
        };
        tx.append(subject, Action::OverageReported(report));
    }
}

pub fn acknowledge_overage(tx: &mut Tx<'_>, id: &Id, why: &str) -> Decided<Named> {
    let pending = tx
        .book
        .reports
        .get(id)
        .ok_or_else(|| Refusal::NotFound("no unacknowledged report has this id".into()))?;
    tx.append(&pending.subject.clone(), Action::OverageAcknowledged(mention(id, why)?));
    Ok(Named { id: id.clone() })
}

/// A use of a meter that is worked out and not yet logged.
struct Draw {
    payer: Id,
    usage: Usage,
    thresholds: Vec<Threshold>,
    /// Whether it takes the last of the meter, which the edge must hear of at once.
    exhausts: bool,
}

impl Draw {
    fn new(book: &Book, subject: &Id, meter: usize, balance: &Balance<'_>, amount: i64) -> Decided<Self> {
        let mut usage = balance.draw(amount).ok_or_else(|| {
            Refusal::Invalid(format!(
                "the period's total is {}, and must stay from 0 to {NUMBER_MAX}",
                balance.used()
            ))
        })?;
        usage.member = (balance.payer != *subject).then(|| subject.clone());
        let (used, limit) = (balance.used().saturating_add_signed(amount), balance.allowance().unwrap_or(0));
        let crossed = balance.bucket.map_or(0, |bucket| bucket.threshold_percent);
        let reached =
            |percent: u16| limit > 0 && u128::from(used) * 100 >= u128::from(limit) * u128::from(percent);
        let thresholds = (book.catalog().features[meter].thresholds.iter())
            .filter(|&&percent| percent > crossed && reached(percent))
            .map(|&percent| Threshold {
                feature: usage.feature.clone(),
                percent,
                used,
                limit,
                period: usage.period,
            })
            .collect();
        let exhausts = balance.covers(1) && !balance.covers(amount.max(0).unsigned_abs() + 1);
        Ok(Self { payer: balance.payer.clone(), usage, thresholds, exhausts })
    }

    fn log(self, tx: &mut Tx<'_>, action: fn(Box<Usage>) -> Action) {
        tx.append(&self.payer, action(Box::new(self.usage)));
        self.thresholds
            .into_iter()
            .for_each(|threshold| tx.append(&self.payer, Action::ThresholdCrossed(threshold)));
        if self.exhausts {
            tx.touch(&self.payer);
        }
    }
}

/// Takes all of `amount` or none.
fn take(
    tx: &mut Tx<'_>,
    subject: &Id,
    meter: usize,
    amount: u64,
    describe: impl FnOnce(&mut Usage),
) -> Decided<Consumed> {
    let balance = tx.lens().balance(subject, meter);
    let code = match balance.held.code() {
        Code::Ok if !balance.covers(amount) => Code::QuotaExceeded,
        code => code,
    };
    let taken = if code == Code::Ok { amount } else { 0 };
    let remaining = balance.remaining().map(|remaining| remaining.saturating_sub(taken));
    let consumed = Consumed { allowed: code == Code::Ok, code, remaining, resets_at: balance.resets_at() };
    if taken > 0 {
        let mut draw = Draw::new(tx.book, subject, meter, &balance, taken as i64)?;
        describe(&mut draw.usage);
        draw.log(tx, Action::UsageRecorded);
    }
    Ok(consumed)
}

/// Works out usage at another time, in that time's period and by that time's plan.
fn draw_at(tx: &Tx<'_>, subject: &Id, name: &Id, amount: i64, at: Option<Timestamp>) -> Decided<Draw> {
    let (meter, at) = (meter(tx.book, name)?, at.unwrap_or(tx.now));
    if at > tx.now.plus(CLOCK_LEEWAY_SECONDS) || at.unix() < 0 {
        return invalid(format!("`at` must be between 1970 and now, which is {}", tx.now));
    }
    let mut balance = tx.lens().balance(subject, meter);
    if at < tx.now {
        // Within the running period the larger allowance counts: the total has grown under both plans, and a
        // late report must not become overage for having been late.
        let then = tx.book.at(at).balance(subject, meter);
        if at < balance.period.start || then.held.value > balance.held.value {
            balance = then;
        }
    }
    let mut draw = Draw::new(tx.book, subject, meter, &balance, amount)?;
    draw.usage.at = Some(at).filter(|&at| at < tx.now);
    Ok(draw)
}

fn rate_limit(book: &Book, key_id: &Id) -> Option<u32> {
    book.keys.get(key_id)?.rate_limit_per_min.or(book.catalog().rate_limit_per_min)
}

fn meter(book: &Book, name: &Id) -> Decided<usize> {
    let meter = feature(book, name)?;
    if book.catalog().is_meter(meter) { Ok(meter) } else { invalid(format!("`{name}` is not a meter")) }
}

fn check_amount(amount: u64) -> Decided<()> {
    if (1..=NUMBER_MAX).contains(&amount) {
        Ok(())
    } else {
        invalid(format!("`amount` must be from 1 to {NUMBER_MAX}"))
    }
}

fn check_details(texts: [&Option<Id>; 3], cost_micros: Option<u64>) -> Decided<()> {
    ["key_id", "endpoint", "resource"]
        .into_iter()
        .zip(texts)
        .try_for_each(|(field, text)| check_ids(field, text))?;
    if cost_micros > Some(NUMBER_MAX) {
        invalid(format!("`cost_micros` must be at most {NUMBER_MAX}"))
    } else {
        Ok(())
    }
}
