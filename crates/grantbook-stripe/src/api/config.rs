//! The client's settings.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use url::Url;

use super::ApiError;

/// Settings for [`Api`](super::Api). Start from [`ApiConfig::new`] and set fields.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ApiConfig {
    /// A secret (`sk_`) or restricted (`rk_`) key.
    pub secret_key: SecretString,
    /// Where a stand-in for Stripe listens, with or without `/v1`. Default: Stripe itself.
    pub api_base: Option<String>,
    /// The Connect account to act as. Default: the key's own account.
    pub account: Option<String>,
    /// For one attempt. Default 30 s: a page of 100 expanded objects can take many seconds.
    pub timeout: Duration,
    /// For one request, the first included. Default 5.
    pub attempts: u32,
    /// The longest wait before the second attempt; it doubles, up to 16 times this. Default 500 ms.
    pub backoff: Duration,
    /// Shared by all clones. Default 15: Stripe allows 25 for each endpoint, and 25 in all in a
    /// sandbox, and the merchant's own application needs some of them.
    pub requests_per_second: u32,
}

impl ApiConfig {
    /// The default settings.
    pub fn new(secret_key: SecretString) -> Self {
        Self {
            secret_key,
            api_base: None,
            account: None,
            timeout: Duration::from_secs(30),
            attempts: 5,
            backoff: Duration::from_millis(500),
            requests_per_second: 15,
        }
    }

    pub(super) fn client(&self) -> Result<stripe::Client, ApiError> {
        let refuse = |message: &str| ApiError::Config(message.to_owned());
        let is_token = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
        let key = self.secret_key.expose_secret();
        if !is_token(key) {
            return Err(refuse(
                "the Stripe secret key is empty, or holds a space or an unprintable character",
            ));
        }
        if key.starts_with("pk_") || key.starts_with("whsec_") {
            return Err(refuse(
                "the Stripe secret key is a publishable key or a webhook secret; \
                 it should begin with sk_ or rk_",
            ));
        }
        if self.attempts == 0 || self.requests_per_second == 0 || self.timeout.is_zero() {
            return Err(refuse("the Stripe client's attempts, pace and time-out must be above zero"));
        }

        let mut builder = stripe::ClientBuilder::new(key).timeout(self.timeout);
        if let Some(base) = &self.api_base {
            builder = builder.url(base_url(base).ok_or_else(|| {
                refuse("the Stripe API base must be an http or https URL with no password and no query")
            })?);
        }
        if let Some(account) = &self.account {
            if !is_token(account) || !account.starts_with("acct_") {
                return Err(refuse("the Stripe Connect account must be an id that begins with acct_"));
            }
            builder = builder.account_id(stripe::AccountId::from(account.as_str()));
        }

        // An error means that the process has a provider already, which will do.
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, which no peer requires")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        // async-stripe panics on a machine with no root certificates, as in a bare container.
        std::panic::catch_unwind(move || builder.build())
            .map_err(|_| {
                refuse("calling Stripe needs the system's root certificates; install ca-certificates")
            })?
            .map_err(|error| ApiError::Config(error.to_string()))
    }
}

/// Whether a key is for live mode, where its prefix tells.
pub fn livemode_of_key(key: &SecretString) -> Option<bool> {
    let mut parts = key.expose_secret().splitn(3, '_');
    match (parts.next()?, parts.next()?, parts.next()?) {
        ("sk" | "rk", "live", _) => Some(true),
        ("sk" | "rk", "test", _) => Some(false),
        _ => None,
    }
}

/// async-stripe appends `v1/...` with no separator of its own.
fn base_url(text: &str) -> Option<String> {
    let url = Url::parse(text).ok()?;
    let plain = matches!(url.scheme(), "http" | "https")
        && url.username().is_empty()
        && url.password().is_none()
        && url.query().is_none()
        && url.fragment().is_none();
    let base = url.as_str().trim_end_matches('/');
    plain.then(|| format!("{}/", base.strip_suffix("/v1").unwrap_or(base)))
}
