//! The `simulate` command.

use std::process::ExitCode;
use std::time::Instant;

use super::post::Step;
use super::{History, check_many};

const USAGE: &str = "usage: simulate [COUNT [FIRST_SEED]]
Checks COUNT histories (default 10000) from FIRST_SEED (default 0) against the model, on every core.
A single history is printed too.";

/// Exits with 0 if every answer was the model's, 1 if one was not, and 2 on bad arguments.
pub fn main() -> ExitCode {
    let numbers: Result<Vec<u64>, _> = std::env::args().skip(1).map(|word| word.parse()).collect();
    let (count, first) = match numbers.as_deref() {
        Ok([]) => (10_000, 0),
        Ok(&[count]) => (count, 0),
        Ok(&[count, first]) if first.checked_add(count).is_some() => (count, first),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    if count == 1 {
        print(&History::new(first));
    }
    let (threads, started) = (std::thread::available_parallelism().map_or(1, usize::from), Instant::now());
    match check_many(first..first + count, threads) {
        Ok(counts) => {
            counts.rows().iter().for_each(|(label, count)| println!("{count:>12}  {label}"));
            println!("no answer differed from the model's ({:.1?}, {threads} threads)", started.elapsed());
            ExitCode::SUCCESS
        }
        Err(failure) => {
            println!("{failure}\nto see that history: simulate 1 {}", failure.seed);
            ExitCode::FAILURE
        }
    }
}

fn print(history: &History) {
    println!("the truth: {:?}", history.truth);
    for (index, step) in history.steps.iter().enumerate() {
        match step {
            Step::Webhook(body) => println!("step {index}: {body}"),
            Step::Fetch(body, at) => println!("step {index}: fetched at {at}: {body}"),
            step => println!("step {index}: {step:?}"),
        }
    }
}
