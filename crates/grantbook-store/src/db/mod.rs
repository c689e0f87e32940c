//! Connections that are safe to abandon, and that work behind a pooler in transaction mode.
//!
//! Whatever calls sqlx returns a boxed future. An `async fn` is compiled anew in each crate that awaits it,
//! with all that it awaits in turn, which here would be the whole driver.

mod dial;
mod steps;
mod trust;
mod tunnel;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::BoxFuture;
use grantbook_core::{Digest, Timestamp};
use serde::de::DeserializeOwned;
use sqlx::pool::PoolConnection;
use sqlx::postgres::{PgArguments, PgConnectOptions, PgPool, PgPoolOptions, PgRow};
use sqlx::{PgConnection, Postgres, Row as _, SqlSafeStr, SqlStr};
use tokio::time::timeout;

use self::dial::Dialer;
pub(crate) use self::steps::Steps;
pub use self::trust::Trust;
use crate::health::Trouble;
use crate::{Error, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const QUERY_TIMEOUT: Duration = Duration::from_secs(60);
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '5s'; SET LOCAL bytea_output = hex";

pub(crate) type Query<'q> = sqlx::query::Query<'q, Postgres, PgArguments>;

/// Gives the ways to the database, in the order in which to try them, or says what is wrong with the settings.
pub type Servers = Arc<dyn Fn() -> Result<Vec<Server>, String> + Send + Sync>;

#[derive(Clone)]
pub struct Server {
    pub options: PgConnectOptions,
    /// If set, it decides the TLS, whatever the options say.
    pub trust: Option<Trust>,
}

#[derive(Clone)]
pub struct DbConfig {
    /// It is asked again whenever a connection cannot be made, so it can follow a rotated password.
    pub servers: Servers,
    /// Default 10, for lists, the feed and the outbox. The writer has up to three more.
    pub connections_max: u32,
    /// Whether a pooler in transaction mode stands between. Default: assumed when the server's own port
    /// is not the one dialled, or once a kept statement has gone astray. Assuming one costs speed.
    pub pooler: Option<bool>,
}

#[derive(Clone)]
pub struct Db {
    pool: PgPool,
    dialer: Arc<Dialer>,
    /// The last statement that the database refused for a lasting reason.
    refusal: Arc<Trouble>,
}

/// A connection that is closed, and not reused, unless it is released. Whatever was cut short on it, by an
/// error, a time-out or a dropped future, the server then rolls back.
pub(crate) struct Conn {
    connection: Option<PoolConnection<Postgres>>,
    dialer: Arc<Dialer>,
}

impl Db {
    pub fn connect(config: &DbConfig) -> BoxFuture<'_, Result<Self>> {
        Box::pin(async move {
            Ok(Self::with(Arc::new(Dialer::connect(config).await?), config.connections_max.max(4)))
        })
    }

    /// A few more connections, to be used on the calling runtime alone.
    pub(crate) fn apart(&self) -> Self {
        Self::with(self.dialer.clone(), 3)
    }

    fn with(dialer: Arc<Dialer>, connections_max: u32) -> Self {
        let judge = dialer.clone();
        let pool = PgPoolOptions::new()
            .max_connections(connections_max)
            .acquire_timeout(CONNECT_TIMEOUT)
            .before_acquire(move |_, connection| {
                Box::pin(std::future::ready(Ok(judge.is_current(connection.age))))
            })
            .connect_lazy_with((*dialer.options()).clone());
        Self { pool, dialer, refusal: Arc::default() }
    }

    pub(crate) fn acquire(&self) -> BoxFuture<'_, Result<Conn>> {
        Box::pin(async move {
            let options = self.dialer.options();
            match self.acquire_with(&options).await {
                Err(_) if !self.is_full() && self.dialer.redial(&options).await? => {
                    self.acquire_with(&self.dialer.options()).await
                }
                acquired => acquired,
            }
        })
    }

    async fn acquire_with(&self, options: &PgConnectOptions) -> Result<Conn> {
        self.pool.set_connect_options(options.clone());
        Ok(Conn { connection: Some(self.pool.acquire().await?), dialer: self.dialer.clone() })
    }

    pub(crate) fn has_pooler(&self) -> bool {
        self.dialer.pooler.load(Relaxed)
    }

    fn is_full(&self) -> bool {
        self.pool.size() >= self.pool.options().get_max_connections() && self.pool.num_idle() == 0
    }

    /// Gives up every connection, after looking for a server that takes writes. A session stays read-only for its life.
    pub(crate) async fn start_afresh(&self) {
        let _ = self.dialer.redial(&self.dialer.options()).await;
        self.dialer.discard_connections();
    }

    fn note_refusal(&self, error: &Error) {
        if error.is_lasting() {
            self.refusal.note(error);
        }
    }

    pub(crate) fn forget_refusal(&self) {
        self.refusal.clear();
    }

    /// Why the pool cannot do its work, if it cannot. One that is only busy can.
    pub(crate) async fn probe(&self) -> Option<String> {
        if self.is_full() {
            return None;
        }
        self.acquire()
            .await
            .map(Conn::release)
            .err()
            .map(|error| error.to_string())
            .or_else(|| self.refusal.recent())
    }

    /// A transaction that the server ends if this node freezes in it.
    pub(crate) async fn begin(&self) -> Result<Conn> {
        let mut conn = self.acquire().await?;
        conn.run(BEGIN).await?;
        Ok(conn)
    }

    /// Runs one statement.
    pub(crate) fn fetch<'a>(&'a self, query: Query<'a>) -> BoxFuture<'a, Result<Vec<PgRow>>> {
        Box::pin(async move {
            let mut conn = self.acquire().await?;
            let rows = conn.fetch_alone(query).await.inspect_err(|error| self.note_refusal(error))?;
            conn.release();
            Ok(rows)
        })
    }

    /// Runs a statement whose one column is each row as JSON text.
    pub(crate) async fn json<T: DeserializeOwned>(&self, query: Query<'_>) -> Result<Vec<T>> {
        let mut values = Vec::new();
        for row in self.fetch(query).await? {
            values.push(serde_json::from_str(row.try_get(0)?)?);
            // Reading thousands of rows must not keep other requests off this thread.
            tokio::task::coop::consume_budget().await;
        }
        Ok(values)
    }

    /// Runs a statement whose one column is text.
    pub(crate) async fn texts<T: for<'a> From<&'a str>>(&self, query: Query<'_>) -> Result<Vec<T>> {
        self.fetch(query).await?.iter().map(|row| Ok(row.try_get::<&str, _>(0)?.into())).collect()
    }
}

impl Conn {
    fn raw(&mut self) -> &mut PgConnection {
        self.connection.as_mut().expect("taken only when it is dropped")
    }

    pub fn fetch<'a>(&'a mut self, query: Query<'a>) -> BoxFuture<'a, Result<Vec<PgRow>>> {
        Box::pin(async move {
            // A query that asks not to be kept is planned anew for its values, as optional filters need.
            let persistent = sqlx::Execute::persistent(&query) && !self.dialer.pooler.load(Relaxed);
            let query = query.persistent(persistent);
            let rows = timeout(QUERY_TIMEOUT, query.fetch_all(self.raw())).await?;
            rows.map_err(Error::from).inspect_err(|error| self.dialer.notice_pooler(error))
        })
    }

    /// Runs one statement that is part of no transaction.
    pub async fn fetch_alone(&mut self, query: Query<'_>) -> Result<Vec<PgRow>> {
        if !self.dialer.pooler.load(Relaxed) {
            return self.fetch(query).await;
        }
        // Behind a pooler, only a transaction keeps a statement's parse and its run on one server connection.
        self.run(BEGIN).await?;
        let rows = self.fetch(query).await?;
        self.run("COMMIT").await?;
        Ok(rows)
    }

    /// Runs statements that have no parameters, in one round trip.
    pub fn run(&mut self, sql: impl SqlSafeStr) -> BoxFuture<'_, Result<Vec<PgRow>>> {
        self.run_text(sql.into_sql_str())
    }

    fn run_text(&mut self, sql: SqlStr) -> BoxFuture<'_, Result<Vec<PgRow>>> {
        Box::pin(async move { Ok(timeout(QUERY_TIMEOUT, sqlx::raw_sql(sql).fetch_all(self.raw())).await??) })
    }

    pub async fn commit(mut self) -> Result<()> {
        self.run("COMMIT").await?;
        self.release();
        Ok(())
    }

    pub fn release(mut self) {
        self.connection = None;
    }
}

impl Drop for Conn {
    fn drop(&mut self) {
        drop(self.connection.take().map(PoolConnection::detach));
    }
}

/// One column of `rows`, to bind as an array for `unnest`.
pub(crate) fn column<'r, R, T>(rows: &'r [R], field: impl FnMut(&'r R) -> T) -> Vec<T> {
    rows.iter().map(field).collect()
}

pub(crate) fn second_of(clock_us: i64) -> Timestamp {
    Timestamp::from_unix(clock_us.div_euclid(1_000_000))
}

pub(crate) fn unix(time: Option<Timestamp>) -> Option<i64> {
    time.map(Timestamp::unix)
}

pub(crate) fn digest(bytes: &[u8]) -> Digest {
    Digest::from_bytes(bytes).unwrap_or_default()
}

/// A list of ids as one text, for `string_to_array`. No id holds a control character.
pub(crate) fn lines<T: std::borrow::Borrow<str>>(ids: &[T]) -> String {
    ids.join("\n")
}
