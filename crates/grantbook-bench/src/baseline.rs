//! The baselines: the least that axum and sqlx can do for a request.

use axum::Router;
use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::routing::{get, post};
use axum::serve::ListenerExt;
use sqlx::postgres::PgPoolOptions;
use sqlx::{PgPool, Row};

/// Runs in a process of its own, as grantbook does.
pub async fn serve(address: &str, database_url: &str) {
    let pool = PgPoolOptions::new()
        .max_connections(16)
        .test_before_acquire(false)
        .connect(database_url)
        .await
        .expect("the database is up");
    let router = Router::new()
        .route("/noop", get(async || r#"{"ok":true}"#))
        .route("/select/{id}", get(select))
        .route("/update/{id}", post(update))
        .route("/insert", post(insert))
        .with_state(pool);
    let listener = tokio::net::TcpListener::bind(address)
        .await
        .expect("the port is free")
        .tap_io(|socket| _ = socket.set_nodelay(true));
    axum::serve(listener, router).await.expect("it serves until it is killed");
}

pub fn schema(rows: usize) -> String {
    format!(
        "CREATE TABLE counters (id text PRIMARY KEY, used bigint NOT NULL);
         INSERT INTO counters SELECT n::text, 0 FROM generate_series(0, {rows} - 1) n;
         CREATE TABLE bodies (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, body bytea NOT NULL);
         ALTER TABLE bodies ALTER body SET COMPRESSION lz4;
         ANALYZE counters"
    )
}

async fn select(State(pool): State<PgPool>, Path(id): Path<String>) -> String {
    counter(sqlx::query("SELECT used FROM counters WHERE id = $1").bind(id).fetch_one(&pool).await)
}

async fn update(State(pool): State<PgPool>, Path(id): Path<String>) -> String {
    counter(
        sqlx::query("UPDATE counters SET used = used + 1 WHERE id = $1 RETURNING used")
            .bind(id)
            .fetch_one(&pool)
            .await,
    )
}

async fn insert(State(pool): State<PgPool>, body: Bytes) -> String {
    counter(
        sqlx::query("INSERT INTO bodies (body) VALUES ($1) RETURNING id")
            .bind(&body[..])
            .fetch_one(&pool)
            .await,
    )
}

fn counter(row: sqlx::Result<sqlx::postgres::PgRow>) -> String {
    format!(r#"{{"ok":true,"value":{}}}"#, row.expect("the statement runs").get::<i64, _>(0))
}
