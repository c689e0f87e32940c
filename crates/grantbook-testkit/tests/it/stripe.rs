use grantbook_testkit::stripe::{self, DAY, MONTH, Shape, Story};
use grantbook_testkit::{process, tools};
use serde_json::{Value, json};

/// A trial, an upgrade, an added item, new metadata, a renewal and a scheduled end.
fn life(seed: u64, shape: Shape) -> Story {
    let mut story = Story::new(seed, shape);
    story.padded = true;
    let mut subscription = story.subscription(&["price_member"]);
    (subscription.status, subscription.trial_end) = ("trialing", Some(subscription.period_end));
    story.create(&subscription);
    story.wait(DAY).update(&mut subscription, |it| it.items[0].price = "price_pro".into());
    let seats = story.item("price_seat");
    story.update(&mut subscription, |it| it.items.push(seats));
    story.update(&mut subscription, |it| it.metadata["team"] = "blue".into());
    story.renew(&mut subscription);
    story.cancel_at_period_end(&mut subscription);
    story
}

/// Puts the old values back: objects are merged, and all else is replaced.
fn undo(object: &mut Value, previous: &Value) {
    match previous.as_object().filter(|_| object.is_object()) {
        Some(fields) => fields.iter().for_each(|(key, old)| undo(&mut object[key], old)),
        None => *object = previous.clone(),
    }
}

/// In `previous_attributes`, a null and a missing key are the same.
fn without_nulls(value: &Value) -> Value {
    let Some(fields) = value.as_object() else { return value.clone() };
    fields
        .iter()
        .filter(|(_, value)| !value.is_null())
        .map(|(key, value)| (key, without_nulls(value)))
        .collect()
}

#[test]
fn undoing_each_update_gives_the_snapshot_before() {
    for shape in Shape::ALL.into_iter().filter(|&shape| shape != Shape::V2017April) {
        for pair in life(1, shape).events.windows(2) {
            let mut object = pair[1]["data"]["object"].clone();
            undo(&mut object, &pair[1]["data"]["previous_attributes"]);
            assert_eq!(without_nulls(&object), without_nulls(&pair[0]["data"]["object"]), "{shape:?}");
        }
    }
}

#[test]
fn early_2017_reports_only_the_changed_elements_of_an_array() {
    for (shape, reported) in [(Shape::V2017April, 1), (Shape::V2017August, 2)] {
        let mut story = Story::new(1, shape);
        let mut subscription = story.subscription(&["price_pro", "price_seat"]);
        let event = story.update(&mut subscription, |it| it.items[1].quantity = Some(4));
        let old = event["data"]["previous_attributes"]["items"]["data"].as_array().unwrap();
        assert_eq!((old.len(), &old[reported - 1]["quantity"]), (reported, &json!(1)));
    }
}

#[test]
fn each_field_appears_in_the_shapes_that_have_it() {
    let table = [
        ("/api_version", Shape::V2017April..=Shape::Endive),
        ("/request/id", Shape::V2017August..=Shape::Endive),
        ("/data/object/plan/id", Shape::V2014..=Shape::Endive),
        ("/data/object/items", Shape::V2017April..=Shape::Endive),
        ("/data/object/items/data/0/price", Shape::V2020..=Shape::Endive),
        ("/data/object/current_period_end", Shape::V2014..=Shape::V2020),
        ("/data/object/items/data/0/current_period_end", Shape::Basil..=Shape::Endive),
    ];
    for shape in Shape::ALL {
        let created = &life(1, shape).events[0];
        for (pointer, shapes) in &table {
            assert_eq!(created.pointer(pointer).is_some(), shapes.contains(&shape), "{pointer} in {shape:?}");
        }
    }
}

#[test]
fn a_seed_repeats_its_story_with_ids_that_do_not_sort() {
    let story = life(1, Shape::Basil);
    assert_eq!(story.events, life(1, Shape::Basil).events);
    assert_ne!(story.customer, life(2, Shape::Basil).customer);
    assert!(!story.events.is_sorted_by_key(|event| event["id"].to_string()));
    assert_eq!(story.clock, Story::START + MONTH);
}

#[test]
fn a_padded_event_has_the_size_of_a_real_one() {
    let size = stripe::body(&life(1, Shape::Endive).events[0]).len();
    assert!((5000..6000).contains(&size), "{size} bytes");
}

#[test]
fn a_charge_is_refunded_only_while_its_standing_refunds_cover_it() {
    let mut story = Story::new(1, Shape::Basil);
    let mut payment = story.payment(1000);
    let state =
        |event: Value| ["amount_refunded", "refunded"].map(|key| event["data"]["object"][key].to_string());
    assert_eq!(state(story.refund(&mut payment, 400)), ["400", "false"]);
    assert_eq!(state(story.refund(&mut payment, 600)), ["1000", "true"]);
    story.refund_event("refund.failed", &mut payment, "failed");
    assert_eq!(state(story.refund(&mut payment, 100)), ["500", "false"]);
}

#[test]
fn an_invoice_names_its_payment_until_basil_moves_that_to_another_event() {
    for (shape, direct) in [(Shape::V2020, true), (Shape::Basil, false)] {
        let mut story = Story::new(1, shape);
        let (subscription, mut payment) = (story.subscription(&["price_pro"]), story.payment(1000));
        let invoice = story.invoice_paid(&subscription, &mut payment)["data"]["object"].take();
        assert_eq!(invoice["payment_intent"] == payment.intent, direct);
        assert_eq!(invoice["parent"]["subscription_details"]["subscription"] == subscription.id, !direct);
        assert_eq!(story.invoice_payment_paid(&payment)["data"]["object"]["invoice"], invoice["id"]);
    }
}

#[tokio::test]
async fn the_official_sdk_accepts_a_signed_event() {
    let event = &life(1, Shape::Endive).events[0];
    let body = stripe::body(event);
    let script =
        "import sys, stripe; print(stripe.Webhook.construct_event(sys.stdin.read(), *sys.argv[1:]).id)";
    let mut command = tools::python();
    command.args(["-c", script, &stripe::sign(&body, "whsec_a", stripe::now()), "whsec_a"]);
    assert_eq!(process::run(command, &body).await.ok().stdout.trim(), event["id"]);
}
