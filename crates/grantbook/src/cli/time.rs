//! Times and lengths of time, as people type them.

use std::time::SystemTime;

use grantbook_core::Timestamp;
use grantbook_core::engine::{Length, minutes_or_months};

use super::output::note;

/// When something ends, as a time or as a length.
#[derive(clap::Args)]
pub struct Expiry {
    /// When it ends: RFC 3339, a date (midnight UTC), or a length from now
    #[arg(long, value_name = "TIME", value_parser = typed_time, allow_hyphen_values = true)]
    until: Option<TypedTime>,
    /// How long it lasts, such as 12h, 14d, 6mo or 1y
    #[arg(long = "for", value_name = "LENGTH", value_parser = typed_length, conflicts_with = "until")]
    length: Option<TypedLength>,
}

#[derive(Clone)]
struct TypedLength {
    length: Length,
    text: String,
}

#[derive(Clone)]
struct TypedTime {
    at: Timestamp,
    text: String,
}

/// A stretch of the past.
#[derive(clap::Args)]
pub struct Span {
    /// From this time: RFC 3339, a date (midnight UTC), or a length ago such as 7d
    #[arg(long, value_name = "TIME", value_parser = past, allow_hyphen_values = true)]
    pub from: Option<Timestamp>,
    /// Up to, and not including, this time
    #[arg(long, value_name = "TIME", value_parser = past, allow_hyphen_values = true)]
    pub to: Option<Timestamp>,
}

impl Expiry {
    /// The end of something that starts at `start`, or else now.
    pub fn after(&self, start: Option<Timestamp>) -> Option<Timestamp> {
        if let Some(doubt) = self.doubt() {
            note(&format!("warning: this lasts under a day: {doubt}"));
        }
        let until = self.until.as_ref().map(|typed| typed.at);
        if let Some(until) = until.filter(|&until| until < now()) {
            note(&format!("warning: --until is {until}, which is in the past"));
        }
        let by_length = self.length.as_ref().map(|typed| typed.length.after(start.unwrap_or_else(now)));
        if let Some(end) = by_length.filter(|&end| end < now()) {
            note(&format!("warning: this ends at {end}, which is in the past"));
        }
        until.or(by_length)
    }

    /// The same for a grant, which is seldom meant to last under a day however that is written.
    pub fn of_a_grant(&self, start: Option<Timestamp>) -> Option<Timestamp> {
        let start = start.unwrap_or_else(now);
        let end = self.after(Some(start))?;
        if self.doubt().is_none()
            && end > start
            && Length::Seconds(end.unix() - start.unix()).is_under_a_day()
        {
            note(&format!("warning: this lasts under a day: it ends at {end}"));
        }
        Some(end)
    }

    fn doubt(&self) -> Option<String> {
        let until = self.until.as_ref().map(|typed| typed.text.trim_start_matches('+'));
        let text = until.or(self.length.as_ref().map(|typed| typed.text.as_str()))?;
        minutes_or_months(text).filter(|_| Length::parse(text).is_some_and(Length::is_under_a_day))
    }
}

pub fn now() -> Timestamp {
    SystemTime::now().into()
}

/// A bare length counts forward from now.
pub fn time(text: &str) -> Result<Timestamp, String> {
    relative(text, now(), 1)
}

/// A bare length counts back from now.
pub fn past(text: &str) -> Result<Timestamp, String> {
    relative(text, now(), -1)
}

/// In seconds.
pub fn length(text: &str) -> Result<i64, String> {
    typed_length(text).map(|typed| typed.length.seconds())
}

fn typed_time(text: &str) -> Result<TypedTime, String> {
    Ok(TypedTime { at: time(text)?, text: text.to_owned() })
}

fn typed_length(text: &str) -> Result<TypedLength, String> {
    let length = Length::parse(text)
        .ok_or("give a number and a unit: s, m (minutes), h, d, w, mo (months) or y, such as 14d")?;
    Ok(TypedLength { length, text: text.to_owned() })
}

/// RFC 3339; or the same less its zone (UTC), its seconds or its time of day, as databases and people write it.
pub fn absolute(text: &str) -> Option<Timestamp> {
    let text = text.trim().to_ascii_uppercase();
    let (date, rest) = text.trim_end_matches("UTC").split_at_checked(10)?;
    let rest = rest.strip_prefix('T').unwrap_or(rest).trim();
    let (clock, zone) = rest.split_at(rest.find(['Z', '+', '-']).unwrap_or(rest.len()));
    let clock = match clock.trim() {
        "" => "00:00:00".to_owned(),
        clock if clock.len() == 5 => format!("{clock}:00"),
        clock => clock.to_owned(),
    };
    let zone = match zone.len() {
        0 => "Z".to_owned(),
        3 => format!("{zone}:00"),
        5 => format!("{}:{}", zone.get(..3)?, zone.get(3..)?),
        _ => zone.to_owned(),
    };
    format!("{}T{clock}{zone}", date.replace('/', "-")).parse().ok()
}

fn relative(text: &str, now: Timestamp, bare: i64) -> Result<Timestamp, String> {
    let text = text.trim();
    let (sign, length) = match (text.strip_prefix('+'), text.strip_prefix('-').or(text.strip_suffix(" ago")))
    {
        _ if text == "now" => (0, "0"),
        (Some(length), _) => (1, length),
        (_, Some(length)) => (-1, length),
        _ => (bare, text),
    };
    (absolute(text).or_else(|| Some(Length::parse(length)?.times(sign).after(now)))).ok_or_else(|| {
        "give a time such as 2027-01-31T09:00:00Z, a date such as 2027-01-31, or a length from now such as +14d or -2h"
            .into()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_times_dates_and_lengths_and_guesses_nothing() {
        let now = "2027-01-31T09:00:00Z".parse().unwrap();
        for (text, expected) in [
            ("2027-03-01T10:00:00+02:00", Some("2027-03-01T08:00:00Z")),
            ("2027-03-01 10:00:00.25+02", Some("2027-03-01T08:00:00Z")),
            ("2027-03-01 10:00:00 -0130", Some("2027-03-01T11:30:00Z")),
            ("2027-03-01 10:00 UTC", Some("2027-03-01T10:00:00Z")),
            ("2027-03-01", Some("2027-03-01T00:00:00Z")),
            ("2027/03/01", Some("2027-03-01T00:00:00Z")),
            ("now", Some("2027-01-31T09:00:00Z")),
            ("14d", Some("2027-02-14T09:00:00Z")),
            ("1mo", Some("2027-02-28T09:00:00Z")),
            ("6 months ago", Some("2026-07-31T09:00:00Z")),
            ("-2h", Some("2027-01-31T07:00:00Z")),
            ("3 days ago", Some("2027-01-28T09:00:00Z")),
            ("2027-02-30", None),
            ("01/02/2027", None),
            ("2027-03-01 10:00 PM", None),
            ("14", None),
            ("ééééé€", None),
        ] {
            assert_eq!(relative(text, now, 1).ok().map(|at| at.to_string()).as_deref(), expected, "{text}");
        }
    }
}
