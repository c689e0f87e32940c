//! A TOML value that knows its line, and reads itself as one type or another.

use toml::Spanned;
use toml::de::DeValue;

use super::CatalogError;
use crate::id::is_valid_id;
use crate::length::Length;
use crate::text::suggest;
use crate::value::NUMBER_MAX;
use crate::{Id, Timestamp};

pub(super) type Parsed<T> = Result<T, CatalogError>;

#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    pub key: &'a str,
    pub value: &'a DeValue<'a>,
    offset: usize,
    source: &'a str,
}

/// The settings of one table, by name in any letter case.
pub(super) struct Settings<'a>(Vec<Node<'a>>);

impl<'a> Node<'a> {
    pub fn root(value: &'a DeValue<'a>, source: &'a str) -> Self {
        Self { key: "the catalog", value, offset: 0, source }
    }

    pub fn error(self, message: impl Into<String>, hint: impl Into<String>) -> CatalogError {
        CatalogError { line: line_of(self.source, self.offset), message: message.into(), hint: hint.into() }
    }

    fn must_be(self, what: &str, example: &str) -> CatalogError {
        self.error(format!("`{}` must be {what}", self.key), format!("for example {example}"))
    }

    /// The entries of a table whose keys the user chooses, sorted by key.
    pub fn entries(self) -> Parsed<Vec<Node<'a>>> {
        let table = self.value.as_table().ok_or_else(|| self.must_be("a table", "{ name = value }"))?;
        let mut entries: Vec<Node<'a>> = table
            .iter()
            .map(|(key, value)| Node {
                key: key.get_ref(),
                value: value.get_ref(),
                offset: key.span().start,
                ..self
            })
            .collect();
        entries.sort_by_key(|entry| entry.key);
        match entries.iter().find(|entry| !is_valid_id(entry.key)) {
            Some(entry) => {
                Err(entry.error("this name is empty, too long or holds a control character", "rename it"))
            }
            None => Ok(entries),
        }
    }

    /// One setting of a table that is known to be sound.
    pub fn get(self, name: &str) -> Option<Node<'a>> {
        Settings(self.entries().ok()?).get(name)
    }

    /// A table that may hold only the `known` keys.
    pub fn settings(self, known: &[&str]) -> Parsed<Settings<'a>> {
        let entries = self.entries()?;
        for (index, entry) in entries.iter().enumerate() {
            if !known.iter().any(|name| name.eq_ignore_ascii_case(entry.key)) {
                let message = format!("`{}` is not a setting of {}", entry.key, self.key);
                return Err(entry.error(message, suggest(entry.key, known.iter().copied())));
            }
            if entries[..index].iter().any(|other| other.key.eq_ignore_ascii_case(entry.key)) {
                return Err(entry.error(format!("`{}` is set twice", entry.key), "keep one of the two"));
            }
        }
        Ok(Settings(entries))
    }

    pub fn list(self) -> Parsed<Vec<Node<'a>>> {
        let items = self.value.as_array().ok_or_else(|| self.must_be("a list", "[\"one\", \"two\"]"))?;
        let node = |item: &'a Spanned<DeValue<'a>>| Node {
            value: item.get_ref(),
            offset: item.span().start,
            ..self
        };
        Ok(items.iter().map(node).collect())
    }

    /// A list of tables, each of which is written under `header`.
    pub fn tables(self, header: &str) -> Parsed<Vec<Node<'a>>> {
        self.list().ok().filter(|items| items.iter().all(|item| item.value.is_table())).ok_or_else(|| {
            self.error(format!("`{}` must be a list of tables", self.key), format!("put {header} above each"))
        })
    }

    pub fn text(self) -> Parsed<&'a str> {
        let text = self.value.as_str().ok_or_else(|| self.must_be("text in quotes", "\"name\""))?.trim();
        if text.is_empty() {
            return Err(self.error(format!("`{}` has an empty text", self.key), "fill it in, or remove it"));
        }
        if text.chars().any(char::is_control) {
            return Err(
                self.error(format!("`{}` holds a control character", self.key), "write it on one line")
            );
        }
        Ok(text)
    }

    pub fn id(self) -> Parsed<Id> {
        let text = self.text()?;
        is_valid_id(text)
            .then(|| text.into())
            .ok_or_else(|| self.error("this name is too long", "keep it to 512 bytes"))
    }

    pub fn ids(self) -> Parsed<Vec<Id>> {
        self.list()?.into_iter().map(Self::id).collect()
    }

    pub fn flag(self) -> Parsed<bool> {
        self.value.as_bool().ok_or_else(|| self.must_be("true or false, without quotes", "true"))
    }

    pub fn number(self) -> Parsed<u64> {
        self.number_within(0, NUMBER_MAX)
    }

    pub fn number_within(self, min: u64, max: u64) -> Parsed<u64> {
        (self.value.as_integer())
            .and_then(|integer| u64::from_str_radix(integer.as_str(), integer.radix()).ok())
            .filter(|number| (min..=max).contains(number))
            .ok_or_else(|| {
                self.must_be(&format!("a whole number from {min} to {max}"), &max.min(100).to_string())
            })
    }

    pub fn is(self, word: &str) -> bool {
        self.value.as_str().is_some_and(|text| text.trim().eq_ignore_ascii_case(word))
    }

    pub fn length(self) -> Parsed<Length> {
        (self.value.as_str().and_then(Length::parse))
            .ok_or_else(|| self.must_be("a length of time in s, m, h, d, w, mo or y", "\"7d\""))
    }

    pub fn duration_seconds(self) -> Parsed<i64> {
        self.length().map(Length::seconds)
    }

    /// A date or a time, with or without quotes. It is in UTC unless it has an offset.
    pub fn time(self) -> Parsed<Timestamp> {
        let text = match self.value {
            DeValue::Datetime(time) => time.to_string(),
            other => other.as_str().unwrap_or_default().trim().to_owned(),
        };
        (["", "Z", ":00Z", "T00:00:00Z"].iter().find_map(|rest| format!("{text}{rest}").parse().ok()))
            .ok_or_else(|| self.must_be("a date or a time", "2027-01-31 or 2027-01-31T09:00:00Z"))
    }

    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Parsed<T> {
        let word = self.text()?;
        choices.iter().find(|(name, _)| self.is(name)).map(|&(_, choice)| choice).ok_or_else(|| {
            self.error(
                format!("`{word}` is not a value of `{}`", self.key),
                suggest(word, choices.iter().map(|c| c.0)),
            )
        })
    }
}

impl<'a> Settings<'a> {
    pub fn get(&self, name: &str) -> Option<Node<'a>> {
        self.0.iter().copied().find(|node| node.key.eq_ignore_ascii_case(name))
    }

    /// Reads a setting if it is there.
    pub fn read<T>(&self, name: &str, read: impl FnOnce(Node<'a>) -> Parsed<T>) -> Parsed<Option<T>> {
        self.get(name).map(read).transpose()
    }

    /// Reads a setting, or gives its type's default.
    pub fn or_default<T: Default>(&self, name: &str, read: impl FnOnce(Node<'a>) -> Parsed<T>) -> Parsed<T> {
        Ok(self.read(name, read)?.unwrap_or_default())
    }

    /// A table of settings within this one. A missing table reads as an empty one.
    pub fn section(&self, name: &str, known: &[&str]) -> Parsed<Settings<'a>> {
        Ok(self.read(name, |node| node.settings(known))?.unwrap_or(Settings(Vec::new())))
    }
}

pub(super) fn line_of(source: &str, offset: usize) -> usize {
    1 + source.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}
