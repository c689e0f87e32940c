//! The Keycloak target's settings.

use std::time::Duration;

use secrecy::SecretString;

/// Settings for [`Keycloak`](super::Keycloak). Start from [`KeycloakConfig::new`] and set fields.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct KeycloakConfig {
    /// The server's root, under which `/admin` lies. Old versions have `/auth` at its end.
    pub base_url: String,
    /// The realm of the users and roles.
    pub realm: String,
    /// A confidential client whose service account has `manage-users` and `view-realm`.
    pub client_id: String,
    /// That client's secret.
    pub client_secret: SecretString,
    /// The issuer that tokens come from, for a client in another realm or behind another host.
    /// Default: `{base_url}/realms/{realm}`.
    pub issuer_url: Option<String>,
    /// For one call. Default 5 s.
    pub timeout: Duration,
}

impl KeycloakConfig {
    /// The default settings.
    pub fn new(
        base_url: impl Into<String>,
        realm: impl Into<String>,
        client_id: impl Into<String>,
        client_secret: SecretString,
    ) -> Self {
        Self {
            base_url: base_url.into(),
            realm: realm.into(),
            client_id: client_id.into(),
            client_secret,
            issuer_url: None,
            timeout: Duration::from_secs(5),
        }
    }
}
