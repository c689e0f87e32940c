//! Background work that one node at a time should do. Every job is safe to repeat, so a lease needs no token.

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Db, Result};

/// If the job is due, holds it for `lease` and gives its saved state.
pub async fn claim<T: DeserializeOwned + Default>(db: &Db, name: &str, lease: Duration) -> Result<Option<T>> {
    let query = sqlx::query(
        "INSERT INTO grantbook.jobs AS j (name, due_at)
         SELECT $1, now() + $2 * interval '1 second' WHERE NOT EXISTS (SELECT FROM grantbook.jobs WHERE name = $1 AND due_at > now())
         ON CONFLICT (name) DO UPDATE SET due_at = excluded.due_at WHERE j.due_at <= now() RETURNING state::text",
    );
    Ok(db.json(query.bind(name).bind(lease.as_secs_f64())).await?.pop().map(read))
}

pub async fn state<T: DeserializeOwned + Default>(db: &Db, name: &str) -> Result<T> {
    let query = sqlx::query("SELECT state::text FROM grantbook.jobs WHERE name = $1");
    Ok(db.json(query.bind(name)).await?.pop().map(read).unwrap_or_default())
}

/// Saves the job's state, and makes it due after `due_in`: a longer lease, or its next run.
pub async fn save(db: &Db, name: &str, state: &impl Serialize, due_in: Duration) -> Result<()> {
    let query = sqlx::query(
        "INSERT INTO grantbook.jobs (name, state, due_at) VALUES ($1, $2::jsonb, now() + $3 * interval '1 second')
         ON CONFLICT (name) DO UPDATE SET state = excluded.state, due_at = excluded.due_at",
    );
    db.fetch(query.bind(name).bind(serde_json::to_string(state)?).bind(due_in.as_secs_f64())).await.map(drop)
}

pub async fn forget(db: &Db, name: &str) -> Result<()> {
    db.fetch(sqlx::query("DELETE FROM grantbook.jobs WHERE name = $1").bind(name)).await.map(drop)
}

/// A state that another version wrote, and this one cannot read, starts the job afresh.
fn read<T: DeserializeOwned + Default>(state: serde_json::Value) -> T {
    serde_json::from_value(state).unwrap_or_default()
}

/// Moves the time at which the job is due, and keeps its state.
pub async fn hold(db: &Db, name: &str, lease: Duration) -> Result<()> {
    let query =
        sqlx::query("UPDATE grantbook.jobs SET due_at = now() + $2 * interval '1 second' WHERE name = $1");
    db.fetch(query.bind(name).bind(lease.as_secs_f64())).await.map(drop)
}
