//! Explanations and histories.

use grantbook_testkit::stripe::{DAY, MONTH, Shape, Story, Subscription};
use serde_json::{Value as Json, json};

use crate::support::*;
use crate::world::World;

type Tell = fn(&mut Story, &mut Subscription) -> Json;

#[test]
fn an_explanation_names_the_rule_the_plan_the_event_and_what_comes_next() {
    let cases: [(Tell, _, _, _); 8] = [
        (|s, it| s.trial_will_end(it), "in_force", true, None),
        (|s, it| s.cancel_at_period_end(it), "scheduled_end", true, Some(MONTH)),
        (|s, it| s.update(it, |it| it.status = "past_due"), "past_due_grace", true, Some(8 * DAY)),
        (
            |s, it| s.update(it, |it| it.pause_collection = Some("void")),
            "collection_paused",
            true,
            Some(MONTH),
        ),
        (|s, it| s.update(it, |it| it.status = "unpaid"), "status_gives_none", false, None),
        (|s, it| s.update(it, |it| it.items[0].price = "price_x".into()), "item_removed", false, None),
        (|s, it| s.cancel(it), "canceled", false, None),
        (
            |s, it| {
                it.status = "unpaid";
                s.update(it, |it| it.status = "past_due")
            },
            "past_due_without_grace",
            false,
            None,
        ),
    ];
    for (tell, rule, allowed, next) in cases {
        let mut story = story(Shape::Endive);
        let mut it = story.subscribe("price_basic").0;
        let event = tell(story.wait(DAY), &mut it);
        let explanation = World::new(CATALOG).hear(&mut story).lens().explain("ada");
        let member = explanation.features.iter().find(|feature| feature.key == "member").unwrap();
        let reason = &member.reasons[0];
        assert_eq!((&*reason.rule, member.allowed, reason.in_force), (rule, allowed, allowed));
        assert_eq!(
            (reason.plan.as_deref(), json!(reason.events[0].id)),
            (Some("basic"), event["id"].clone())
        );
        assert_eq!(member.next_change.as_ref().map(|change| change.at), next.map(time), "{rule}");
        assert!(explanation.notes[0].ends_with("is theirs by `subject_id` in its metadata."));
    }
}

#[test]
fn an_explanation_reads_as_sentences() {
    let (mut world, mut story) = (World::new(CATALOG), story(Shape::Endive));
    let mut it = Subscription { id: "sub_1".into(), ..story.subscription(&["price_pro", "price_mystery"]) };
    story.create(&it);
    story.wait(DAY).update(&mut it, |it| it.status = "past_due");
    let block = world.hear(&mut story).block("ada", json!({"feature": "reports", "reason": "abuse"}));
    let text =
        json!([world.lens().explain("ada"), world.lens().explain("bob")]).to_string().replace('\\', "");
    for sentence in [
        "ada has seats, with the value 5.",
        "Subscription sub_1 (past_due, price price_pro) gives the plan pro (5) until 2025-01-09T00:00:00Z, the end of the grace after a failed payment.",
        "Unless another event comes, it ends at 2025-01-09T00:00:00Z.",
        "ada lacks reports: an operator has blocked it.",
        &format!("Block {block} (by grace-the-operator: \"abuse\") withholds it."),
        "has the price price_mystery, which sells no plan",
        "The catalog gives everyone the default plan free.",
        "bob lacks member: nothing that they hold gives it.",
        "look among the unlinked customers",
    ] {
        assert!(text.contains(sentence), "{sentence} is not in {text}");
    }
}

#[test]
fn a_history_has_each_change_with_those_to_come() {
    let (mut world, mut story) = (World::new(CATALOG), story(Shape::Endive));
    let mut it = story.subscribe("price_basic").0;
    story.wait(DAY).update(&mut it, |it| it.items[0].price = "price_pro".into());
    story.wait(DAY).update(&mut it, |it| it.status = "past_due");
    story.wait(10 * DAY).update(&mut it, |it| it.status = "active");
    story.wait(DAY).cancel_at_period_end(&mut it);
    let history = world.hear(&mut story).lens().history("ada");
    let found: Vec<_> =
        history.iter().map(|it| (it.at, &*it.change, it.scheduled, it.events.len())).collect();
    let expected = [
        (time(0), "started", false, 1),
        (time(DAY), "changed", false, 1),
        (time(9 * DAY), "lapsed", false, 0),
        (time(12 * DAY), "resumed", false, 1),
        (time(MONTH), "lapsed", true, 0),
    ];
    assert_eq!(found, expected);
    assert_eq!(history[1].plans, ["pro"]);
}
