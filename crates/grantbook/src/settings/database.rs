//! The `DATABASE_*` settings.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use grantbook_store::{Db, DbConfig, Error};
use sqlx::postgres::{PgConnectOptions, PgSslMode};

use super::Env;

/// A database that starts beside the node is given this long to come up.
const START_PATIENCE: Duration = Duration::from_secs(10);

/// Connects, or says which server refused and why.
pub async fn connect(env: &Env) -> Result<Db> {
    let config = config(env)?;
    let began = Instant::now();
    loop {
        match Db::connect(&config).await {
            Err(error) if is_starting(&error) && began.elapsed() < START_PATIENCE => {
                tokio::time::sleep(Duration::from_millis(250)).await
            }
            connected => {
                let options = &config.options;
                return connected.with_context(|| {
                    format!("cannot use PostgreSQL at {}:{}", options.get_host(), options.get_port())
                });
            }
        }
    }
}

fn is_starting(error: &Error) -> bool {
    match error {
        Error::Statement { code, .. } => code == "57P03",
        error => error.to_string().contains("Connection refused"),
    }
}

fn config(env: &Env) -> Result<DbConfig> {
    let mut options = match (env.text("DATABASE_URL")?, env.text("DATABASE_HOST")?) {
        // The parser's own error can quote the URL, and so the password.
        (Some(url), _) => (url.parse::<PgConnectOptions>().ok().filter(|_| url.starts_with("postgres")))
            .ok_or_else(|| anyhow!("DATABASE_URL must read postgres://USER:PASSWORD@HOST:PORT/NAME, with special characters percent-encoded"))?,
        (None, Some(host)) => {
            let user = env.required("DATABASE_USER", "DATABASE_HOST")?;
            let name = env.text("DATABASE_NAME")?.unwrap_or_else(|| user.clone());
            PgConnectOptions::new_without_pgpass().host(&host).port(env.parsed("DATABASE_PORT")?.unwrap_or(5432)).username(&user).database(&name)
        }
        (None, None) => bail!("set DATABASE_URL, or DATABASE_HOST and the rest; `grantbook dev` needs neither"),
    };
    if let Some(password) = env.text("DATABASE_PASSWORD")? {
        options = options.password(&password);
    }
    if let Some(mode) = env.text("DATABASE_SSLMODE")? {
        let modes = "disable, allow, prefer, require, verify-ca or verify-full";
        options = options.ssl_mode(
            mode.parse::<PgSslMode>()
                .map_err(|_| anyhow!("DATABASE_SSLMODE must be {modes}, not {mode:?}"))?,
        );
    }
    if let Some(path) = env.text("DATABASE_SSLROOTCERT")? {
        options = options.ssl_root_cert_from_pem(
            std::fs::read(&path)
                .with_context(|| format!("DATABASE_SSLROOTCERT names {path}, which cannot be read"))?,
        );
    }
    Ok(DbConfig {
        options,
        connections_max: env.parsed("DATABASE_POOL_SIZE")?.unwrap_or(10),
        pooler: env.flag("DATABASE_POOLER")?,
    })
}
