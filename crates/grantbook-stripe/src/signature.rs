//! The `Stripe-Signature` header: `t=<unix>,v1=<hex HMAC-SHA256 of "t.body">`.

use std::fmt;

use hmac::{Hmac, KeyInit, Mac};
use secrecy::{ExposeSecret, SecretString};
use sha2::Sha256;
use subtle::{Choice, ConstantTimeEq};

/// How far a signature's time may be from this node's clock, either way.
pub const TOLERANCE_SECONDS: u64 = 300;

/// The longest header that is read. Stripe's, with two live secrets, is about 220 bytes.
pub const HEADER_MAX_BYTES: usize = 2048;

/// Checks webhooks against one endpoint's secrets.
#[derive(Clone)]
pub struct Verifier {
    /// Keyed once: cloning the state is cheaper than hashing the padded key for each webhook.
    keys: Vec<Hmac<Sha256>>,
}

/// Why a webhook is not accepted as Stripe's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SignatureError {
    /// The verifier has no secret, so nothing can be accepted.
    #[error("no webhook signing secret is configured")]
    NoSecret,
    /// The header is over [`HEADER_MAX_BYTES`].
    #[error("the Stripe-Signature header is longer than {HEADER_MAX_BYTES} bytes")]
    HeaderTooLong,
    /// There is not exactly one `t`, or it is not a whole number of seconds.
    #[error("the Stripe-Signature header needs exactly one timestamp, as t=<unix seconds>")]
    BadTimestamp,
    /// There is no well-formed `v1` entry.
    #[error("the Stripe-Signature header has no signature of the form v1=<64 hex digits>")]
    NoSignature,
    /// No `v1` entry was made from this body with one of the secrets.
    #[error(
        "no signature matches: check that the signing secret is this endpoint's, in this mode, \
         and that nothing on the way rewrites the body"
    )]
    Mismatch,
    /// The signature is authentic, but too old.
    #[error(
        "the signature is {age_seconds} s old, and {TOLERANCE_SECONDS} s are allowed: \
         this is a replay, or this node's clock is ahead"
    )]
    Stale {
        /// How long ago it was made.
        age_seconds: u64,
    },
    /// The signature is authentic, but dated too far ahead.
    #[error(
        "the signature is dated {ahead_seconds} s ahead, and {TOLERANCE_SECONDS} s are allowed: \
         check this node's clock"
    )]
    FromTheFuture {
        /// How far ahead it is dated.
        ahead_seconds: u64,
    },
}

impl Verifier {
    /// Accepts what any of `secrets` signed. Empty ones are dropped, since anyone could sign with
    /// them, and a stray comma in a list of secrets makes one.
    pub fn new(secrets: impl IntoIterator<Item = SecretString>) -> Self {
        let usable = secrets.into_iter().filter(|secret| !secret.expose_secret().trim().is_empty());
        Self { keys: usable.map(|secret| key(&secret)).collect() }
    }

    /// Whether there is a secret to check against.
    pub fn is_configured(&self) -> bool {
        !self.keys.is_empty()
    }

    /// Checks `header` against the body exactly as it was received.
    ///
    /// The body is hashed at most once for each secret, whatever the header holds.
    pub fn verify(&self, header: &str, body: &[u8], now_unix: i64) -> Result<(), SignatureError> {
        if !self.is_configured() {
            return Err(SignatureError::NoSecret);
        }
        if header.len() > HEADER_MAX_BYTES {
            return Err(SignatureError::HeaderTooLong);
        }
        let (timestamp, signed_unix) = timestamp(header).ok_or(SignatureError::BadTimestamp)?;
        if signatures(header).next().is_none() {
            return Err(SignatureError::NoSignature);
        }
        let authentic = self.keys.iter().any(|key| {
            let expected = digest(key.clone(), timestamp, body);
            signatures(header).fold(Choice::from(0), |found, given| found | given.ct_eq(&expected)).into()
        });
        // Time comes last, so that an operator is sent to look at the clock only by a real webhook.
        match now_unix.abs_diff(signed_unix) {
            _ if !authentic => Err(SignatureError::Mismatch),
            0..=TOLERANCE_SECONDS => Ok(()),
            age_seconds if signed_unix < now_unix => Err(SignatureError::Stale { age_seconds }),
            ahead_seconds => Err(SignatureError::FromTheFuture { ahead_seconds }),
        }
    }
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier").field("secrets", &self.keys.len()).finish()
    }
}

/// The header that Stripe would send with `body` at that time.
pub fn sign(secret: &SecretString, body: &[u8], at_unix: i64) -> String {
    let timestamp = at_unix.to_string();
    format!("t={timestamp},v1={}", hex::encode(digest(key(secret), &timestamp, body)))
}

fn key(secret: &SecretString) -> Hmac<Sha256> {
    Hmac::new_from_slice(secret.expose_secret().as_bytes()).expect("HMAC takes a key of any length")
}

fn digest(key: Hmac<Sha256>, timestamp: &str, body: &[u8]) -> [u8; 32] {
    key.chain_update(timestamp).chain_update(".").chain_update(body).finalize().into_bytes().into()
}

fn entries<'a>(header: &'a str, prefix: &'static str) -> impl Iterator<Item = &'a str> {
    header.split(',').filter_map(move |entry| entry.trim_ascii().strip_prefix(prefix))
}

/// The timestamp as it was signed, and its value.
fn timestamp(header: &str) -> Option<(&str, i64)> {
    let mut all = entries(header, "t=");
    let text = all.next().filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()))?;
    all.next().is_none().then_some((text, text.parse().ok()?))
}

fn signatures(header: &str) -> impl Iterator<Item = [u8; 32]> {
    entries(header, "v1=").filter_map(|text| {
        let mut bytes = [0; 32];
        hex::decode_to_slice(text, &mut bytes).ok().map(|()| bytes)
    })
}
