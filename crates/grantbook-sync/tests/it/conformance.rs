//! What every target must do. Each target's module supplies a [`Rig`] and calls `conformance!`.

use std::time::Duration;

use grantbook_sync::{Delivery, DriftKind, Outcome, Target};
use grantbook_testkit::http::Server;
use grantbook_testkit::{Fault, Reply, TcpProxy, wait};

use crate::support::{IMPATIENT, PATIENT, deliver, deliver_all, kinds};

/// A real server behind a proxy, with three items numbered from 0, each of which can be given the
/// state 1 or 2. A message's state is its content.
pub trait Rig: Sized {
    /// The wait that this target reports for [`Rig::refuse_next_write`].
    const ASKED_WAIT: Option<Duration> = Some(Duration::from_secs(1));

    async fn start() -> Self;
    fn target(&self, timeout: Duration) -> Box<dyn Target>;
    fn delivery(&self, item: usize, state: u64) -> Delivery;
    /// The item's state, read from the server itself.
    async fn state(&self, item: usize) -> Option<u64>;
    fn link(&self) -> &TcpProxy;
    /// The server says that it is too busy, with `Retry-After: 1` where it can.
    async fn refuse_next_write(&self);
    /// Ends a refusal that does not end by itself.
    async fn recover(&self) {}
    /// The server applies the next write, and the target does not learn of it.
    async fn lose_next_answer(&self);
    fn roles(&self) -> Vec<String> {
        Vec::new()
    }
}

/// A target that is reached over HTTP.
pub trait HttpRig: Rig {
    /// Part of the request line of a write, and of no other request.
    fn write_pattern(&self) -> String;
    fn front(&self) -> &Server;
    /// The credential that the target is given.
    fn secret(&self) -> String;
    fn fail_next_write(&self, fault: Fault) {
        self.front().fail_matching(&self.write_pattern(), 1, fault);
    }
}

/// A target that holds state.
pub trait StateRig: Rig {
    /// Adds things that grantbook does not manage, as like its own as they can be.
    async fn add_unmanaged(&self);
    async fn unmanaged(&self) -> Vec<String>;
}

macro_rules! conformance {
    ($rig:ty: $($kind:ident),*) => {
        conformance!(@tests $rig: delivers, repeats_are_harmless, a_bad_item_fails_alone, down_then_up,
            silence_times_out, waits_when_asked_to, a_lost_answer_is_uncertain, probing_changes_nothing);
        $(conformance!(@$kind $rig);)*
    };
    (@http $rig:ty) => {
        conformance!(@tests $rig: a_write_that_times_out_is_uncertain, errors_are_safe_to_show);
    };
    (@state $rig:ty) => {
        conformance!(@tests $rig: newer_replaces_older, leaves_unmanaged_things_alone, audit_finds_drift);
    };
    (@message $rig:ty) => {
        conformance!(@tests $rig: audit_finds_nothing);
    };
    (@tests $rig:ty: $($test:ident),*) => {$(
        #[tokio::test]
        async fn $test() {
            crate::conformance::$test(<$rig as crate::conformance::Rig>::start().await).await;
        }
    )*};
}

async fn states(rig: &impl Rig) -> [Option<u64>; 3] {
    [rig.state(0).await, rig.state(1).await, rig.state(2).await]
}

/// Retries as the worker would.
async fn settle(target: &dyn Target, delivery: &Delivery) {
    wait::until_eq("the delivery", Outcome::Done, async || deliver(target, delivery).await).await;
}

pub async fn delivers(rig: impl Rig) {
    let target = rig.target(PATIENT);
    assert!(target.pace().batch_max >= 3);
    deliver_all(&*target, &[]).await;
    deliver_all(&*target, &[rig.delivery(0, 1), rig.delivery(2, 2)]).await;
    assert_eq!(states(&rig).await, [Some(1), None, Some(2)]);
}

pub async fn repeats_are_harmless(rig: impl Rig) {
    let (one, other, batch) = (rig.target(PATIENT), rig.target(PATIENT), [rig.delivery(0, 1)]);
    tokio::join!(deliver_all(&*one, &batch), deliver_all(&*other, &batch));
    deliver_all(&*one, &batch).await;
    assert_eq!(states(&rig).await, [Some(1), None, None]);
}

pub async fn a_bad_item_fails_alone(rig: impl Rig) {
    let bad = Delivery { item: String::new(), payload: 7.into(), ..rig.delivery(1, 1) };
    let outcomes = rig.target(PATIENT).deliver(&[rig.delivery(0, 1), bad, rig.delivery(2, 2)]).await;
    assert!(matches!(outcomes[..], [Outcome::Done, Outcome::Failed(_), Outcome::Done]), "{outcomes:?}");
    assert_eq!(states(&rig).await, [Some(1), None, Some(2)]);
}

pub async fn down_then_up(rig: impl Rig) {
    let target = rig.target(PATIENT);
    deliver_all(&*target, &[rig.delivery(0, 1)]).await;
    rig.link().down().await;
    let batch = [rig.delivery(1, 1), rig.delivery(2, 2)];
    let outcomes = target.deliver(&batch).await;
    assert!(matches!(outcomes[..], [Outcome::Retry { .. }, Outcome::Retry { .. }]), "{outcomes:?}");
    assert!(target.probe(&rig.roles()).await.is_err());
    assert_eq!(states(&rig).await, [Some(1), None, None]);

    rig.link().up().await;
    deliver_all(&*target, &batch).await;
    assert_eq!(states(&rig).await, [Some(1), Some(1), Some(2)]);
}

pub async fn silence_times_out(rig: impl Rig) {
    let (target, delivery) = (rig.target(IMPATIENT), rig.delivery(0, 1));
    rig.link().hang();
    let outcome = deliver(&*target, &delivery).await;
    assert!(matches!(outcome, Outcome::Retry { .. }), "{outcome:?}");
    rig.link().resume();
    settle(&*target, &delivery).await;
    assert_eq!(rig.state(0).await, Some(1));
}

pub async fn waits_when_asked_to<R: Rig>(rig: R) {
    let (target, delivery) = (rig.target(PATIENT), rig.delivery(0, 1));
    rig.refuse_next_write().await;
    let outcome = deliver(&*target, &delivery).await;
    assert!(
        matches!(outcome, Outcome::Retry { after, uncertain: false, .. } if after == R::ASKED_WAIT),
        "{outcome:?}"
    );
    assert_eq!(rig.state(0).await, None);
    rig.recover().await;
    settle(&*target, &delivery).await;
    assert_eq!(rig.state(0).await, Some(1));
}

pub async fn a_lost_answer_is_uncertain(rig: impl Rig) {
    let (target, delivery) = (rig.target(PATIENT), rig.delivery(0, 1));
    rig.lose_next_answer().await;
    let outcome = deliver(&*target, &delivery).await;
    assert!(matches!(outcome, Outcome::Retry { uncertain: true, .. }), "{outcome:?}");
    wait::until_eq("the state", Some(1), async || rig.state(0).await).await;
    deliver_all(&*target, &[delivery]).await;
    assert_eq!(rig.state(0).await, Some(1));
}

pub async fn probing_changes_nothing(rig: impl Rig) {
    let target = rig.target(PATIENT);
    deliver_all(&*target, &[rig.delivery(0, 1)]).await;
    assert_eq!(target.probe(&rig.roles()).await, Ok(()));
    assert_eq!(states(&rig).await, [Some(1), None, None]);
}

pub async fn a_write_that_times_out_is_uncertain(rig: impl HttpRig) {
    let (target, delivery) = (rig.target(IMPATIENT), rig.delivery(0, 1));
    rig.fail_next_write(Fault::ApplyThenHang);
    // On a busy machine a read before the write may be what times out.
    let uncertain =
        async || matches!(deliver(&*target, &delivery).await, Outcome::Retry { uncertain: true, .. });
    wait::until("the write times out", uncertain).await;
    settle(&*target, &delivery).await;
    assert_eq!(rig.state(0).await, Some(1));
}

pub async fn errors_are_safe_to_show(rig: impl HttpRig) {
    let message = format!("\u{1b}[2J\r\n{} {}", rig.secret(), "long ".repeat(100_000));
    let body = serde_json::json!({"error": {"type": "api_error", "message": message}});
    for reply in [Reply::new(500).with_body(message.as_str()), Reply::new(500).with_json(body)] {
        rig.fail_next_write(Fault::Reply(reply));
        let outcome = deliver(&*rig.target(PATIENT), &rig.delivery(0, 1)).await;
        let Outcome::Retry { error, .. } = outcome else { panic!("{outcome:?}") };
        assert!(
            error.len() < 700 && !error.contains(char::is_control) && !error.contains(&rig.secret()),
            "{error}"
        );
    }
}

pub async fn newer_replaces_older(rig: impl StateRig) {
    let target = rig.target(PATIENT);
    deliver_all(&*target, &[rig.delivery(0, 1), rig.delivery(1, 1)]).await;
    deliver_all(&*target, &[rig.delivery(0, 2)]).await;
    assert_eq!(states(&rig).await, [Some(2), Some(1), None]);
}

pub async fn leaves_unmanaged_things_alone(rig: impl StateRig) {
    let target = rig.target(PATIENT);
    rig.add_unmanaged().await;
    let before = rig.unmanaged().await;
    assert!(!before.is_empty());
    deliver_all(&*target, &[rig.delivery(0, 1)]).await;
    deliver_all(&*target, &[rig.delivery(0, 2)]).await;

    let drift = target.audit(&[], &rig.roles(), true).await.unwrap();
    let stranger = rig.delivery(0, 1);
    assert_eq!(kinds(&drift), [(stranger.item.as_str(), DriftKind::Stranger)]);
    deliver_all(&*target, &[Delivery { payload: drift[0].removal.clone().unwrap(), ..stranger }]).await;
    assert_eq!((rig.state(0).await, rig.unmanaged().await), (None, before));
}

pub async fn audit_finds_drift(rig: impl StateRig) {
    let (target, roles) = (rig.target(PATIENT), rig.roles());
    let stranger = rig.delivery(2, 1);
    deliver_all(&*target, &[rig.delivery(1, 1), stranger.clone()]).await;
    let desired = [rig.delivery(0, 1), rig.delivery(1, 2)];
    let expected = [
        (desired[0].item.as_str(), DriftKind::Missing),
        (desired[1].item.as_str(), DriftKind::Different),
        (stranger.item.as_str(), DriftKind::Stranger),
    ];
    assert_eq!(kinds(&target.audit(&desired, &roles, false).await.unwrap()), expected[..2]);
    assert_eq!(kinds(&target.audit(&desired, &roles, true).await.unwrap()), expected);
    assert_eq!(states(&rig).await, [None, Some(1), Some(1)]);

    deliver_all(&*target, &desired).await;
    assert_eq!(kinds(&target.audit(&desired, &roles, true).await.unwrap()), expected[2..]);
    rig.link().down().await;
    assert!(target.audit(&desired, &roles, false).await.is_err());
}

pub async fn audit_finds_nothing(rig: impl Rig) {
    assert_eq!(rig.target(PATIENT).audit(&[rig.delivery(0, 1)], &[], true).await, Ok(Vec::new()));
}
