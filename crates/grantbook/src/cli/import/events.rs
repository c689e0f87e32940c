//! Saved Stripe events, sent in batches as they are read.

use std::io::BufReader;

use anyhow::{Context, Result, bail, ensure};
use grantbook_core::engine::BATCH_MAX;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::objects::{Object, Objects, newlines};
use super::{Input, at_line};
use crate::cli::client::Client;
use crate::cli::output::{Answer, count, fill, note, rows};
use crate::cli::progress::Progress;

/// The server's limit on a body, less the JSON around the events.
const BATCH_BYTES_MAX: usize = (2 << 20) - 64;
const FAILURES_SHOWN: usize = 50;
const OUTCOMES: [&str; 4] = ["processed", "ignored", "failed", "duplicates"];
const FAILED: usize = 2;

pub async fn import(input: Input, api: &Client) -> Result<Answer> {
    let name = input.name.clone();
    let mut sender = Sender {
        api,
        batch: Vec::new(),
        bytes: 0,
        tally: [0; 4],
        failures: Vec::new(),
        progress: Progress::quiet(),
    };
    let sent = sender.send_all(input).await;
    sender.failures.sort_by_key(|failure| failure["line"].as_u64());
    for failure in sender.failures.iter().take(FAILURES_SHOWN) {
        note(&fill("error: line {line}: {event_id} cannot be read: {reason}", failure));
    }
    let events: u64 = sender.tally.iter().sum();
    sent.with_context(|| match events {
        0 => format!("cannot import {name}"),
        _ => format!("stopped after the first {events} events of {name}, which are safe to import again"),
    })?;
    ensure!(events > 0, "{name} holds no events");

    let mut tally: Value = OUTCOMES.into_iter().zip(sender.tally).collect();
    let outcomes =
        fill("{processed} processed, {ignored} ignored, {failed} failed, {duplicates} here already.", &tally);
    let mut text = format!("Read {}: {outcomes}", count(&events.into(), "event"));
    if tally["ignored"] != 0 {
        text += "\n`grantbook stripe-events` says why an event was ignored.";
    }
    let failed = tally["failed"] != 0;
    if failed {
        text += "\nThose that failed were not stored. Correct them, and import the file again.";
    }
    tally["failures"] = sender.failures.into();
    Ok(Answer::new(text, tally).failed_if(failed))
}

/// As much as tells an event from a page of them.
#[derive(Deserialize)]
struct Shape<'a> {
    #[serde(default)]
    id: Value,
    #[serde(default, rename = "type")]
    kind: Value,
    #[serde(default)]
    object: Value,
    #[serde(default)]
    created: Value,
    #[serde(default)]
    has_more: Value,
    #[serde(borrow)]
    data: Option<&'a RawValue>,
}

struct Sender<'a> {
    api: &'a Client,
    batch: Vec<Object>,
    bytes: usize,
    tally: [u64; 4],
    /// The first thousand, each with its line.
    failures: Vec<Value>,
    progress: Progress,
}

impl Sender<'_> {
    async fn send_all(&mut self, input: Input) -> Result<()> {
        let mut objects = Objects::new(BufReader::with_capacity(1 << 16, input));
        let mut more_pages = false;
        while let Some(Object { line, text }) = objects.next()? {
            let shape = shape(&text, line)?;
            let page = shape.data.filter(|_| shape.id.is_null());
            let Some(events) = page.and_then(|page| serde_json::from_str::<Vec<&RawValue>>(page.get()).ok())
            else {
                self.add(&text, line).await?;
                continue;
            };
            let mut line = line;
            let mut counted = 0;
            for event in events {
                let start = event.get().as_ptr().addr() - text.as_ptr().addr();
                line += newlines(&text.as_bytes()[counted..start]);
                counted = start;
                self.add(event.get(), line).await?;
            }
            more_pages = shape.has_more == true;
        }
        self.flush().await?;
        if more_pages {
            note("warning: the last page says `has_more`, so Stripe has events that are not in this file");
        }
        Ok(())
    }

    async fn add(&mut self, text: &str, line: usize) -> Result<()> {
        let Shape { id, kind, object, created, .. } = shape(text, line)?;
        // A price has an `id` and a `type` too, and the log keeps whatever it is given.
        if let Some(object) = object.as_str().filter(|object| !object.ends_with("event")) {
            bail!(
                "line {line}: this is a Stripe {object:?} object, not an event; `grantbook reconcile --apply` fetches objects"
            );
        }
        ensure!(
            id.is_string() && kind.is_string(),
            "line {line}: this is not a Stripe event: it needs an `id` and a `type`"
        );
        // A warehouse's copy can hold milliseconds or text.
        if created.as_u64().is_none_or(|unix| unix >= 10_000_000_000) && object != "v2.core.event" {
            let reason = format!("`created` is {created}, not the Unix seconds that Stripe writes");
            self.tally[FAILED] += 1;
            if self.failures.len() < BATCH_MAX {
                self.failures.push(json!({"line": line, "event_id": id, "reason": reason}));
            }
            return Ok(());
        }
        ensure!(text.len() < BATCH_BYTES_MAX, "line {line}: this event is larger than 2 MiB");
        if self.batch.len() == BATCH_MAX || self.bytes + text.len() >= BATCH_BYTES_MAX {
            self.flush().await?;
        }
        self.bytes += text.len() + 1;
        self.batch.push(Object { line, text: text.to_owned() });
        Ok(())
    }

    async fn flush(&mut self) -> Result<()> {
        let batch = std::mem::take(&mut self.batch);
        if batch.is_empty() {
            return Ok(());
        }
        let events: Vec<&str> = batch.iter().map(|event| event.text.as_str()).collect();
        let answer = self
            .api
            .post_bytes("/v1/stripe/events", format!(r#"{{"events":[{}]}}"#, events.join(",")), None)
            .await;
        let answer =
            answer.map_err(|error| at_line(error, "events", |index| Some(batch.get(index)?.line)))?;
        for (total, outcome) in self.tally.iter_mut().zip(OUTCOMES) {
            *total += answer[outcome].as_u64().unwrap_or(0);
        }
        for failure in rows(&answer["failures"]).iter().take(BATCH_MAX - self.failures.len()) {
            let line = failure["index"].as_u64().and_then(|index| Some(batch.get(index as usize)?.line));
            self.failures
                .push(json!({"line": line, "event_id": failure["event_id"], "reason": failure["reason"]}));
        }
        self.bytes = 0;
        self.progress.report("importing events", self.tally.iter().sum(), None);
        Ok(())
    }
}

fn shape(text: &str, line: usize) -> Result<Shape<'_>> {
    serde_json::from_str(text).with_context(|| format!("line {line}: this is not a Stripe event"))
}
