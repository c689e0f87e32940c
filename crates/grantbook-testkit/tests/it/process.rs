use std::collections::HashSet;
use std::path::Path;

use grantbook_testkit::process::{self, Process, Signal};
use grantbook_testkit::{Port, Redis, Scratch, tools, wait};
use tokio::net::TcpStream;

#[test]
fn claimed_ports_are_distinct() {
    // Enough that picking at random without a lock would nearly always collide.
    let ports: Vec<Port> = (0..400).map(|_| Port::claim()).collect();
    assert_eq!(ports.iter().map(Port::number).collect::<HashSet<_>>().len(), ports.len());
}

#[tokio::test]
async fn run_gives_the_status_and_both_streams() {
    let mut command = tools::bare("sh");
    command.args(["-c", "cat; echo oops >&2; exit 3"]);
    let output = process::run(command, b"in").await;
    assert_eq!((output.status, &*output.stdout, &*output.stderr), (3, "in", "oops\n"));
}

/// Runs a second copy of itself, which starts a server and is then killed.
#[tokio::test]
async fn servers_and_folders_go_when_the_test_process_is_killed() {
    if let Some(report) = std::env::var_os("TESTKIT_REPORT_TO") {
        let (redis, folder) = (Redis::start().await, Scratch::new("doomed"));
        std::fs::write(report, format!("{}\n{}", redis.address(), folder.path().display())).unwrap();
        return std::future::pending().await;
    }
    let scratch = Scratch::new("killed");
    let mut command = tools::bare(std::env::current_exe().unwrap());
    command.arg("servers_and_folders_go").env("TESTKIT_REPORT_TO", scratch.join("report"));
    let mut copy = Process::spawn(command, &scratch.join("log"));
    let read = async || std::fs::read_to_string(scratch.join("report")).ok().filter(|text| !text.is_empty());
    let report = wait::for_some("the copy's report", read).await;
    let (address, folder) = report.split_once('\n').unwrap();
    let mut connection = TcpStream::connect(address).await.unwrap();
    assert!(Path::new(folder).exists());

    copy.end(Signal::SIGKILL).await;
    let closed =
        tokio::time::timeout(wait::PATIENCE, tokio::io::AsyncReadExt::read_u8(&mut connection)).await;
    assert!(closed.expect("the server ends").is_err());
    wait::until("the folder is gone", async || !Path::new(folder).exists()).await;
}
