use grantbook_testkit::postgres::Options;
use grantbook_testkit::{PgBouncer, Postgres};
use sqlx::{Connection, PgConnection};

const TABLE: &str = "CREATE TABLE notes (text text); INSERT INTO notes VALUES ('kept')";

#[tokio::test]
async fn databases_are_separate_and_a_dump_restores() {
    let (first, second) = (Postgres::shared().database().await, Postgres::shared().database().await);
    first.execute(TABLE).await;
    assert_eq!(second.column("SELECT to_regclass('notes')").await, ["NULL"]);
    second.restore(&first.dump().await).await;
    assert_eq!(second.column("SELECT text FROM notes").await, ["kept"]);
}

#[tokio::test]
async fn a_commit_survives_a_restart_a_crash_and_a_failover_all_over_tls() {
    let mut primary = Postgres::start(Options { tls: true, ..Options::default() }).await;
    let database = primary.database().await;
    assert!(PgConnection::connect(&database.url().replace("verify-full", "disable")).await.is_err());
    database.execute(TABLE).await;
    primary.stop().await;
    primary.start_again().await;
    primary.kill().await;
    primary.start_again().await;
    assert!(primary.logs().contains("automatic recovery"), "{}", primary.logs());

    let standby = primary.standby().await;
    database.execute("INSERT INTO notes VALUES ('replicated')").await;
    primary.kill().await;
    standby.promote().await;
    let database = database.via(standby.address());
    database.execute("INSERT INTO notes VALUES ('then')").await;
    assert_eq!(database.column("SELECT text FROM notes ORDER BY 1").await, ["kept", "replicated", "then"]);
}

#[tokio::test]
async fn pgbouncer_hands_one_server_session_to_several_clients() {
    let bouncer = PgBouncer::start(Postgres::shared()).await;
    let pool = Postgres::shared().database().await.via(bouncer.address()).pool().await;
    let mut sessions = Vec::new();
    for mut client in [pool.acquire().await.unwrap(), pool.acquire().await.unwrap()] {
        let row = sqlx::raw_sql("SELECT pg_backend_pid()").fetch_one(&mut *client).await.unwrap();
        sessions.push((sqlx::Row::get::<i32, _>(&row, 0), client));
    }
    assert_eq!(sessions[0].0, sessions[1].0);
}
