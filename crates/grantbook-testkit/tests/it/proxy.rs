use std::time::{Duration, Instant};

use grantbook_testkit::{Fault, HttpProxy, Postgres, Receiver, Reply, TcpProxy, http, wait};
use sqlx::{Connection, Executor, PgConnection};

/// The status of a GET, or `None` if no answer came within `limit`.
async fn status_within(limit: Duration, url: &str) -> Option<u16> {
    http::try_send(http::client().get(url).timeout(limit)).await.ok().map(|reply| reply.status)
}

async fn status(url: &str) -> Option<u16> {
    status_within(wait::PATIENCE, url).await
}

const BRIEFLY: Duration = Duration::from_millis(200);

#[tokio::test]
async fn the_tcp_proxy_goes_down_hangs_delays_and_is_retargeted() {
    let (first, second) = (Receiver::start(), Receiver::start());
    second.answer(Reply::new(202));
    let proxy = TcpProxy::start(first.address());
    assert_eq!(status(&proxy.url()).await, Some(200));

    proxy.down().await;
    assert_eq!(status(&proxy.url()).await, None);
    proxy.retarget(second.address());
    proxy.up().await;
    assert_eq!(status(&proxy.url()).await, Some(202));

    proxy.hang();
    assert_eq!(status_within(BRIEFLY, &proxy.url()).await, None);
    assert_eq!(second.requests().len(), 1);
    proxy.resume();

    proxy.delay(Duration::from_millis(50));
    let start = Instant::now();
    assert_eq!(status(&proxy.url()).await, Some(202));
    assert!(start.elapsed() >= Duration::from_millis(100));
}

#[tokio::test]
async fn a_commit_can_take_effect_without_the_client_hearing_of_it() {
    let database = Postgres::shared().database().await;
    database.execute("CREATE TABLE marks (n int)").await;
    let proxy = TcpProxy::start(database.address);
    let url = database.via(proxy.address()).url();
    let mut connection = PgConnection::connect(&url).await.unwrap();

    proxy.cut_after("COMMIT");
    connection.execute("BEGIN; INSERT INTO marks VALUES (1)").await.unwrap();
    assert!(proxy.is_armed());
    assert!(connection.execute("COMMIT").await.is_err());
    wait::until_eq("the committed rows", ["1"], async || database.column("SELECT n FROM marks").await).await;

    let mut connection = PgConnection::connect(&url).await.unwrap();
    connection.execute("BEGIN; COMMIT").await.expect("the trap springs once");
    proxy.cut();
    assert!(connection.execute("SELECT pg_sleep(5)").await.is_err());
}

#[tokio::test]
async fn http_faults_apply_in_order_and_only_some_reach_the_target() {
    let target = Receiver::start();
    let proxy = HttpProxy::start(&target.url());
    proxy.fail_matching("GET /other", 1, Fault::status(404));
    proxy.fail_next(2, Fault::rate_limit(7));
    proxy.fail_next(1, Fault::ApplyThenReply(Reply::new(500)));

    let mut seen = Vec::new();
    for n in 0..4 {
        let reply =
            http::send(http::client().post(format!("{}/hook?n={n}", proxy.url())).body("hello")).await;
        seen.push((reply.status, reply.header("retry-after").map(String::from)));
    }
    assert_eq!(seen, [(429, Some("7".into())), (429, Some("7".into())), (500, None), (200, None)]);
    assert_eq!(proxy.requests().len(), 4);
    assert_eq!(format!("{:?}", target.requests()), "[POST /hook?n=2 hello, POST /hook?n=3 hello]");
    assert_eq!(status(&format!("{}/other", proxy.url())).await, Some(404));
}

#[tokio::test]
async fn a_delayed_request_lands_after_its_client_has_given_up() {
    let target = Receiver::start();
    let proxy = HttpProxy::start(&target.url());
    proxy.fail_next(1, Fault::Delay(Duration::from_millis(500)));
    let url = format!("{}/late", proxy.url());
    tokio::select! {
        status = status(&url) => panic!("answered {status:?} before the delay"),
        _ = proxy.wait_for(1) => {}
    }
    assert_eq!(target.wait_for(1).await[0].path, "/late");
}
