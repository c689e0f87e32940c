use std::sync::Arc;
use std::time::Duration;

use grantbook_sync::targets::{ConfigError, Webhook, WebhookConfig};
use grantbook_sync::{Delivery, Outcome, Target};
use grantbook_testkit::http::Server;
use grantbook_testkit::{Fault, Receiver, Reply, Request, TcpProxy, process, tools};
use parking_lot::Mutex;
use serde_json::json;

use crate::conformance::{HttpRig, Rig};
use crate::support::{
    PATIENT, assert_error, assert_failed, assert_retry, deliver, deliver_all, delivery, now,
};

const SECRETS: [&str; 2] =
    ["whsec_Z3JhbnRib29rIHRlc3RzOiBvbGQga2V5", "whsec_Z3JhbnRib29rIHRlc3RzOiB0aGUgbmV3ZXIga2V5IQ=="];

struct WebhookRig {
    front: Server,
    /// The messages that got past the faults.
    accepted: Arc<Mutex<Vec<Request>>>,
    link: TcpProxy,
}

fn webhook(url: &str, secrets: &[&str], timeout: Duration) -> Result<Webhook, ConfigError> {
    let mut config = WebhookConfig::new(url.into(), secrets.iter().map(|&secret| secret.into()));
    config.timeout = timeout;
    Webhook::new(config)
}

impl Rig for WebhookRig {
    async fn start() -> Self {
        let accepted = Arc::<Mutex<Vec<Request>>>::default();
        let inbox = accepted.clone();
        let front = Server::start(move |request| {
            let status = if request.method == "POST" { 204 } else { 405 };
            inbox.lock().push(request);
            std::future::ready(Reply::new(status))
        });
        Self { link: TcpProxy::start(front.address()), front, accepted }
    }
    fn target(&self, timeout: Duration) -> Box<dyn Target> {
        Box::new(webhook(&format!("{}/hook?token=hunter2", self.link.url()), &SECRETS, timeout).unwrap())
    }
    fn delivery(&self, item: usize, state: u64) -> Delivery {
        delivery(&format!("msg_{item}"), json!({"type": "entitlement.changed", "who": "zoë", "seq": state}))
    }
    async fn state(&self, item: usize) -> Option<u64> {
        let (id, accepted) = (format!("msg_{item}"), self.accepted.lock());
        let copies =
            Vec::from_iter(accepted.iter().filter(|request| request.header("webhook-id") == Some(&id)));
        assert!(copies.iter().all(|copy| copy.body == copies[0].body));
        copies.first()?.json()["seq"].as_u64()
    }
    fn link(&self) -> &TcpProxy {
        &self.link
    }
    async fn refuse_next_write(&self) {
        self.fail_next_write(Fault::rate_limit(1));
    }
    async fn lose_next_answer(&self) {
        self.link.cut_after("\"seq\"");
    }
}

impl HttpRig for WebhookRig {
    fn write_pattern(&self) -> String {
        "POST ".into()
    }
    fn front(&self) -> &Server {
        &self.front
    }
    fn secret(&self) -> String {
        "hunter2".into()
    }
}

conformance!(WebhookRig: http, message);

#[tokio::test]
async fn the_official_verifier_accepts_each_secret_and_no_other() {
    const VERIFY: &str = "
import json, sys
from standardwebhooks import Webhook, WebhookVerificationError
body = sys.stdin.buffer.read()
for secret in sys.argv[2:]:
    try:
        print(Webhook(secret).verify(body, json.loads(sys.argv[1]))['seq'])
    except WebhookVerificationError:
        print('refused')
";
    let rig = WebhookRig::start().await;
    // The timestamp that is signed must be this attempt's.
    let retried = Delivery { first_attempt_unix: now() - 86_400, ..rig.delivery(0, 2) };
    deliver_all(&*rig.target(PATIENT), &[retried]).await;
    let request = &rig.front.requests()[0];
    assert_eq!(request.header("content-type"), Some("application/json"));
    let headers =
        ["webhook-id", "webhook-timestamp", "webhook-signature"].map(|name| (name, request.header(name)));
    let mut python = tools::python();
    python.args(["-c", VERIFY, &serde_json::Value::from_iter(headers).to_string()]).args(SECRETS);
    python.arg("whsec_Z3JhbnRib29rIHRlc3RzOiBiYWQga2V5");
    assert_eq!(process::run(python, &request.body).await.ok().stdout, "2\n2\nrefused\n");
}

#[tokio::test]
async fn a_redirect_is_not_followed() {
    let (rig, elsewhere) = (WebhookRig::start().await, Receiver::start());
    rig.front.fail_next(2, Fault::Reply(Reply::new(307).with_header("location", &elsewhere.url())));
    assert_retry(&deliver(&*rig.target(PATIENT), &rig.delivery(0, 1)).await, "redirects are not followed");
    assert_error(rig.target(PATIENT).probe(&[]).await, "redirects are not followed");
    assert!(elsewhere.requests().is_empty());
}

#[tokio::test]
async fn gone_disables_the_endpoint_until_a_restart() {
    let rig = WebhookRig::start().await;
    let target = rig.target(PATIENT);
    rig.fail_next_write(Fault::status(410));
    assert_failed(&deliver(&*target, &rig.delivery(0, 1)).await, "410");
    assert_failed(&deliver(&*target, &rig.delivery(1, 1)).await, "410");
    assert_error(target.probe(&[]).await, "410");
    assert_eq!(rig.front.requests().len(), 1);
    deliver_all(&*rig.target(PATIENT), &[rig.delivery(0, 1)]).await;
}

#[tokio::test]
async fn retry_after_may_be_a_date_and_is_bounded() {
    let rig = WebhookRig::start().await;
    for (header, seconds) in [
        ("120", Some(120)),
        ("999999999", Some(3600)),
        ("Fri, 31 Dec 2100 23:59:59 GMT", Some(3600)),
        ("Sun, 06 Nov 1994 08:49:37 GMT", Some(0)),
        ("soon", None),
    ] {
        rig.fail_next_write(Fault::Reply(Reply::new(503).with_header("retry-after", header)));
        let outcome = deliver(&*rig.target(PATIENT), &rig.delivery(0, 1)).await;
        let expected = seconds.map(Duration::from_secs);
        assert!(
            matches!(outcome, Outcome::Retry { after, .. } if after == expected),
            "{header}: {outcome:?}"
        );
    }
}

#[tokio::test]
async fn a_request_to_wait_puts_off_the_rest_of_the_batch() {
    let rig = WebhookRig::start().await;
    rig.front.fail_next(usize::MAX, Fault::rate_limit(60));
    let outcomes =
        rig.target(PATIENT).deliver(&Vec::from_iter((0..32).map(|item| rig.delivery(item, 1)))).await;
    assert!(outcomes.iter().all(|outcome| matches!(outcome, Outcome::Retry { after: Some(_), .. })));
    assert!(outcomes.len() == 32 && rig.front.requests().len() <= 8);
}

#[tokio::test]
async fn a_silent_endpoint_cannot_keep_a_batch_past_its_time() {
    let rig = WebhookRig::start().await;
    rig.front.fail_next(usize::MAX, Fault::Hang);
    // Four rounds of calls would take a minute; two begin, and the second is cut off.
    let outcomes =
        rig.target(PATIENT).deliver(&Vec::from_iter((0..32).map(|item| rig.delivery(item, 1)))).await;
    assert!(matches!(outcomes[0], Outcome::Retry { uncertain: true, .. }), "{outcomes:?}");
    assert!(
        matches!(&outcomes[31], Outcome::Retry { uncertain: false, error, .. } if error.contains("not tried"))
    );
    assert!(rig.front.requests().len() <= 16);
}

#[tokio::test]
async fn an_error_never_shows_the_url() {
    let rig = WebhookRig::start().await;
    rig.link.down().await;
    let url = format!("http://me:hunter2@{}/hunter2?token=hunter2", rig.link.address());
    let target = webhook(&url, &SECRETS, PATIENT).unwrap();
    let outcome = deliver(&target, &rig.delivery(0, 1)).await;
    assert_retry(&outcome, "cannot connect");
    assert!(!format!("{outcome:?}").contains("hunter2"));
    assert_error(target.probe(&[]).await, "cannot connect");
}

#[test]
fn unusable_settings_are_refused() {
    assert_error(webhook("ftp://localhost/hunter2", &SECRETS, PATIENT), "http://");
    assert_error(webhook("http://localhost", &[], PATIENT), "needs a signing secret");
    for secret in ["hunter2", "whsec_hunter2!", "whsec_c2hvcnQ="] {
        assert_error(webhook("http://localhost", &[secret], PATIENT), "base64 of at least 24 bytes");
    }
}
