use std::net::SocketAddr;
use std::path::PathBuf;

use sqlx::postgres::PgPoolOptions;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, PgPool};

use super::{PASSWORD, USER};
use crate::http::escape;
use crate::{process, tools};

/// The way to one database. It lasts as long as its cluster, whether or not this is dropped.
#[derive(Clone, Debug)]
pub struct Database {
    pub name: String,
    pub address: SocketAddr,
    pub(super) ca_file: Option<PathBuf>,
}

impl Database {
    pub fn url(&self) -> String {
        let tls = match &self.ca_file {
            Some(file) => format!("verify-full&sslrootcert={}", escape(&file.to_string_lossy())),
            None => "disable".into(),
        };
        format!("postgres://{USER}:{PASSWORD}@{}/{}?sslmode={tls}", self.address, self.name)
    }

    /// The same database at another address: a proxy's, PgBouncer's or a standby's.
    pub fn via(&self, address: SocketAddr) -> Self {
        Self { address, ..self.clone() }
    }

    /// `DATABASE_HOST`, `_PORT`, `_NAME`, `_USER` and `_PASSWORD`, the alternative to a URL.
    pub fn env(&self) -> Vec<(String, String)> {
        vec![
            ("DATABASE_HOST".into(), self.address.ip().to_string()),
            ("DATABASE_PORT".into(), self.address.port().to_string()),
            ("DATABASE_NAME".into(), self.name.clone()),
            ("DATABASE_USER".into(), USER.into()),
            ("DATABASE_PASSWORD".into(), PASSWORD.into()),
        ]
    }

    pub async fn pool(&self) -> PgPool {
        PgPoolOptions::new().max_connections(8).connect(&self.url()).await.expect("connecting to PostgreSQL")
    }

    /// Runs statements on a connection of their own; panics if one fails.
    pub async fn execute(&self, sql: &str) {
        let mut connection = self.connect().await;
        connection.execute(AssertSqlSafe(sql)).await.unwrap_or_else(|error| panic!("{sql}: {error}"));
        let _ = connection.close().await;
    }

    /// The first column of each row, as PostgreSQL prints it, with `NULL` for a null.
    pub async fn column(&self, sql: &str) -> Vec<String> {
        let mut connection = self.connect().await;
        // With no arguments the simple protocol is used, which sends every type as text.
        let rows =
            connection.fetch_all(AssertSqlSafe(sql)).await.unwrap_or_else(|error| panic!("{sql}: {error}"));
        let _ = connection.close().await;
        let text =
            |row| sqlx::Row::get_unchecked::<Option<String>, _>(row, 0).unwrap_or_else(|| "NULL".into());
        rows.iter().map(text).collect()
    }

    /// Everything in the database, as `pg_dump` writes it. Note that `bytea` comes out in hex.
    pub async fn dump(&self) -> String {
        let mut command = tools::bare(tools::postgres("pg_dump"));
        command.args(["--dbname", &self.url()]);
        process::run(command, b"").await.ok().stdout
    }

    /// Loads a [dump](Self::dump) into this database, which must be empty.
    pub async fn restore(&self, dump: &str) {
        let mut command = tools::bare(tools::postgres("psql"));
        command.args(["--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1", "--dbname", &self.url()]);
        process::run(command, dump.as_bytes()).await.ok();
    }

    async fn connect(&self) -> PgConnection {
        PgConnection::connect(&self.url()).await.expect("connecting to PostgreSQL")
    }
}
