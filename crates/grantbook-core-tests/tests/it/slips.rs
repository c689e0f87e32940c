//! What people get wrong in catalogs, lengths of time and saved events.

use grantbook_core::engine::{LogRow, billing, catalog};
use grantbook_core::{Book, Catalog, Projection, Timestamp};
use grantbook_testkit::stripe::{DAY, Shape};
use serde_json::json;

use crate::support::{CATALOG, NOTHING, PRO, YEAR, has, payload, story, time};
use crate::world::World;

const FEATURES: &str = "[features]\ndocs = { kind = 'flag' }\ncalls = { kind = 'meter' }\nimages = { kind = 'meter', draws = { calls = 4 } }\n";

#[test]
fn a_catalog_is_warned_of_what_cannot_work_and_of_nothing_else() {
    // Each follows the four lines of FEATURES.
    for (rest, expected) in [
        ("[plans.a]\nstripe = ['plink_1']", "6 not a one-time plan"),
        ("[plans.a]\nstripe = ['price_1',\n'price_2, price_3']", "7 not one id"),
        ("[plans.a]\nstripe = ['price_2 price_3']", "6 not one id"),
        ("[plans.a]\nstripe_features = ['api,sso']", "6 not one id"),
        ("[plans.a]\nstripe = ['https://buy.stripe.com/abc']", "6 is a URL"),
        ("[plans.a]\nstripe = ['price_1\u{200b}']", "6 an invisible character (U+200B)"),
        ("[plans.a]\none_time = true\nduration = '6m'", "7 write `6mo`"),
        ("[plans.a]\none_time = true\nduration = '2h'", "7 under a day"),
        ("[plans.a]\nstripe = ['sub_123abc']", "6 the id of a subscription"),
        ("[plans.a]\nstripe = ['cus_NffrFeUfNV2Hib']", "6 the id of a customer"),
        ("[plans.a]\nstripe = ['price_*']", "6 as a pattern"),
        ("[plans.a]\nstripe = ['price_...']", "6 not a whole id"),
        ("[plans.a]\nstripe = ['price_1']", "6 gives nothing"),
        ("[plans.a]\nstripe = ['price_1']\ndefault = true\nfeatures = { docs = true }", "7 everyone has it"),
        ("[links]\npricing = 'example.com/p'\nhelp = '/help'", "6 no scheme"),
        (
            "[plans.a]\nfeatures = { calls = 9 }\ncaps = [{ name = 'monthly', feature = 'calls', amount = 1, per = '1m' }]",
            "7 write `1mo`",
        ),
        (
            "[plans.a]\nfeatures = { calls = 9 }\ncaps = [{ name = 'burst', feature = 'calls', amount = 1, per = '1m' }]",
            "",
        ),
        ("[policy]\npast_due_grace = '1m'", "6 write `1mo`"),
        ("[[tiers]]\n[[tiers]]\nwhen = 'docs'", "5 those after it never do"),
        ("[[tiers]]\nwhen = 'docs'\n[[tiers]]\nwhen = 'docs'", "7 the same `when`"),
        ("[plans.a]\nfeatures = { calls = 101 }\n[edge]\nunlimited = 100", "8 below the 101 of `calls`"),
        ("[plans.a]\nfeatures = { images = 0 }", "6 but not `calls`"),
        ("[plans.a]\nfeatures = { images = 0 }\n[plans.b]\ndefault = true\nfeatures = { calls = 0 }", ""),
        ("[plans.a]\naddon = true\nfeatures = { images = 5 }", ""),
        (
            "[plans.a]\none_time = true\nduration = '1d'\nfeatures = { docs = true }\n[plans.b]\nextends = 'a'\nstripe = ['plink_1', 'Pro yearly', 'sub_monthly']",
            "",
        ),
        ("[[tiers]]\nwhen = 'docs'\n[[tiers]]\n[policy]\npast_due_grace = '0'", ""),
    ] {
        let found = catalog::warnings(&Catalog::parse(format!("{FEATURES}{rest}")).unwrap());
        let is_expected = match (&found[..], expected.split_once(' ')) {
            ([it], Some((line, words))) => {
                it.line.to_string() == line && format!("{} {}", it.message, it.hint).contains(words)
            }
            (found, _) => found.is_empty() && expected.is_empty(),
        };
        assert!(is_expected, "{rest}\nwanted {expected:?}, got {found:#?}");
    }
}

#[test]
fn a_character_that_passes_for_another_is_named_as_the_cause() {
    for (line, cause) in [
        ("x\u{a0}= { kind = \"flag\" }", "a no-break space (U+00A0)"),
        ("\u{a0}\u{a0}x = { kind = \"flag\" }", "a no-break space"),
        ("x = { kind = \u{201c}flag\u{201d} }", "a curly quote"),
        ("x = { kind = 'meter', draws = { calls = 10,000 } }", "a number holds a comma"),
    ] {
        let error = Catalog::parse(format!("{FEATURES}{line}")).unwrap_err();
        assert!(error.line == 5 && error.message.contains(cause), "{error}");
    }
    let elsewhere = Catalog::parse("x = = 1 # a\u{a0}comment").unwrap_err();
    assert!(!elsewhere.message.contains("no-break"), "{elsewhere}");
}

#[test]
fn a_plan_of_months_ends_on_the_calendars_day() {
    let pass = "[plans.pass]\nstripe = ['plink_pass']\none_time = true\nduration = '1mo'\nstack = true\nfeatures = { docs = true }";
    let mut world = World::new(&format!("{FEATURES}{pass}"));
    let mut story = story(Shape::Endive);
    // The story starts on 1 January 2025.
    for (id, end) in [("cs_1", "2025-02-01T00:00:00Z"), ("cs_2", "2025-03-01T00:00:00Z")] {
        let session = json!({
            "id": id, "mode": "payment", "payment_status": "paid", "payment_link": "plink_pass", "client_reference_id": "ada",
        });
        story.event("checkout.session.completed", session, None);
        let end: Timestamp = end.parse().unwrap();
        let book = &world.hear(&mut story).book;
        assert_eq!(
            [end.plus(-1), end].map(|at| book.at(at).check("ada", "docs").allowed),
            [true, false],
            "{id}"
        );
    }
}

#[test]
fn a_logged_import_that_is_stamped_far_ahead_pins_nothing() {
    let mut world = World::new(CATALOG);
    let mut story = story(Shape::Endive);
    let (mut subscription, created) = story.subscribe("price_pro");
    let mut pinned = story.snapshot("updated", &subscription);
    pinned["created"] = (story.clock + 10 * YEAR).into();
    let lapsed = story.wait(DAY).update(&mut subscription, |it| it.status = "unpaid");
    for event in [&created, &pinned, &lapsed] {
        world.at(DAY).act(|tx| billing::append(tx, &payload(event, "subject_id"))).unwrap();
    }
    assert_eq!(world.has("ada"), NOTHING);

    // A row does not say what was read from it, so these are also the rows that the first rules wrote.
    let replay = |actor: &str| {
        let mut book = Book::default();
        for logged in &world.log {
            let row = LogRow { actor: actor.into(), ..logged.row.clone() };
            book.apply(&row.read("subject_id").0).unwrap();
        }
        has(book.now(time(DAY)), "ada")
    };
    assert_eq!([replay("admin"), replay("system:webhook")], [NOTHING, PRO]);
}
