//! Reads and appends the log's rows.

use grantbook_core::engine::LogRow;
use grantbook_core::{Digest, Id, Timestamp};
use sqlx::Row as _;
use sqlx::postgres::PgRow;

use crate::db::{Query, Steps, column, digest};
use crate::sealed::{self, Damage};
use crate::{Db, Error, Result};

pub const PAGE_ROWS_MAX: u64 = 2000;

macro_rules! select_rows {
    ($filter:literal) => {
        // A page ends once it holds 16 MiB, however few rows that is.
        concat!(
            "SELECT * FROM (
                SELECT l.seq, date_part('epoch', l.at)::bigint, l.kind, l.actor, l.subject_id, l.data, l.payload_sha256,
                       l.hash, p.body,
                       sum(octet_length(l.data::text) + coalesce(octet_length(p.body), 0))
                           OVER (ORDER BY l.seq ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS bytes_before
                FROM grantbook.log l LEFT JOIN grantbook.payloads p ON p.seq = l.seq AND p.seq > $1 AND p.seq <= $2
                WHERE l.seq > $1 AND l.seq <= $2",
            $filter,
            ") page WHERE coalesce(bytes_before, 0) < 16777216"
        )
    };
}

/// The log's last position and its hash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Head {
    pub seq: u64,
    pub hash: Digest,
}

pub async fn head(db: &Db) -> Result<Head> {
    Head::read(&db.fetch(sqlx::query("SELECT seq, hash FROM grantbook.head")).await?)
}

/// The next rows after `after`, up to `until` at most. Empty only if there are none.
pub async fn page(db: &Db, after: u64, until: u64) -> Result<Vec<LogRow>> {
    with_sealed(db, rows(&db.fetch(page_query(after, until)).await?)?, after, until).await
}

/// Adds the sealed rows to what [`page_query`] gave. It asks the database only if that has a gap.
pub(crate) async fn with_sealed(db: &Db, page: Vec<LogRow>, after: u64, until: u64) -> Result<Vec<LogRow>> {
    let (page, damage) = with_sealed_until_damage(db, page, after, until).await?;
    damage.map_or(Ok(page), |damage| Err(damage.into()))
}

/// Whether what [`page_query`] gave lacks no row.
pub(crate) fn is_whole(page: &[LogRow], after: u64, until: u64) -> bool {
    page.len() as u64 == until.saturating_sub(after).min(PAGE_ROWS_MAX)
}

/// The same as [`with_sealed`], but that it gives the rows before a damaged block too.
pub(crate) async fn with_sealed_until_damage(
    db: &Db,
    mut page: Vec<LogRow>,
    after: u64,
    until: u64,
) -> Result<(Vec<LogRow>, Option<Damage>)> {
    if is_whole(&page, after, until) {
        return Ok((page, None));
    }
    let (sealed, damage) = sealed::rows(db, after, until.min(after.saturating_add(PAGE_ROWS_MAX))).await?;
    page.extend(sealed);
    page.sort_by_key(|row| row.seq);
    // A row that was sealed between the two reads is in both.
    page.dedup_by_key(|row| row.seq);
    // The log's own rows can have ended early, for their size.
    page.truncate(page.chunk_by(|row, next| row.seq + 1 == next.seq).next().map_or(0, <[_]>::len));
    page.retain(|row| damage.as_ref().is_none_or(|damage| row.seq < damage.seq));
    Ok((page, damage))
}

/// The hash of one row; of row 0, the chain's start.
pub async fn hash_at(db: &Db, seq: u64) -> Result<Option<Digest>> {
    if seq == 0 {
        return Ok(Some(Digest::default()));
    }
    let rows =
        db.fetch(sqlx::query("SELECT hash FROM grantbook.log WHERE seq = $1").bind(position(seq))).await?;
    match rows.first() {
        Some(row) => Ok(Some(digest(row.try_get(0)?))),
        None => Ok(with_sealed(db, Vec::new(), seq - 1, seq).await?.pop().map(|row| row.hash)),
    }
}

/// The rows at `seqs`, which are sorted, less those that are sealed.
pub(crate) async fn rows_at(db: &Db, mut seqs: &[i64]) -> Result<Vec<LogRow>> {
    let mut found = Vec::new();
    while let (Some(first), Some(last)) = (seqs.first(), seqs.last()) {
        let query = sqlx::query(select_rows!(" AND l.seq = ANY($3)")).bind(first - 1).bind(last).bind(seqs);
        let page = rows(&db.fetch(query).await?)?;
        let Some(reached) = page.last().map(|row| row.seq as i64) else { break };
        seqs = &seqs[seqs.partition_point(|&seq| seq <= reached)..];
        found.extend(page);
    }
    Ok(found)
}

pub(crate) fn page_query(after: u64, until: u64) -> Query<'static> {
    sqlx::query(select_rows!(""))
        .bind(position(after))
        .bind(position(until.min(after.saturating_add(PAGE_ROWS_MAX))))
}

pub(crate) fn position(seq: u64) -> i64 {
    i64::try_from(seq).unwrap_or(i64::MAX)
}

pub(crate) fn rows(rows: &[PgRow]) -> Result<Vec<LogRow>> {
    let read = |row: &PgRow| {
        Ok(LogRow {
            seq: row.try_get::<i64, _>(0)? as u64,
            at: Timestamp::from_unix(row.try_get(1)?),
            kind: row.try_get::<&str, _>(2)?.into(),
            actor: row.try_get::<&str, _>(3)?.into(),
            subject_id: row.try_get::<Option<&str>, _>(4)?.map(Id::from),
            // `json` is sent as its text.
            data: row.try_get_unchecked(5)?,
            payload_sha256: row.try_get::<Option<&[u8]>, _>(6)?.map(digest),
            hash: digest(row.try_get(7)?),
            payload: row.try_get(8)?,
        })
    };
    rows.iter().map(read).collect()
}

/// Appends rows, and moves the head to the last of them. The steps must be taken under the head's lock.
pub(crate) fn append(steps: &mut Steps, rows: &[&LogRow], head: Head, clock_us: i64) {
    if !rows.is_empty() {
        steps
            .call("append_log")
            .bind(column(rows, |row| row.seq as i64))
            .bind(column(rows, |row| row.at.unix()))
            .bind(column(rows, |row| row.kind.as_str()))
            .bind(column(rows, |row| row.actor.as_str()))
            .bind(column(rows, |row| row.subject_id.as_deref()))
            .bind(column(rows, |row| row.data.as_str()))
            .bind(column(rows, |row| row.payload_sha256.as_ref().map(Digest::as_ref)))
            .bind(column(rows, |row| row.hash.as_ref()));
    }
    let (seqs, bodies): (Vec<i64>, Vec<&str>) =
        rows.iter().filter_map(|row| Some((row.seq as i64, row.payload.as_deref()?))).unzip();
    if !seqs.is_empty() {
        steps.call("append_payloads").bind(seqs).bind(bodies);
    }
    steps.call("move_head").bind(head.seq as i64).bind(head.hash.as_ref()).bind(clock_us);
}

impl Head {
    /// From a result whose first columns are the head's `seq` and `hash`.
    pub(crate) fn read(rows: &[PgRow]) -> Result<Self> {
        let row = rows.first().ok_or_else(|| Error::Unusable("grantbook.head has lost its row".into()))?;
        Ok(Self { seq: row.try_get::<i64, _>(0)? as u64, hash: digest(&row.try_get::<Vec<u8>, _>(1)?) })
    }
}
