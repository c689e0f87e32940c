//! Adds usage to its period.

use thin_vec::ThinVec;

use super::Book;
use super::rows::{Billing, Bucket, Meter, Meters, PendingReport, Spent};
use crate::event::{OverageReport, Threshold, Usage};
use crate::{Event, Id, Timestamp};

impl Book {
    pub(super) fn reduce_usage(&mut self, payer: &Id, event: &Event, usage: &Usage) {
        if self.subjects.get(payer).is_none() {
            self.subject(payer);
        }
        let at = usage.at.unwrap_or(event.at);
        for (pack, amount) in &usage.credits {
            let spent = self.spent.edit(pack, || Spent { id: pack.clone(), meters: ThinVec::new() });
            draw(&mut spent.meters, &usage.feature, *amount);
        }
        let meter = self.meter(payer, &usage.feature);
        let mut lifted = meter.buckets.lift(|bucket| bucket.period.start >= usage.period.start);
        if lifted.last().is_none_or(|bucket| bucket.period.start != usage.period.start) {
            lifted.push(Bucket {
                period: usage.period,
                last_at: at,
                used: 0,
                credits: ThinVec::new(),
                overage: 0,
                rollover: usage.rollover.unsigned_abs(),
                threshold_percent: 0,
                billing: None,
            });
        }
        if let Some(bucket) = lifted.last_mut() {
            bucket.add(usage, at);
        }
        meter.buckets.lower(lifted);
        self.touch_bucket(payer, &usage.feature, usage.period.start);
    }

    pub(super) fn reduce_threshold(&mut self, payer: &Id, threshold: &Threshold) {
        self.edit_bucket(payer, &threshold.feature, threshold.period.start, |bucket| {
            bucket.threshold_percent = bucket.threshold_percent.max(threshold.percent);
        });
    }

    pub(super) fn reduce_report(&mut self, payer: &Id, queued_at: Timestamp, report: &OverageReport) {
        self.edit_bucket(payer, &report.feature, report.period_start, |bucket| {
            if let Some(billing) = &mut bucket.billing {
                billing.reported = billing.reported.saturating_add(report.amount);
            }
        });
        self.reports.put(PendingReport { subject: payer.clone(), report: report.clone(), queued_at });
    }

    fn edit_bucket(&mut self, payer: &Id, feature: &Id, start: Timestamp, edit: impl FnOnce(&mut Bucket)) {
        let buckets = &mut self.meter(payer, feature).buckets;
        let mut lifted = buckets.lift(|bucket| bucket.period.start >= start);
        lifted.last_mut().filter(|bucket| bucket.period.start == start).map(edit);
        buckets.lower(lifted);
        self.touch_bucket(payer, feature, start);
    }

    fn touch_bucket(&mut self, payer: &Id, feature: &Id, start: Timestamp) {
        if let Some(touched) = &mut self.touched {
            touched.buckets.push((payer.clone(), feature.clone(), start));
        }
    }

    fn meter(&mut self, payer: &Id, feature: &Id) -> &mut Meter {
        let meters =
            &mut self.meters.edit(payer, || Meters { id: payer.clone(), ..Meters::default() }).meters;
        let position = meters.iter().position(|meter| meter.feature == *feature).unwrap_or_else(|| {
            meters.reserve_exact(1);
            meters.push(Meter { feature: feature.clone(), ..Meter::default() });
            meters.len() - 1
        });
        &mut meters[position]
    }
}

impl Bucket {
    fn add(&mut self, usage: &Usage, at: Timestamp) {
        if at >= self.last_at {
            (self.last_at, self.period.end) = (at, usage.period.end);
        }
        self.used = self.used.saturating_add_signed(usage.amount);
        self.overage = self.overage.saturating_add_signed(usage.overage);
        usage.credits.iter().for_each(|(pack, amount)| draw(&mut self.credits, pack, *amount));
        if let Some((customer, event_name)) = usage.bill_to.clone() {
            let (billable, reported) =
                self.billing.as_ref().map_or((0, 0), |billing| (billing.billable, billing.reported));
            let billable = billable.saturating_add_signed(usage.overage);
            self.billing = Some(Box::new(Billing { customer, event_name, billable, reported }));
        }
    }
}

fn draw(drawn: &mut ThinVec<(Id, u64)>, name: &Id, amount: i64) {
    match drawn.iter_mut().find(|(other, _)| other == name) {
        Some((_, total)) => *total = total.saturating_add_signed(amount),
        None => drawn.push((name.clone(), amount.max(0).unsigned_abs())),
    }
}
