//! Rate windows. A batch appends one row with the new counts of its keys, which is far cheaper than updating a
//! row for each. A writer first reads the rows up to the head that its batch follows, so counts are exact.

use std::collections::HashMap;

use grantbook_core::Id;
use grantbook_core::engine::keys::RATE_WINDOW_SECONDS;
use sqlx::Row as _;

use crate::Result;
use crate::db::{Conn, Steps, column};

const WINDOW_US: i64 = RATE_WINDOW_SECONDS * 1_000_000;

/// Each key's calls in the current minute, as committed.
#[derive(Default)]
pub(super) struct Windows {
    start_us: i64,
    /// Every batch up to this time is in `calls`.
    read_to_us: i64,
    calls: HashMap<Id, u32>,
}

impl Windows {
    /// Whether it holds the minute of `clock_us`, up to the batch of `last_clock_us`.
    fn is_current(&self, clock_us: i64, last_clock_us: i64) -> bool {
        self.start_us == start_of(clock_us) && self.read_to_us >= last_clock_us
    }

    /// Reads what it lacks of that.
    pub async fn catch_up(&mut self, conn: &mut Conn, clock_us: i64, last_clock_us: i64) -> Result<()> {
        let start_us = start_of(clock_us);
        if start_us != self.start_us {
            *self = Self { start_us, read_to_us: start_us - 1, calls: HashMap::new() };
        }
        if last_clock_us > self.read_to_us {
            let query = sqlx::query("SELECT * FROM grantbook.rate_counts($1, $2)");
            for row in conn.fetch(query.bind(self.read_to_us).bind(last_clock_us)).await? {
                self.calls.insert(row.try_get::<&str, _>(0)?.into(), row.try_get::<i64, _>(1)? as u32);
            }
            self.read_to_us = last_clock_us;
        }
        Ok(())
    }

    pub fn calls(&self, key: &Id) -> u32 {
        self.calls.get(key).copied().unwrap_or(0)
    }

    /// Those of a batch's `calls` that it raised.
    pub fn raised(&self, mut calls: HashMap<Id, u32>) -> HashMap<Id, u32> {
        calls.retain(|key, calls| self.calls(key) != *calls);
        calls
    }

    /// The batch must also move the head's clock, by which other nodes know to look.
    pub fn write(steps: &mut Steps, raised: &HashMap<Id, u32>, clock_us: i64) {
        if !raised.is_empty() {
            let rows: Vec<_> = raised.iter().collect();
            steps
                .call("add_rate_window")
                .bind(clock_us)
                .bind(column(&rows, |(key, _)| key.as_str()))
                .bind(column(&rows, |(_, calls)| i64::from(**calls)));
        }
    }

    /// Takes in a batch that is known to have followed that of `last_clock_us`. One whose fate is unknown is read back
    /// like any other node's.
    pub fn committed(&mut self, raised: HashMap<Id, u32>, clock_us: i64, last_clock_us: i64) {
        if self.is_current(clock_us, last_clock_us) {
            self.calls.extend(raised);
            self.read_to_us = clock_us;
        }
    }
}

fn start_of(clock_us: i64) -> i64 {
    clock_us - clock_us.rem_euclid(WINDOW_US)
}
