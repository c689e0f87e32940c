//! Checks that a name is the subject that the operator means. Any text is a valid subject, so the server cannot refuse one.

use anyhow::{Context, Result, bail};
use grantbook_core::engine::{BATCH_MAX, is_valid_id};
use serde_json::{Value, json};

use super::client::{Client, LOOKUP, NoAnswer};
use super::output::{Answer, clean, fill, note, rows, show};

const EXACT_HINT: &str = "to use the name as it is, add --exact";
const WARNINGS_SHOWN: usize = 5;
const IDS_SHOWN: usize = 20;

/// A subject among a command's arguments, by what the command does with it.
pub enum Name<'a> {
    Read(&'a mut String),
    Write(&'a mut String),
}

/// Asks the server about names; or with `--exact`, takes each as it is.
#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub api: &'a Client,
    pub exact: bool,
}

impl Names<'_> {
    /// Stops a write to another subject's address or Stripe id, and turns a read of one to that subject.
    pub async fn check(self, names: Vec<Name<'_>>) -> Result<()> {
        let is_a_write = names.iter().any(|name| matches!(name, Name::Write(_)));
        let texts: Vec<&str> =
            names.iter().map(|(Name::Read(text) | Name::Write(text))| text.as_str()).collect();
        let found = match self.look_up(&texts).await {
            Err(_) if !is_a_write => return Ok(()),
            found => found?,
        };
        for (name, found) in names.into_iter().zip(&found) {
            match (name, rows(&found["belongs_to"])) {
                (Name::Write(_), _) if stops_a_write(found) => {
                    bail!("{}. Nothing was changed. Use the subject's id; or {EXACT_HINT}", another(found))
                }
                _ if found["known"] == true => ambiguous(found).iter().for_each(|warning| note(warning)),
                (Name::Read(_), []) => note(&unknown(found, "so it has only the default plans")),
                (Name::Write(_), _) => note(&unknown(found, "so it is taken as a new one")),
                (Name::Read(text), [Value::String(subject)]) => {
                    note(&fill("Showing {belongs_to}, to whom {name} belongs.", found));
                    text.clone_from(subject);
                }
                (Name::Read(_), _) => bail!("{}. Name one of them; or {EXACT_HINT}", another(found)),
            }
        }
        Ok(())
    }

    /// The same for the subjects of a file, each with its line. Gives the faults.
    pub async fn check_lines(self, subjects: impl Iterator<Item = (usize, &str)>) -> Result<Vec<String>> {
        let mut seen = std::collections::HashSet::new();
        let (lines, names): (Vec<usize>, Vec<&str>) = subjects.filter(|(_, name)| seen.insert(*name)).unzip();
        let found = self.look_up(&names).await?;
        let (others, rest): (Vec<_>, Vec<_>) =
            lines.into_iter().zip(&found).partition(|(_, found)| stops_a_write(found));
        warn_of_some(rest.iter().filter_map(|(line, found)| match found["known"] == true {
            true => ambiguous(found),
            false => Some(unknown(found, &format!("so line {line} makes a new one"))),
        }));
        Ok(others
            .iter()
            .map(|(line, found)| format!("line {line}: {}; {EXACT_HINT}", another(found)))
            .collect())
    }

    /// What the server says of each name; or nothing, if it may not or cannot say. A confined credential is told
    /// nothing, and its request itself is refused for any subject that is not its own.
    pub async fn look_up(self, names: &[&str]) -> Result<Vec<Value>> {
        let mut found = Vec::new();
        if self.exact || !names.iter().all(|name| is_valid_id(name)) {
            return Ok(found);
        }
        for batch in names.chunks(BATCH_MAX) {
            match self.api.call(LOOKUP, &[], json!({"names": batch})).await {
                Ok(answer) => found.extend_from_slice(rows(&answer["data"])),
                Err(error) if error.is::<NoAnswer>() => return Err(error).context("nothing was changed"),
                Err(_) => return Ok(Vec::new()),
            }
        }
        Ok(found)
    }
}

/// Prints the first few, and how many more there are.
pub fn warn_of_some(mut warnings: impl Iterator<Item = String>) {
    warnings.by_ref().take(WARNINGS_SHOWN).for_each(|warning| note(&warning));
    match warnings.count() {
        0 => {}
        more => note(&format!("warning: and {more} more like these")),
    }
}

/// Adds to a refusal that `name` is a subject's id, if it is, and gives the ids in those `lists` of the subject.
pub async fn with_ids_of(api: &Client, name: &str, lists: &[&str], answer: Result<Answer>) -> Result<Answer> {
    let error = match answer {
        Err(error) if !error.is::<NoAnswer>() => error,
        answer => return answer,
    };
    let subject = api.call("GET /v1/subjects/{}", &[name], json!({})).await.unwrap_or_default();
    if subject["known"] != true {
        return Err(error);
    }
    let is_open = |entry: &&Value| entry["status"] != "ended" && entry["status"] != "revoked";
    let entries = lists.iter().flat_map(|&list| rows(&subject[list])).filter(is_open);
    let ids: Value = entries.map(|entry| entry.get("id").unwrap_or(entry).clone()).take(IDS_SHOWN).collect();
    let (name, lists) = (clean(name), lists.join(" or "));
    match show(&ids).as_str() {
        "" => bail!("{error:#}. `{name}` is a subject, and has no {lists}"),
        ids => bail!("{error:#}. `{name}` is a subject; give the id of one of its {lists}: {ids}"),
    }
}

fn stops_a_write(found: &Value) -> bool {
    !rows(&found["belongs_to"]).is_empty() && (found["known"] == false || found["leftover"] == true)
}

/// A warning for a subject's id that may have been typed for another's.
fn ambiguous(found: &Value) -> Option<String> {
    let doubts = fill(
        "[ It is also an address or id of {belongs_to}.][ It differs from `{nearest}` only by case or spaces.]",
        found,
    );
    (!doubts.is_empty())
        .then(|| format!("warning: `{}` is a subject of its own.{doubts}", show(&found["name"])))
}

fn unknown(found: &Value, consequence: &str) -> String {
    let nearest = fill("[ Did you mean `{nearest}`?]", found);
    format!("warning: no subject `{}` is known, {consequence}.{nearest}", show(&found["name"]))
}

fn another(found: &Value) -> String {
    let subjects = if rows(&found["belongs_to"]).len() == 1 { "subject" } else { "subjects" };
    let what = if found["known"] == true { "holds nothing as a subject" } else { "is not a subject's id" };
    fill(&format!("`{{name}}` {what}: it belongs to the {subjects} {{belongs_to}}"), found)
}
