//! The log as it is stored and exported: rows in a hash chain, with their payloads beside them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::event::Data;
use crate::stripe::{Reading, read_event, read_fetched};
use crate::{Action, Digest, Event, Id, Timestamp};

/// The version of the rows, their chain and the export.
pub const LOG_FORMAT: u32 = 1;

/// One stored row. Every field but the payload is covered by `hash`, and the payload by its digest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LogRow {
    pub seq: u64,
    pub at: Timestamp,
    pub kind: Id,
    pub actor: Id,
    pub subject_id: Option<Id>,
    /// JSON, held as text because the chain covers its exact bytes.
    pub data: String,
    /// Of the payload as it was first stored. An erasure logs the digest of what replaced it.
    pub payload_sha256: Option<Digest>,
    pub hash: Digest,
    pub payload: Option<String>,
}

/// The first line of an export.
#[derive(Debug, Serialize, Deserialize)]
pub struct ExportHeader {
    pub grantbook_log: u32,
    /// How many rows follow, so that a file that was cut short is noticed.
    pub rows: u64,
    /// The newest catalog's, with which every Stripe payload is read.
    pub subject_key: Id,
}

/// Why an exported log could not be read.
#[derive(Clone, Debug, thiserror::Error)]
#[error("line {line}: {message}")]
#[non_exhaustive]
pub struct ExportError {
    /// The line at fault, counted from 1.
    pub line: u64,
    /// What is wrong.
    pub message: String,
}

/// Reads the lines of `grantbook export` in order, checking the hash chain as it goes.
#[derive(Debug, Default)]
pub struct ExportReader {
    header: Option<ExportHeader>,
    lines: u64,
    seq: u64,
    hash: Digest,
    /// Payloads that are not as first stored, by row, with their digest and line. A later erasure may vouch for them.
    unexplained: BTreeMap<u64, (Digest, u64)>,
}

#[derive(Deserialize)]
struct Envelope {
    event_id: Id,
    fetched_at: Option<Timestamp>,
}

impl LogRow {
    /// The row for `event`, chained on to `previous`.
    pub fn new(event: &Event, payload: Option<String>, previous: &Digest) -> Self {
        // Facts are a projection. Only what the payload cannot say, or what helps to find it, is stored.
        let data = match &event.action {
            Action::Stripe(stripe) => {
                let mut envelope = json!({"event_id": stripe.event_id, "event_type": stripe.event_type});
                if stripe.fetched {
                    envelope["fetched_at"] = json!(stripe.created);
                }
                envelope.to_string()
            }
            action => serde_json::to_string(&Data(action)).expect("actions have only text keys"),
        };
        let mut row = Self {
            seq: event.seq,
            at: event.at,
            kind: event.action.kind().into(),
            actor: event.actor.clone(),
            subject_id: event.subject_id.clone(),
            data,
            payload_sha256: payload.as_ref().map(Digest::of),
            hash: Digest::default(),
            payload,
        };
        row.hash = row.chained(previous);
        row
    }

    /// What `hash` must be, after a row whose hash is `previous`. The first row follows 32 zero bytes.
    pub fn chained(&self, previous: &Digest) -> Digest {
        Digest::of_fields(&[
            previous.as_ref(),
            &self.seq.to_be_bytes(),
            &self.at.unix().to_be_bytes(),
            self.kind.as_bytes(),
            self.actor.as_bytes(),
            self.subject_id.as_deref().unwrap_or_default().as_bytes(),
            self.data.as_bytes(),
            self.payload_sha256.as_ref().map_or(&[], Digest::as_ref),
        ])
    }

    /// The row's event. A Stripe payload is read afresh, and its whole reading comes with it.
    pub fn read(&self, subject_key: &str) -> (Event, Option<Reading>) {
        let reading = (self.kind == "stripe").then(|| self.read_stripe(subject_key)).flatten();
        let action = match &reading {
            Some(reading) => Action::Stripe(Box::new(reading.event.clone())),
            None => Action::decode(&self.kind, &self.data),
        };
        let Self { seq, at, actor, subject_id, .. } = self;
        (Event { seq: *seq, at: *at, actor: actor.clone(), subject_id: subject_id.clone(), action }, reading)
    }

    fn read_stripe(&self, subject_key: &str) -> Option<Reading> {
        let (Envelope { event_id, fetched_at }, body) =
            (serde_json::from_str(&self.data).ok()?, self.payload.as_ref()?);
        let mut reading = match fetched_at {
            Some(requested) => read_fetched(body, requested, subject_key).ok()?,
            None => read_event(body, subject_key).ok()?,
        };
        // An id that was made from the body must not change when the body is redacted.
        reading.event.event_id = event_id;
        Some(reading)
    }
}

impl ExportReader {
    /// A reader for an export's first line.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes the next line, and gives its event. The header and blank lines give none.
    pub fn event(&mut self, line: &str) -> Result<Option<Event>, ExportError> {
        let Some((row, header)) = next_row(self, line)?.zip(self.header.as_ref()) else { return Ok(None) };
        let (event, digest) = (row.read(&header.subject_key).0, row.payload.as_ref().map(Digest::of));
        if let Some(digest) = digest.filter(|_| digest != row.payload_sha256) {
            self.unexplained.insert(row.seq, (digest, self.lines));
        }
        if let Action::Erased(erasure) = &event.action {
            for (seq, redacted) in &erasure.payloads {
                if self.unexplained.get(seq).is_some_and(|(digest, _)| digest == redacted) {
                    self.unexplained.remove(seq);
                }
            }
        }
        Ok(Some(event))
    }

    /// Checks that the export was read to its end, and that only erasures have changed its payloads.
    pub fn finish(&self) -> Result<(), ExportError> {
        match &self.header {
            None => Err(self.error("the export is empty".into())),
            Some(header) if header.rows == self.seq => match self.unexplained.first_key_value() {
                None => Ok(()),
                Some((seq, &(_, line))) => Err(ExportError {
                    line,
                    message: format!("row {seq} was altered: its payload was changed, and not by an erasure"),
                }),
            },
            Some(header) => {
                Err(self.error(format!("the export has {} of its {} rows", self.seq, header.rows)))
            }
        }
    }

    pub(crate) fn error(&self, message: String) -> ExportError {
        ExportError { line: self.lines.max(1), message }
    }
}

/// Takes an export's next line, and gives its row as it was stored.
pub fn next_row(reader: &mut ExportReader, line: &str) -> Result<Option<LogRow>, ExportError> {
    reader.lines += 1;
    let line = line.trim_start_matches('\u{feff}').trim();
    if line.is_empty() {
        return Ok(None);
    }
    if reader.header.is_none() {
        let header: ExportHeader = serde_json::from_str(line)
            .map_err(|_| reader.error("this is not the header that `grantbook export` writes".into()))?;
        if header.grantbook_log > LOG_FORMAT {
            return Err(
                reader.error(format!("log format {} is newer than this grantbook", header.grantbook_log))
            );
        }
        reader.header = Some(header);
        return Ok(None);
    }
    let row: LogRow =
        serde_json::from_str(line).map_err(|error| reader.error(format!("not a log row: {error}")))?;
    if row.seq != reader.seq + 1 {
        return Err(reader.error(format!("row {} stands where row {} should", row.seq, reader.seq + 1)));
    }
    if row.hash != row.chained(&reader.hash) || row.payload.is_some() != row.payload_sha256.is_some() {
        return Err(reader.error(format!("row {} was altered: it does not match its hash", row.seq)));
    }
    (reader.seq, reader.hash) = (row.seq, row.hash);
    Ok(Some(row))
}
