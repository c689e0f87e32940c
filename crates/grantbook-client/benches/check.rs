//! Times `Replica::check` on subjects picked at random, and asserts that it is right and allocates nothing.
//!
//!     cargo bench -p grantbook-client [-- SUBJECTS]
//!
//! The replica is a real one. It loads from a stand-in on loopback, so no server or database is needed.

#![allow(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::hint::black_box;
use std::time::{Duration, Instant, SystemTime};

use axum::body::Bytes;
use axum::routing::get;
use grantbook_client::{Client, Replica, WhenStale};
use grantbook_core::engine::{RULES_VERSION, replica_parts};
use grantbook_core::{Book, Catalog, Digest, Id, Mode, Timestamp, Value};
use serde_json::json;

const SUBJECTS: usize = if cfg!(debug_assertions) { 2500 } else { 100_000 };
const CHECKS: usize = if cfg!(debug_assertions) { 5000 } else { 2_000_000 };
const RUNS: usize = 5;
const CATALOG: &str = r#"
    features = { docs = { kind = "flag" }, reports = { kind = "flag" }, seats = { kind = "limit" } }
    plans.free = { default = true, features = { docs = true } }
    plans.basic = { stripe = ["price_basic"], features = { seats = 2 } }
    plans.pro = { stripe = ["price_pro"], features = { reports = true, seats = 5 } }
"#;
/// A subscription's price and status, and the `reports` and `seats` that follow.
const KINDS: [(&str, &str, [Option<Value>; 2]); 4] = [
    ("price_pro", "active", [Some(Value::On), Some(Value::Number(5))]),
    ("price_pro", "past_due", [Some(Value::On), Some(Value::Number(5))]),
    ("price_basic", "active", [None, Some(Value::Number(2))]),
    ("price_pro", "canceled", [None, None]),
];

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

// SAFETY: the system's allocator does all of the work, and the count needs no memory of its own.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

fn main() {
    let subjects = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(SUBJECTS);
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let client = Client::new(&runtime.block_on(stand_in(book(subjects))), "unused").unwrap();
    let began = Instant::now();
    let when_stale = WhenStale::RefuseAfter(Duration::from_secs(600));
    let replica = runtime.block_on(Replica::connect(&client, when_stale)).unwrap();
    println!("{subjects} subjects loaded in {:.2?}", began.elapsed());
    assert!(ALLOCATIONS.get() > 0, "the allocator does not count");

    // In the order of use, so that the cache misses are the replica's and not this list's.
    let mut random = fastrand::Rng::with_seed(1);
    let picks: Vec<(Id, usize)> =
        (0..CHECKS).map(|_| random.usize(..subjects)).map(|n| (name(n).into(), n % KINDS.len())).collect();
    for (column, feature, kind) in [(0, "reports", "flag"), (1, "seats", "limit")] {
        for threads in [1, 2] {
            let work = || {
                // The first time that a thread waits for any lock, parking_lot may grow its table of waiters.
                parking_lot::Condvar::new()
                    .wait_for(&mut parking_lot::Mutex::new(()).lock(), Duration::from_micros(1));
                let (before, began) = (ALLOCATIONS.get(), Instant::now());
                for (subject, kind) in &picks {
                    let check = replica.check(black_box(subject), black_box(feature)).unwrap();
                    let expected = KINDS[*kind].2[column];
                    assert!(check.value == expected && check.allowed == expected.is_some(), "{subject}");
                }
                assert_eq!(ALLOCATIONS.get(), before, "a check allocated");
                began.elapsed()
            };
            let run = |_| {
                std::thread::scope(|scope| {
                    let threads = Vec::from_iter((0..threads).map(|_| scope.spawn(work)));
                    threads.into_iter().map(|thread| thread.join().unwrap()).max().unwrap()
                })
            };
            let mut runs: [Duration; RUNS] = std::array::from_fn(run);
            runs.sort();
            let nanoseconds = runs[RUNS / 2].as_nanos() / CHECKS as u128;
            println!(
                "{kind:5} check, {threads} at a time: {nanoseconds} ns (median of {RUNS}), no allocation"
            );
        }
    }
}

fn name(index: usize) -> String {
    format!("user_{index:012}")
}

fn book(subjects: usize) -> Book {
    let mut book = Book::new(Catalog::parse(CATALOG).unwrap(), Mode::test());
    let created = Timestamp::from(SystemTime::now()).unix() - 60;
    for index in 0..subjects {
        let (price, status, _) = KINDS[index % KINDS.len()];
        let subscription = json!({"id": format!("sub_{index:024}"), "customer": format!("cus_{index:014}"),
            "status": status, "metadata": {"subject_id": name(index)}, "items": {"data": [{"price": {"id": price}}]}});
        let event = json!({"id": format!("evt_{index:024}"), "type": "customer.subscription.created",
            "created": created, "data": {"object": subscription}});
        book.apply_stripe(&event.to_string()).unwrap();
    }
    book
}

/// Serves the book's snapshot, and a feed with no news.
async fn stand_in(book: Book) -> String {
    let stamp = || {
        json!({"seq": 0, "hash": Digest::default(), "now": Timestamp::from(SystemTime::now()),
            "rules": RULES_VERSION, "waited_ms": 0, "lag_ms": 0, "links": {}})
    };
    let parts = replica_parts(book).map(|part| serde_json::to_string(&part).unwrap());
    let lines = [stamp().to_string()].into_iter().chain(parts).map(|line| line + "\n");
    let snapshot = Bytes::from(String::from_iter(lines));
    println!("the snapshot is {:.1} MB", snapshot.len() as f64 / 1e6);
    let feed = move |uri: http::Uri| async move {
        if !uri.to_string().contains("wait=0") {
            tokio::time::sleep(Duration::from_secs(5)).await;
        }
        json!({"data": [], "seq": 0, "head": 0, "hash": Digest::default(), "replica": stamp()}).to_string()
    };
    let router = axum::Router::new().route("/v1/snapshot", get(snapshot)).route("/v1/events", get(feed));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, router).into_future());
    url
}
