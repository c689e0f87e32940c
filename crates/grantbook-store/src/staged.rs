//! What a reconcile has fetched from Stripe and not yet applied.

use grantbook_core::Timestamp;
use sqlx::Row as _;

use crate::db::{column, unix};
use crate::{Db, Result};

#[derive(Clone, Debug)]
pub struct Staged {
    /// Rows are read back grouped by it, so that a customer's objects can be appended together.
    pub customer: String,
    /// When the request began. None for an event.
    pub fetched_at: Option<Timestamp>,
    pub body: String,
}

/// Where reading has come to.
#[derive(Clone, Debug, Default)]
pub struct Cursor(String, i64);

impl Cursor {
    /// Before the first row of `customer`.
    pub fn at(customer: &str) -> Self {
        Self(customer.to_owned(), 0)
    }
}

pub async fn add(db: &Db, run: &str, rows: &[Staged]) -> Result<()> {
    let query = sqlx::query(
        "INSERT INTO grantbook.staged (run, customer, fetched_at, body)
         SELECT $1, unnest($2::text[]), to_timestamp(unnest($3::bigint[])), unnest($4::text[])",
    )
    .bind(run)
    .bind(column(rows, |row| row.customer.as_str()))
    .bind(column(rows, |row| unix(row.fetched_at)))
    .bind(column(rows, |row| row.body.as_str()));
    db.fetch(query).await.map(drop)
}

/// The next rows, by customer and then as they were added. Empty at the end.
pub async fn page(db: &Db, run: &str, cursor: &mut Cursor) -> Result<Vec<Staged>> {
    let query = sqlx::query(
        "SELECT customer, id, extract(epoch FROM fetched_at)::bigint, body FROM grantbook.staged
         WHERE run = $1 AND (customer, id) > ($2, $3) ORDER BY customer, id LIMIT 200",
    );
    let mut page = Vec::new();
    for row in db.fetch(query.bind(run).bind(&cursor.0).bind(cursor.1)).await? {
        *cursor = Cursor(row.try_get(0)?, row.try_get(1)?);
        let fetched_at = row.try_get::<Option<i64>, _>(2)?.map(Timestamp::from_unix);
        page.push(Staged { customer: cursor.0.clone(), fetched_at, body: row.try_get(3)? });
    }
    Ok(page)
}

pub async fn clear(db: &Db, run: &str) -> Result<()> {
    db.fetch(sqlx::query("DELETE FROM grantbook.staged WHERE run = $1").bind(run)).await.map(drop)
}
