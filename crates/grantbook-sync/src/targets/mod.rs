//! The downstream systems. Their constructors check the settings and call nothing.

mod batch;
mod cloudflare;
mod edge;
mod fault;
mod http;
mod keycloak;
mod redis;
mod stripe_meter;
mod webhook;

pub use self::cloudflare::{CloudflareKv, CloudflareKvConfig};
pub use self::keycloak::{Keycloak, KeycloakConfig};
pub use self::redis::{Redis, RedisConfig};
pub use self::stripe_meter::{StripeMeter, StripeMeterConfig};
pub use self::webhook::{Webhook, WebhookConfig};

/// A target's settings are unusable. The text says which and why, and quotes no value.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl ConfigError {
    fn unless(holds: bool, message: &str) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self(message.to_owned())) }
    }
}
