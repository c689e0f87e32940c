//! Reconcile and rebuild, which a server runs while this shows how far it has come.

use anyhow::Result;
use serde_json::{Value, json};

use super::client::Client;
use super::names::Name;
use super::output::{Answer, clean, count, fill, note, rows, section, show, table};

/// How many rows of each part people are shown. `--json` has a thousand.
const SHOWN_MAX: usize = 50;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Compares Stripe, the log, the tables and the targets; exits 2 if they differ
    #[command(
        after_help = "Examples:\n  grantbook reconcile                        print the plan, and change nothing\n  \
        grantbook reconcile --apply                repair it; the first time, this is the backfill\n  \
        grantbook reconcile --subject ada --apply\n\n\
        Exit status: 0 when nothing differs, or all was repaired; 2 when differences remain or the guard stopped it;\n\
        1 for an error, or when a target did not answer."
    )]
    Reconcile {
        /// Only this subject
        #[arg(long)]
        subject: Option<String>,
        /// Only this Stripe customer
        #[arg(long, conflicts_with = "subject")]
        customer: Option<String>,
        /// Repairs what is found; without it, nothing changes
        #[arg(long)]
        apply: bool,
        /// Applies even if many subjects would lose access
        #[arg(long)]
        allow_mass_revoke: bool,
        /// Takes managed roles and edge records from those whom grantbook does not know
        #[arg(long = "remove-unknown", visible_alias = "remove-strangers")]
        remove_strangers: bool,
        /// Drops what an interrupted run had fetched, and starts again
        #[arg(long)]
        restart: bool,
    },
    /// Works out access and the SQL tables again from the log, while the server goes on serving
    Rebuild,
}

impl Command {
    pub fn names(&mut self) -> Vec<Name<'_>> {
        match self {
            Self::Reconcile { subject, apply: true, .. } => subject.iter_mut().map(Name::Write).collect(),
            Self::Reconcile { subject, .. } => subject.iter_mut().map(Name::Read).collect(),
            Self::Rebuild => Vec::new(),
        }
    }

    pub async fn run(self, api: &Client) -> Result<Answer> {
        let Self::Reconcile { subject, customer, apply, allow_mass_revoke, remove_strangers, restart } = self
        else {
            let rebuilt = api.watch("POST /internal/rebuild", json!({})).await?;
            let [events, subjects, repaired] =
                [("events", "event"), ("subjects", "subject"), ("rows_mended", "row")]
                    .map(|(field, noun)| count(&rebuilt[field], noun));
            return Ok(Answer::new(
                format!("Replayed {events} for {subjects}, and repaired {repaired}."),
                rebuilt,
            ));
        };
        let request = json!({
            "subject_id": subject, "customer": customer, "apply": apply, "allow_mass_revoke": allow_mass_revoke,
            "remove_strangers": remove_strangers, "restart": restart,
        });
        let report = api.watch("POST /internal/reconcile", request).await?;
        let settled = report["outcome"] == "clean" || report["outcome"] == "repaired";
        let is_incomplete = report["outcome"] == "incomplete";
        let fetched_nothing = apply && customer.is_some() && report["stripe"].is_null();
        if fetched_nothing {
            note(
                "error: the customer was not fetched from Stripe; the server needs STRIPE_SECRET_KEY for that",
            );
        }
        let text = plan(&report) + "\n" + &conclusion(&report, remove_strangers);
        Ok(Answer::new(text, report).verdict(settled).failed_if(is_incomplete || fetched_nothing))
    }
}

/// Who gains or loses what; nothing if nobody does.
pub fn impact(impact: &Value) -> String {
    let subject = |subject: &Value| {
        let changes = subject["changes"].as_object().into_iter().flatten();
        let change = |(name, pair): (&String, &Value)| {
            let used = subject["used"].get(name).map(|used| format!(" ({used} used)")).unwrap_or_default();
            format!("{} {} -> {}{used}", clean(name), show(&pair[0]), show(&pair[1]))
        };
        let mut shown = subject.clone();
        shown["changes"] = changes.map(change).collect();
        shown
    };
    let subjects: Vec<Value> = rows(&impact["subjects"]).iter().map(subject).collect();
    let title = format!(
        "Access: {} affected, {} losing a feature",
        count(&impact["changing"], "subject"),
        show(&impact["losing"])
    );
    section(&title, &first_of(&subjects, &impact["changing"], &["subject_id", "loses", "gains", "changes"]))
}

fn plan(report: &Value) -> String {
    let mut text = String::new();
    if report["resumed"] == true {
        text += "Went on from an interrupted run; --restart starts afresh.\n\n";
    }
    let caveat = if is_partial(report) { " in what was compared" } else { "" };
    for (title, part) in [
        ("Stripe against the log", &report["stripe"]),
        ("The log against the tables", &report["tables"]),
        ("The log against the targets", &report["targets"]),
    ] {
        text += &match part["count"].as_u64() {
            None => format!("{title}: not compared\n"),
            Some(0) => format!("{title}: no differences{caveat}\n"),
            Some(_) => {
                let listed = first_of(
                    rows(&part["listed"]),
                    &part["count"],
                    &["subject_id", "in=place", "difference=detail"],
                );
                section(&format!("{title}: {}", count(&part["count"], "difference")), &listed).split_off(1)
            }
        };
    }
    // The conclusion has these.
    let is_left_out = |note: &&Value| {
        let note = show(note);
        rows(&report["not_compared"]).iter().any(|part| note.ends_with(&fill("not compared: {why}", part)))
    };
    let notes: String = rows(&report["notes"])
        .iter()
        .filter(|note| !is_left_out(note))
        .map(|note| format!("- {}\n", show(note)))
        .collect();
    text + &impact(&report["impact"]) + &section("Notes", &notes)
}

/// Whether a part that was compared was compared only in part.
fn is_partial(report: &Value) -> bool {
    rows(&report["not_compared"]).len() > usize::from(report["stripe"].is_null())
}

fn conclusion(report: &Value, remove_strangers: bool) -> String {
    let guard = fill("{losing} subjects would lose access", report)
        + ". A wrong Stripe key or catalog looks just like this; if it is meant, add --allow-mass-revoke.";
    let found: u64 =
        ["stripe", "tables", "targets"].iter().filter_map(|part| report[part]["count"].as_u64()).sum();
    let strangers = if remove_strangers { 0 } else { report["strangers"].as_u64().unwrap_or(0) };
    let by_hand =
        rows(&report["targets"]["listed"]).iter().filter(|it| it["kind"] == "needs_an_operator").count()
            as u64;
    let left = strangers + by_hand;
    let repairable = count(&found.saturating_sub(left).into(), "difference");
    let unrepaired = report["remaining"].as_u64().unwrap_or(0).saturating_sub(left);
    let left_out = rows(&report["not_compared"]);
    let mut lines = vec![match report["outcome"].as_str() {
        Some("clean") if left_out.is_empty() => "Clean: nothing differs.".to_owned(),
        _ if found == 0 => "Nothing differs in what was compared.".to_owned(),
        Some("stopped") => format!("Stopped, and changed nothing: {guard}"),
        _ if found == left => "Nothing was changed.".to_owned(),
        _ if report["applied"] == true && unrepaired > 0 => {
            format!("Of {repairable}, {unrepaired} could not be repaired yet; the notes say why.")
        }
        _ if report["applied"] == true => format!("Repaired {repairable}."),
        _ => format!("Nothing was changed. --apply repairs {repairable}."),
    }];
    if by_hand > 0 {
        lines.push(format!(
            "Only a change in the target itself can repair {}.",
            count(&by_hand.into(), "difference")
        ));
    }
    if report["mass_revoke"] == true && report["outcome"] == "drift" && report["applied"] == false {
        lines.push(format!("Beware: {guard}"));
    }
    if strangers > 0 {
        let strangers = count(&strangers.into(), "unknown holder");
        lines.push(format!("Left alone: {strangers}, with a role or a record that grantbook did not give. --apply --remove-unknown takes their access."));
    }
    lines.extend(left_out.iter().map(|part| fill("Not compared: {what} ({why}).", part)));
    lines.join("\n")
}

fn first_of(listed: &[Value], total: &Value, columns: &[&str]) -> String {
    let shown = &listed[..listed.len().min(SHOWN_MAX)];
    let text = table(&shown.into(), columns);
    match total.as_u64().unwrap_or(0).saturating_sub(shown.len() as u64) {
        0 => text,
        more => format!("{text}... and {more} more; --json lists the first thousand\n"),
    }
}
