//! Keys that exist elsewhere, from CSV or JSON Lines. The whole file is checked before any is sent.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use grantbook_core::engine::is_valid_id;
use grantbook_core::{Digest, Timestamp};
use serde::Deserialize;
use serde_json::{Value, json};

use super::table::{Cells, Format, fail_on};
use super::{Input, at_line, cells};
use crate::cli::names::{Names, warn_of_some};
use crate::cli::output::{Answer, clean, count, fill, note};
use crate::cli::progress::Progress;
use crate::cli::time::now;

const FORMAT: Format = Format {
    columns: &[
        ("subject_id", &["subject", "user_id"]),
        ("sha256", &["key_sha256", "key_hash", "hash"]),
        ("name", &[]),
        ("last4", &[]),
        ("created_at", &[]),
        ("expires_at", &[]),
        ("rate_limit_per_min", &[]),
        ("features", &[]),
    ],
    is_value: |cell| cells::digest(cell).is_some(),
};
/// With every field but `features` at its longest, this many still fit in a body.
const BATCH_KEYS: usize = 500;

/// Keys as the server takes them, each with its line.
#[derive(Default)]
pub struct Keys {
    name: String,
    keys: Vec<(usize, Value)>,
    by_digest: HashMap<String, usize>,
}

impl Keys {
    pub fn read(input: Input, ignore: &[String], exact: bool) -> Result<Self> {
        let mut keys = Self { name: input.name.clone(), ..Self::default() };
        let read = FORMAT.read(input, ignore, |line, cells| keys.add(line, cells, exact));
        read.with_context(|| format!("nothing was imported from {}", keys.name))?;
        ensure!(!keys.keys.is_empty(), "{} holds no keys", keys.name);
        Ok(keys)
    }

    pub fn checked(self) -> Answer {
        let text = format!(
            "Read {} from {}, and sent nothing.",
            count(&self.keys.len().into(), "key"),
            clean(&self.name)
        );
        Answer::new(text, json!({"keys": self.keys.into_iter().map(|(_, key)| key).collect::<Value>()}))
    }

    pub async fn send(self, names: Names<'_>) -> Result<Answer> {
        let subjects = self.keys.iter().filter_map(|(line, key)| Some((*line, key["subject_id"].as_str()?)));
        fail_on(names.check_lines(subjects).await?)
            .with_context(|| format!("nothing was imported from {}", self.name))?;
        let progress = Progress::quiet();
        let mut imported = 0;
        let mut existing = 0;
        for batch in self.keys.chunks(BATCH_KEYS) {
            let body = json!({"keys": batch.iter().map(|(_, key)| key).collect::<Vec<_>>()});
            let answer = names.api.call("POST /v1/keys/import", &[], body).await;
            let answer = answer.map_err(|error| at_line(error, "keys", |index| Some(batch.get(index)?.0)));
            let answer = answer.with_context(|| match imported + existing {
                0 => format!("cannot import {}", self.name),
                done => format!(
                    "stopped after the first {done} keys of {}, which are safe to import again",
                    self.name
                ),
            })?;
            imported += answer["imported"].as_u64().unwrap_or(0);
            existing += answer["existing"].as_u64().unwrap_or(0);
            progress.report("importing keys", imported + existing, Some(self.keys.len() as u64));
        }
        if existing > 0 {
            note(
                "warning: a key that was here already is left as it is; `grantbook keys update` changes one",
            );
        }
        let has_expired =
            |key: &Value| Timestamp::deserialize(&key["expires_at"]).is_ok_and(|at| at <= now());
        let expired = self.keys.iter().filter(|(_, key)| has_expired(key));
        warn_of_some(expired.map(|(line, _)| format!("warning: the key on line {line} has expired")));
        let tally = json!({"imported": imported, "existing": existing});
        let text = format!(
            "Imported {}; {}",
            count(&tally["imported"], "key"),
            fill("{existing} here already.", &tally)
        );
        Ok(Answer::new(text, tally))
    }

    fn add(&mut self, line: usize, cells: Cells, exact: bool) -> Result<()> {
        let mut key = json!({});
        for (column, cell) in cells {
            if ["subject_id", "name", "last4"].contains(&column) || !cells::is_missing(&cell) {
                key[column] = value(column, &cell, exact)?;
            }
        }
        ensure!(key.get("subject_id").is_some(), "`subject_id` is empty");
        let digest = key["sha256"].as_str().context("`sha256` is empty")?;
        if let Some((earlier, same)) = self.by_digest.get(digest).map(|&index| &self.keys[index]) {
            ensure!(*same == key, "line {earlier} has the same `sha256`, with other details");
            return Ok(());
        }
        self.by_digest.insert(digest.to_owned(), self.keys.len());
        self.keys.push((line, key));
        Ok(())
    }
}

fn value(column: &str, cell: &str, exact: bool) -> Result<Value> {
    Ok(match column {
        "subject_id" => cells::id(column, cell, exact)?.into(),
        // The cell is never quoted in an error: it may be the key itself.
        "sha256" => {
            let digest = cells::digest(cell)
                .context("`sha256` must be the SHA-256 of the whole key, as 64 hex digits or in base64")?;
            ensure!(digest != Digest::of(""), "`sha256` is the SHA-256 of nothing");
            json!(digest)
        }
        "created_at" | "expires_at" => json!(cells::time(column, cell)?),
        "rate_limit_per_min" => {
            let limit =
                cell.strip_suffix(".0").unwrap_or(cell).parse::<u32>().ok().filter(|&limit| limit > 0);
            json!(limit.with_context(|| format!(
                "`{column}` is {cell:?}; write a whole number from 1 up, in digits alone"
            ))?)
        }
        "features" => {
            // PostgreSQL writes an array as {a,b}, JSON as ["a","b"], and Python as ['a', 'b'].
            let names = cell.trim_matches(['{', '}', '[', ']']).split([',', ';', '|']);
            let names: Vec<&str> = names.map(|name| name.trim().trim_matches(['"', '\''])).collect();
            ensure!(
                names.iter().all(|name| is_valid_id(name)),
                "`features` is {cell:?}; write names with commas between them, or leave it empty for all"
            );
            json!(names)
        }
        "last4" => {
            ensure!(
                cell.chars().count() == 4 || !cell.ends_with(".0"),
                "`last4` ends in `.0`, so it was saved as a number; export that column as text"
            );
            ensure!(
                cell.chars().count() == 4,
                "`last4` must be four characters; a spreadsheet may have dropped its zeros"
            );
            cells::id(column, cell, exact)?.into()
        }
        _ => cells::text(column, cell)?.into(),
    })
}
