use std::time::Duration;

use grantbook_sync::targets::{CloudflareKv, CloudflareKvConfig};
use grantbook_sync::{Delivery, Outcome, Target};
use grantbook_testkit::http::Server;
use grantbook_testkit::{Fault, Reply, TcpProxy, Workerd};
use serde_json::{Value, json};

use crate::conformance::{HttpRig, Rig, StateRig};
use crate::edge::{self, EdgeRig, PREFIX, item, name, record};
use crate::support::{PATIENT, assert_error, assert_retry, deliver, deliver_all, delivery};

struct KvRig {
    workerd: Workerd,
    link: TcpProxy,
}

fn defaults() -> CloudflareKvConfig {
    CloudflareKvConfig::new(Workerd::ACCOUNT_ID, Workerd::NAMESPACE_ID, Workerd::API_TOKEN.into())
}

impl KvRig {
    fn with(&self, change: impl FnOnce(&mut CloudflareKvConfig)) -> CloudflareKv {
        let mut config = defaults();
        (config.api_base, config.prefix) = (self.link.url(), PREFIX.into());
        (config.timeout, config.call_interval) = (PATIENT, Duration::ZERO);
        change(&mut config);
        CloudflareKv::new(config).unwrap()
    }
}

impl Rig for KvRig {
    async fn start() -> Self {
        let workerd = Workerd::start().await;
        Self { link: TcpProxy::start(workerd.api().address()), workerd }
    }
    fn target(&self, timeout: Duration) -> Box<dyn Target> {
        Box::new(self.with(|config| config.timeout = timeout))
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
        self.fail_next_write(Fault::rate_limit(1));
    }
    async fn lose_next_answer(&self) {
        self.fail_next_write(Fault::ApplyThenReply(Reply::new(502)));
    }
}

impl HttpRig for KvRig {
    fn write_pattern(&self) -> String {
        "PUT ".into()
    }
    fn front(&self) -> &Server {
        self.workerd.api()
    }
    fn secret(&self) -> String {
        Workerd::API_TOKEN.into()
    }
}

impl StateRig for KvRig {
    async fn add_unmanaged(&self) {
        edge::add_unmanaged(self).await;
    }
    async fn unmanaged(&self) -> Vec<String> {
        edge::unmanaged(self).await
    }
}

impl EdgeRig for KvRig {
    async fn get(&self, name: &str) -> Option<String> {
        self.workerd.get(name).await
    }
    async fn put(&self, name: &str, value: &str) {
        self.workerd.put(name, value).await;
    }
}

conformance!(KvRig: http, state);

#[tokio::test]
async fn records_are_written_deleted_and_compared() {
    edge::check_records(&KvRig::start().await).await;
}

#[tokio::test]
async fn many_records_take_few_calls() {
    let rig = KvRig::start().await;
    edge::check_many_records(&rig).await;
    let calls = ["PUT ", "/bulk/get", "/keys"].map(|pattern| rig.front().requests_matching(pattern).len());
    assert_eq!(calls, [2, 12, 2]);
}

#[tokio::test]
async fn only_the_unsuccessful_keys_are_retried() {
    let rig = KvRig::start().await;
    let target = rig.target(PATIENT);
    deliver_all(&*target, &[record(2, 1)]).await;
    rig.workerd.reject_keys(2, &[&name(1), &name(2)]);
    let batch = [record(0, 1), record(1, 1), delivery(&item(2), Value::Null)];
    let outcomes = target.deliver(&batch).await;
    assert_eq!(outcomes[0], Outcome::Done);
    assert_retry(&outcomes[1], "unsuccessful_keys");
    assert_retry(&outcomes[2], "unsuccessful_keys");
    deliver_all(&*target, &batch[1..]).await;
    assert_eq!([rig.state(0).await, rig.state(1).await, rig.state(2).await], [Some(1), Some(1), None]);
}

#[tokio::test]
async fn a_200_that_does_not_say_success_is_not_one() {
    let rig = KvRig::start().await;
    for reply in [Reply::new(200).with_json(json!({"success": false})), Reply::new(200).with_body("<html>")] {
        rig.fail_next_write(Fault::Reply(reply));
        assert_retry(&deliver(&*rig.target(PATIENT), &record(0, 1)).await, "Cloudflare");
    }
}

#[tokio::test]
async fn nothing_is_sent_while_the_account_is_blocked() {
    let rig = KvRig::start().await;
    let target = rig.target(PATIENT);
    rig.fail_next_write(Fault::rate_limit(300));
    assert_retry(&deliver(&*target, &record(0, 1)).await, "429");
    let outcome = deliver(&*target, &record(1, 1)).await;
    assert!(matches!(outcome, Outcome::Retry { after: Some(_), uncertain: false, .. }), "{outcome:?}");
    assert_error(target.audit(&[], &[], true).await, "pause");
    assert_eq!(rig.front().requests().len(), 1);
}

#[tokio::test]
async fn calls_go_at_once_after_an_idle_time_and_then_wait_their_turn() {
    let rig = KvRig::start().await;
    let target = rig.with(|config| config.call_interval = Duration::from_secs(3600));
    for number in 0..10 {
        deliver_all(&target, &[record(number, 1)]).await;
    }
    let (unpaced, held) = (rig.target(PATIENT), record(10, 1));
    let overtake = async {
        for number in 11..14 {
            deliver_all(&*unpaced, &[record(number, 1)]).await;
        }
    };
    tokio::select! {
        outcome = deliver(&target, &held) => panic!("it did not wait: {outcome:?}"),
        () = overtake => assert_eq!(rig.state(10).await, None),
    }
    assert_eq!(target.pace().pause_between_batches, Duration::from_secs(1));
}

#[tokio::test]
async fn probing_explains_a_wrong_token_or_namespace() {
    let rig = KvRig::start().await;
    assert_error(rig.with(|config| config.api_token = "hunter2".into()).probe(&[]).await, "API token");
    assert_error(rig.with(|config| config.namespace_id = "other".into()).probe(&[]).await, "namespace id");
    rig.fail_next_write(Fault::status(403));
    assert_error(rig.target(PATIENT).probe(&[]).await, "edit Workers KV Storage");
    assert_eq!(rig.with(|config| config.api_base += "/client/v4/").probe(&[]).await, Ok(()));
}

#[test]
fn unusable_settings_are_refused() {
    let check = |change: fn(&mut CloudflareKvConfig), words| {
        let mut config = defaults();
        change(&mut config);
        assert_error(CloudflareKv::new(config), words);
    };
    check(|config| config.account_id = "../hunter2".into(), "account id");
    check(|config| config.api_token = "hunter2\n".into(), "API token");
    check(|config| config.api_base = "http://localhost/?key=hunter2".into(), "API base");
    check(|config| config.prefix = "a b".into(), "prefix");
}
