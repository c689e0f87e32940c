//! The stages that measure what grantbook is compared with: the baselines and the two peers.

use std::process::Command;
use std::time::Duration;

use grantbook_testkit::node::WEBHOOK_SECRET;
use grantbook_testkit::process::Process;
use grantbook_testkit::{Database, Port, Postgres, Scratch, tools};

use crate::customers::{Customers, key};
use crate::load::request;
use crate::measure::{Server, heading, measure};
use crate::rig::shared;

const OK: &str = r#""ok":true"#;
const ANY_HEADER: (&str, &str) = ("accept", "*/*");

/// Requests a second.
#[derive(Clone, Copy)]
pub struct Baselines {
    pub noop: f64,
    pub update: f64,
    pub insert: f64,
}

/// A server in a process of its own, on a database of its own.
struct Other {
    process: Process,
    port: Port,
    database: Database,
    _logs: Scratch,
}

impl Other {
    async fn start(database: Database, mut command: Command) -> Self {
        let (port, logs) = (Port::claim(), Scratch::new("bench"));
        command.args([port.address().to_string(), database.url()]);
        let (mut process, address) = (Process::spawn(command, &logs.join("log")), port.address());
        process
            .ready(Duration::from_secs(180), || async move {
                tokio::net::TcpStream::connect(address).await.is_ok()
            })
            .await;
        Self { process, port, database, _logs: logs }
    }

    fn server(&self) -> Server<'_> {
        Server { address: self.port.address(), pid: self.process.id(), database: &self.database }
    }
}

pub async fn baselines(postgres: &Postgres, count: usize) -> Baselines {
    let (database, mut command) =
        (postgres.database().await, Command::new(std::env::current_exe().expect("its own path")));
    database.execute(&crate::baseline::schema(count)).await;
    command.arg("--serve-baselines");
    let other = Other::start(database, command).await;
    let route = |line: &'static str, by_id: bool| {
        shared(move |out: &mut Vec<u8>| {
            let id = if by_id { fastrand::usize(..count).to_string() } else { String::new() };
            request(out, format_args!("{line}{id}"), ANY_HEADER, b"");
            Some(OK)
        })
    };
    heading("Baselines");
    let noop = measure("no-op", other.server(), route("GET /noop", false), None).await;
    measure("select", other.server(), route("GET /select/", true), None).await;
    let update = measure("update", other.server(), route("POST /update/", true), None).await;
    let insert = measure("insert", other.server(), webhooks(count, "/insert"), None).await;
    Baselines { noop, update, insert }
}

/// `webhook` and `counted` are grantbook's rates for the same work.
pub async fn peers(postgres: &Postgres, count: usize, webhook: f64, counted: f64) {
    let peer = async |script: &str| {
        let mut command = tools::nodejs();
        command
            .arg(format!("{}/peers/{script}", env!("CARGO_MANIFEST_DIR")))
            .env("NODE_PATH", tools::installed("peers/node_modules"));
        command.env("WEBHOOK_SECRET", WEBHOOK_SECRET).env("SUBJECTS", count.to_string());
        Other::start(postgres.database().await, command).await
    };
    heading("Peers");
    let engine = peer("sync-engine.cjs").await;
    measure(
        "stripe-sync-engine: webhook",
        engine.server(),
        webhooks(count, "/"),
        Some(("grantbook", webhook)),
    )
    .await;
    assert_ne!(engine.database.column("SELECT count(*)::text FROM stripe.subscriptions").await, ["0"]);
    drop(engine);

    let verify = shared(move |out: &mut Vec<u8>| {
        request(out, format_args!("POST /"), ANY_HEADER, key(fastrand::usize(..count), true).as_bytes());
        Some(r#""valid":true"#)
    });
    measure(
        "better-auth: verify with quota and rate limit",
        peer("better-auth.cjs").await.server(),
        verify,
        Some(("grantbook", counted)),
    )
    .await;
}

fn webhooks(count: usize, path: &'static str) -> std::rc::Rc<std::cell::RefCell<dyn crate::load::Work>> {
    let customers = Customers::new(count);
    shared(move |out: &mut Vec<u8>| {
        customers.webhook(customers.any(), path, out);
        Some(OK)
    })
}
