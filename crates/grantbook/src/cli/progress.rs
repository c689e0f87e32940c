//! How far long work has come, on standard error.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::output::note;

/// A bar, if standard error is a terminal. Dropping it clears the bar.
pub struct Progress {
    bar: ProgressBar,
    /// The last stage that was given a line of its own.
    logged: Option<Mutex<String>>,
}

impl Progress {
    /// Says nothing where there is no terminal, as suits a nightly job.
    pub fn quiet() -> Self {
        Self { bar: ProgressBar::no_length(), logged: None }
    }

    /// Gives each stage a line where there is no terminal.
    pub fn logged() -> Self {
        let bar = ProgressBar::no_length();
        Self { logged: bar.is_hidden().then(Mutex::default), bar }
    }

    pub fn report(&self, stage: &str, done: u64, total: Option<u64>) {
        // The store names a stage by what it counts.
        let stage = match stage {
            "log" => "going through the log",
            "subjects" => "writing the tables",
            stage => stage,
        };
        if let Some(logged) = &self.logged {
            let mut last = logged.lock().unwrap_or_else(PoisonError::into_inner);
            if *last != stage {
                note(&format!("{stage}..."));
                *last = stage.to_owned();
            }
        }
        if self.bar.is_hidden() {
            return;
        }
        let template = match (done, total) {
            (_, Some(1..)) => "{spinner} {msg} [{bar:30}] {human_pos}/{human_len} {elapsed}",
            (1.., _) => "{spinner} {msg} {human_pos} {elapsed}",
            _ => "{spinner} {msg} {elapsed}",
        };
        let style = ProgressStyle::with_template(template).expect("the templates are sound");
        if self.bar.message().is_empty() {
            self.bar.enable_steady_tick(Duration::from_millis(100));
        }
        self.bar.set_message(stage.to_owned());
        self.bar.update(|state| {
            state.set_len(total.unwrap_or(0));
            state.set_pos(done);
        });
        self.bar.set_style(style.progress_chars("=> "));
    }

    pub fn for_store(self) -> grantbook_store::Progress {
        Arc::new(move |stage, done, total| self.report(stage, done, total))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
