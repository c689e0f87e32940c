//! A failed call, and text that is safe to store and to show.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};

use crate::Outcome;

const TEXT_MAX_CHARS: usize = 600;

/// A call that failed and may be tried again.
#[derive(Debug, Clone)]
pub(super) struct Fault {
    pub error: String,
    pub after: Option<Duration>,
    pub uncertain: bool,
}

impl Fault {
    /// A failure that changed nothing in the target.
    pub fn new(error: impl AsRef<str>) -> Self {
        Self { error: tidy(error.as_ref()), after: None, uncertain: false }
    }

    pub fn uncertain(self, uncertain: bool) -> Self {
        Self { uncertain, ..self }
    }

    pub fn after(self, after: Option<Duration>) -> Self {
        Self { after, ..self }
    }

    /// Adds what the operator should do.
    pub fn advise(self, advice: &str) -> Self {
        Self { error: tidy(&format!("{}; {advice}", self.error)), ..self }
    }
}

impl From<Fault> for Outcome {
    fn from(Fault { error, after, uncertain }: Fault) -> Self {
        Self::Retry { error, after, uncertain }
    }
}

impl From<Fault> for String {
    fn from(fault: Fault) -> Self {
        fault.error
    }
}

pub(super) fn failed(error: impl AsRef<str>) -> Outcome {
    Outcome::Failed(tidy(error.as_ref()))
}

/// One bounded line: these texts reach tables, logs and terminals.
pub(super) fn tidy(text: &str) -> String {
    shorten(text, TEXT_MAX_CHARS)
}

/// Quotes a peer, which may have echoed a secret that it was sent.
pub(super) fn quote<'a>(text: &str, secrets: impl IntoIterator<Item = &'a SecretString>) -> String {
    let secrets = secrets.into_iter().map(ExposeSecret::expose_secret).filter(|secret| !secret.is_empty());
    // Secrets go before the cut, which could otherwise leave half of one.
    shorten(&secrets.fold(text.to_owned(), |text, secret| text.replace(secret, "[secret]")), 200)
}

fn shorten(text: &str, max_chars: usize) -> String {
    let words: Vec<_> = text
        .split(|c: char| c.is_whitespace() || c.is_control())
        .filter(|word| !word.is_empty())
        .take(max_chars)
        .collect();
    let line = words.join(" ");
    match line.char_indices().nth(max_chars) {
        Some((end, _)) => format!("{}...", &line[..end]),
        None => line,
    }
}
