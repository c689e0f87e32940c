//! Single values, in the forms that exports give them. What a spreadsheet may have altered is refused.

use anyhow::{Context, Result, bail, ensure};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use grantbook_core::engine::{first_lookalike, is_reformatted_number, is_valid_id};
use grantbook_core::{Digest, Timestamp};

use crate::cli::time::absolute;

/// What pandas and R write for a missing value.
pub fn is_missing(cell: &str) -> bool {
    ["NaN", "nan", "NaT", "None", "<NA>", "NA"].contains(&cell)
}

pub fn text<'a>(column: &str, cell: &'a str) -> Result<&'a str> {
    ensure!(is_valid_id(cell), "`{column}` is too long, or holds a control character");
    Ok(cell)
}

/// With `exact`, it may look like anything.
pub fn id<'a>(column: &str, cell: &'a str, exact: bool) -> Result<&'a str> {
    let fault = match first_lookalike(text(column, cell)?) {
        _ if exact => return Ok(cell),
        Some(found) => format!("which holds {found}; type it again"),
        None if is_reformatted_number(cell) => {
            "a number that a spreadsheet has reformatted or rounded; export that column as text".to_owned()
        }
        None if is_missing(cell) || ["#N/A", "#REF!", "#VALUE!", "#NAME?"].contains(&cell) => {
            "which stands for a missing value; fill it in".to_owned()
        }
        None => return Ok(cell),
    };
    bail!("`{column}` is {cell:?}, {fault}, or if it is right, add --exact")
}

/// In hex, or in either alphabet of base64.
pub fn digest(cell: &str) -> Option<Digest> {
    let bare = ["\\x", "0x", "sha256:", "sha256-"].iter().find_map(|prefix| cell.strip_prefix(prefix));
    let base64 = |text: &str| {
        let bytes =
            URL_SAFE_NO_PAD.decode(text.trim_end_matches('=').replace('+', "-").replace('/', "_")).ok()?;
        hex::encode(bytes).parse().ok()
    };
    [cell].into_iter().chain(bare).find_map(|text| text.parse().ok().or_else(|| base64(text)))
}

/// A date or a time; or since 1970, seconds or their thousandths, millionths or billionths.
pub fn time(column: &str, cell: &str) -> Result<Timestamp> {
    let unix = || {
        let (whole, fraction) = cell.split_once('.').unwrap_or((cell, ""));
        // Each is from 2001 to 2286, and nine digits from 1973. Numbers of other lengths may be dates.
        let is_unix = matches!(whole.len(), 9 | 10 | 13 | 16 | 19) && !whole.starts_with('0');
        let is_digits = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
        (is_unix && is_digits).then(|| whole[..whole.len().min(10)].parse().ok())?.map(Timestamp::from_unix)
    };
    unix().or_else(|| absolute(cell)).with_context(|| {
        format!("`{column}` is {cell:?}; write it as 2027-01-31, 2027-01-31T09:00:00Z, or Unix seconds or milliseconds")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_that_went_through_a_number_is_refused_unless_it_is_meant() {
        for altered in
            ["17.0", "17,00", "1,234", "1 234 567", "1,234.0", "1.23E+11", "1.2e20", "NaN", "a\u{200b}b"]
        {
            assert!(id("id", altered, false).is_err(), "{altered}");
            assert!(id("id", altered, true).is_ok(), "{altered}");
        }
        for sound in ["17", "007", "12e45", "1.5", "10.0.0.1", "v1.0", "ada+1@e.example", "1700000000.123"] {
            assert!(id("id", sound, false).is_ok(), "{sound}");
        }
    }

    #[test]
    fn a_unix_time_is_read_in_any_unit_and_a_run_of_digits_is_not_guessed_at() {
        let read = |cell| time("at", cell).ok().map(Timestamp::unix);
        for cell in ["1893456000", "1893456000.0", "1893456000000", "1893456000000.0", "1893456000000000000"]
        {
            assert_eq!(read(cell), Some(1_893_456_000), "{cell}");
        }
        for cell in ["20300101", "203001010900", "20300101090000", "1.893456E+12", "47484", "0"] {
            assert_eq!(read(cell), None, "{cell}");
        }
    }
}
