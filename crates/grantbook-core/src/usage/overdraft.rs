//! Use past a meter's limit that is taken from the next credits, under `overdraft = "repay"`.

use super::credits::OpenPack;
use super::state::{Bucket, Meter};
use crate::{Id, Lens, Period};

/// What one period owes, and the credits that cover it or a part of it.
pub(super) struct Overdraft {
    pub period: Period,
    pub owed: u64,
    pub covered_by: Vec<(Id, i64)>,
}

impl Lens<'_> {
    /// What each period owes, oldest first. The credits that cover it are taken out of `packs`, so that they cannot
    /// be spent before the repayment is logged.
    ///
    /// `current` is the running period, and how far its use is past its allowance.
    pub(super) fn overdrafts(
        self,
        payer: &str,
        feature: usize,
        meter: &Meter,
        current: (Period, u64),
        packs: &mut Vec<OpenPack<'_>>,
    ) -> Vec<Overdraft> {
        let overdrawn: Vec<&Bucket> = meter.buckets.iter().filter(|bucket| bucket.overdraft > 0).collect();
        let mut overdrafts = Vec::new();
        for bucket in overdrawn.into_iter().rev() {
            // An allowance that has risen since may cover it.
            let excess = if bucket.period.start == current.0.start {
                current.1
            } else {
                self.excess_at_the_end(payer, feature, bucket)
            };
            let owed = bucket.overdraft.min(excess);
            let mut rest = owed;
            let mut covered_by = Vec::new();
            for pack in packs.iter_mut() {
                let taken = pack.remaining.min(rest);
                pack.remaining -= taken;
                rest -= taken;
                covered_by.extend((taken > 0).then(|| (Id::clone(&pack.id), taken.cast_signed())));
            }
            overdrafts.extend((owed > 0).then_some(Overdraft { period: bucket.period, owed, covered_by }));
        }
        packs.retain(|pack| pack.remaining > 0);
        overdrafts
    }

    fn excess_at_the_end(self, payer: &str, feature: usize, bucket: &Bucket) -> u64 {
        let value = self.moved_to(bucket.period.end.plus(-1).min(self.now)).access(payer, feature).value;
        let allowance = value.map_or(0, |value| value.number().unwrap_or(u64::MAX));
        bucket.allowance_used().saturating_sub(allowance.saturating_add(bucket.rollover))
    }
}
