use std::time::Duration;

use grantbook_sync::targets::{Redis, RedisConfig};
use grantbook_sync::{Delivery, Outcome, Target};
use grantbook_testkit::{Port, Scratch, TcpProxy, process, tools};

use crate::conformance::{Rig, StateRig};
use crate::edge::{self, EdgeRig, PREFIX, name, record};
use crate::support::{PATIENT, assert_error, assert_retry, deliver, deliver_all};

struct RedisRig {
    server: grantbook_testkit::Redis,
    link: TcpProxy,
}

fn config(url: &str, timeout: Duration) -> RedisConfig {
    let mut config = RedisConfig::new(url.into());
    (config.prefix, config.timeout) = (PREFIX.into(), timeout);
    config
}

impl Rig for RedisRig {
    const ASKED_WAIT: Option<Duration> = None;

    async fn start() -> Self {
        let server = grantbook_testkit::Redis::start().await;
        Self { link: TcpProxy::start(server.address()), server }
    }
    fn target(&self, timeout: Duration) -> Box<dyn Target> {
        Box::new(Redis::new(config(&format!("redis://{}", self.link.address()), timeout)).unwrap())
    }
    fn delivery(&self, item: usize, state: u64) -> Delivery {
        record(item, state)
    }
    async fn state(&self, item: usize) -> Option<u64> {
        edge::state(self, item).await
    }
    fn link(&self) -> &TcpProxy {
        &self.link
    }
    async fn refuse_next_write(&self) {
        self.server.command(&["CONFIG", "SET", "maxmemory", "1"]).await
    }
    async fn recover(&self) {
        self.server.command(&["CONFIG", "SET", "maxmemory", "0"]).await
    }
    async fn lose_next_answer(&self) {
        self.link.cut_after("\"version\"");
    }
}

impl StateRig for RedisRig {
    async fn add_unmanaged(&self) {
        edge::add_unmanaged(self).await;
        self.server.command::<()>(&["LPUSH", &name(4), "not a string"]).await;
    }
    async fn unmanaged(&self) -> Vec<String> {
        [edge::unmanaged(self).await, self.server.keys().await].concat()
    }
}

impl EdgeRig for RedisRig {
    async fn get(&self, name: &str) -> Option<String> {
        self.server.get(name).await
    }
    async fn put(&self, name: &str, value: &str) {
        self.server.set(name, value).await;
    }
}

conformance!(RedisRig: state);

#[tokio::test]
async fn records_are_written_deleted_and_compared() {
    edge::check_records(&RedisRig::start().await).await;
}

#[tokio::test]
async fn many_records_are_written_and_audited() {
    edge::check_many_records(&RedisRig::start().await).await;
}

#[tokio::test]
async fn a_late_write_never_replaces_a_newer_one() {
    let rig = RedisRig::start().await;
    let target = rig.target(PATIENT);
    for newest in [1_800_000_000_000_002_u64, (1 << 53) - 1] {
        let (mut older, mut newer) = (record(0, 1), record(0, 2));
        (older.payload["version"], newer.payload["version"]) = ((newest - 1).into(), newest.into());
        deliver_all(&*target, &[newer]).await;
        assert!(matches!(deliver(&*target, &older).await, Outcome::DoneWithWarning(_)));
        assert_eq!(rig.state(0).await, Some(2));
    }
}

#[tokio::test]
async fn an_unreadable_or_edited_value_is_replaced() {
    let rig = RedisRig::start().await;
    let target = rig.target(PATIENT);
    let same_version = r#"{"tier":9,"version":1800000000000001}"#;
    for stored in ["{", "7", "null", "\"text\"", r#"{"version":"9"}"#, r#"{"version":1e300}"#, same_version] {
        rig.put(&name(0), stored).await;
        deliver_all(&*target, &[record(0, 1)]).await;
        assert_eq!(rig.state(0).await, Some(1), "{stored}");
    }
    rig.server.command::<()>(&["LPUSH", &name(1), "a list"]).await;
    deliver_all(&*target, &[record(1, 1)]).await;
    assert_eq!(rig.state(1).await, Some(1));
}

#[tokio::test]
async fn a_restart_between_batches_costs_no_retry() {
    let mut rig = RedisRig::start().await;
    let target = rig.target(PATIENT);
    deliver_all(&*target, &[record(0, 1)]).await;
    rig.server.kill().await;
    rig.server.start_again().await;
    deliver_all(&*target, &[record(0, 2)]).await;
    assert_eq!(rig.state(0).await, Some(2));
}

#[tokio::test]
async fn a_wrong_password_and_a_missing_permission_are_explained() {
    let rig = RedisRig::start().await;
    rig.server.command::<()>(&["ACL", "SETUSER", "gb", "on", ">hunter2", "~*", "+@all", "-set"]).await;
    let target = |password| {
        Redis::new(config(&format!("redis://gb:{password}@{}", rig.link.address()), PATIENT)).unwrap()
    };
    assert_error(target("hunter2-old").probe(&[]).await, "cannot connect to Redis");
    assert_error(target("hunter2").probe(&[]).await, "a user who may run EVAL");
    assert_retry(&deliver(&target("hunter2"), &record(0, 1)).await, "Redis refused the write");

    rig.server
        .command::<()>(&["ACL", "SETUSER", "gb", "-@all", "+eval", "+get", "+set", "+del", "+mget", "+scan"])
        .await;
    assert_eq!(target("hunter2").probe(&[]).await, Ok(()));
    assert!(rig.server.keys().await.is_empty());
    deliver_all(&target("hunter2"), &[record(0, 1)]).await;
}

#[tokio::test]
async fn tls_is_spoken_and_the_certificate_is_checked() {
    let (rig, scratch, port) = (RedisRig::start().await, Scratch::new("redis-tls"), Port::claim());
    let [key, certificate] =
        ["key.pem", "certificate.pem"].map(|file| scratch.join(file).display().to_string());
    let mut openssl = tools::bare(tools::program("openssl"));
    openssl.args("req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=redis".split(' '));
    openssl.args(["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=critical,CA:FALSE"]);
    openssl.args(["-keyout", &key, "-out", &certificate]);
    process::run(openssl, b"").await.ok();
    let files =
        ["CONFIG", "SET", "tls-cert-file", &certificate, "tls-key-file", &key, "tls-auth-clients", "no"];
    rig.server.command::<()>(&[&files[..], &["tls-port", &port.number().to_string()]].concat()).await;

    let mut config = config(&format!("rediss://{}", port.address()), PATIENT);
    assert_retry(&deliver(&Redis::new(config.clone()).unwrap(), &record(0, 1)).await, "certificate");
    config.root_certificates_pem = Some(std::fs::read_to_string(certificate).unwrap());
    deliver_all(&Redis::new(config).unwrap(), &[record(0, 1)]).await;
    assert_eq!(rig.state(0).await, Some(1));
}

#[test]
fn unusable_settings_are_refused() {
    assert_error(Redis::new(config("http://:hunter2@localhost", PATIENT)), "redis://");
    assert_error(Redis::new(config("redis://localhost", Duration::from_secs(30))), "time-out");
    assert!(!format!("{:?}", config("redis://:hunter2@localhost", PATIENT)).contains("hunter2"));
}
