use grantbook_stripe::signature::{SignatureError, Verifier, sign};
use grantbook_testkit::{process, tools};

const NOW: i64 = 1_700_000_000;
const BODY: &[u8] = b"{\"id\": \"evt_1\"}\n";

fn verifier(secrets: &[&str]) -> Verifier {
    Verifier::new(secrets.iter().map(|&secret| secret.into()))
}

fn v1(secret: &str, at: i64) -> String {
    sign(&secret.into(), BODY, at).split_once(",v1=").unwrap().1.to_owned()
}

#[track_caller]
fn check(header: &str, expected: Result<(), SignatureError>) {
    assert_eq!(verifier(&["whsec_old", "whsec_new"]).verify(header, BODY, NOW), expected, "{header}");
}

#[test]
fn any_secret_may_match_any_signature() {
    let (old, new, other) = (v1("whsec_old", NOW), v1("whsec_new", NOW), v1("whsec_other", NOW));
    check(&format!("t={NOW},v1={old}"), Ok(()));
    check(&format!("t={NOW},v1={other},v1={new},v0={other}"), Ok(()));
    check(&format!("v1=zz, v1={new}, t={NOW}"), Ok(()));
    check(&format!("t={NOW},v1={other}"), Err(SignatureError::Mismatch));
    check(&format!("t={NOW},v1={other},v0={new}"), Err(SignatureError::Mismatch));
    check(&format!("t={},v1={new}", NOW + 1), Err(SignatureError::Mismatch));
}

#[test]
fn a_malformed_header_names_its_fault() {
    let good = v1("whsec_new", NOW);
    for timestamp in
        ["", "t=,", "t=-1,", "t=+1700000000,", "t=1.5,", "t=99999999999999999999,", "t=1,t=1700000000,"]
    {
        check(&format!("{timestamp}v1={good}"), Err(SignatureError::BadTimestamp));
    }
    for signature in
        [String::new(), format!("v0={good}"), format!("v1={}", &good[2..]), format!("v1={good}00")]
    {
        check(&format!("t={NOW},{signature}"), Err(SignatureError::NoSignature));
    }
    check(&format!("t={NOW}{}", format!(",v1={good}").repeat(100)), Err(SignatureError::HeaderTooLong));
}

#[test]
fn five_minutes_are_allowed_either_way() {
    let at = |time| sign(&"whsec_new".into(), BODY, time);
    check(&at(NOW - 300), Ok(()));
    check(&at(NOW + 300), Ok(()));
    check(&at(NOW - 301), Err(SignatureError::Stale { age_seconds: 301 }));
    check(&at(NOW + 301), Err(SignatureError::FromTheFuture { ahead_seconds: 301 }));
    check(&at(i64::MAX), Err(SignatureError::FromTheFuture { ahead_seconds: i64::MAX.abs_diff(NOW) }));
}

#[test]
fn an_empty_secret_accepts_nothing() {
    let header = sign(&"".into(), BODY, NOW);
    assert_eq!(verifier(&[""]).verify(&header, BODY, NOW), Err(SignatureError::NoSecret));
    assert_eq!(verifier(&["whsec_new", ""]).verify(&header, BODY, NOW), Err(SignatureError::Mismatch));
    assert_eq!(format!("{:?}", verifier(&["whsec_new", ""])), "Verifier { secrets: 1 }");
}

#[tokio::test]
async fn the_official_sdk_accepts_what_is_signed_here() {
    let script = "import stripe, sys; \
        print(stripe.WebhookSignature.verify_header(sys.stdin.read(), sys.argv[1], 'whsec_new'))";
    let mut python = tools::python();
    python.args(["-c", script, &sign(&"whsec_new".into(), BODY, NOW)]);
    assert_eq!(process::run(python, BODY).await.ok().stdout.trim(), "True");
}

#[test]
fn a_mangled_header_passes_only_with_its_timestamp_and_signature_intact() {
    let good = v1("whsec_new", NOW);
    let verifier = verifier(&["whsec_new"]);
    let pieces = [",", "=", "t=", "v1=", "v0=", " ", "\0", "é", "𝟘", "-", "0", "9", "f", "F", &good];
    let (mut accepted, mut refused) = (0, 0);
    for seed in 0..20_000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut parts: Vec<String> = format!("t={NOW},v1={good},v0=00").chars().map(String::from).collect();
        for _ in 0..rng.usize(1..4) {
            let (at, piece) = (rng.usize(..parts.len()), rng.choice(pieces).unwrap());
            match rng.u8(..4) {
                0 => parts.insert(at, piece.into()),
                1 => parts[at] = piece.into(),
                2 => parts[at].clear(),
                _ => parts.truncate(at + 1),
            }
        }
        let header = parts.concat();
        if verifier.verify(&header, BODY, NOW).is_ok() {
            let intact =
                header.contains(&format!("t={NOW}")) && header.to_lowercase().contains(&format!("v1={good}"));
            assert!(intact, "seed {seed}: {header:?}");
            accepted += 1;
        } else {
            refused += 1;
        }
    }
    assert!(accepted > 100 && refused > 100, "{accepted} accepted, {refused} refused");
}
