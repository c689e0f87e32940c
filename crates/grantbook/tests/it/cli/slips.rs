//! An operator's ordinary slips get a message, and never a confident success. Every payload here is synthetic.

use grantbook_core::Digest;
use grantbook_testkit::release::help_section;
use grantbook_testkit::{Node, Redis, Story};
use serde_json::json;

use super::{assert_says, check, check_with, run};
use crate::spine::{count, database, drained, each, grant, has, node_on, says, swept};
use crate::support::{CATALOG, start};

/// Expects the command to succeed, with these words on standard error.
async fn warns(node: &Node, line: &str, words: &str) {
    says(run(node, line, &[], "").await.ok().stderr, words);
}

/// A paying customer that names no subject. Gives its id.
async fn unlinked(node: &Node, email: &str) -> String {
    let mut story = Story::today();
    let mut customer = story.customer_event("created", json!({}));
    customer["data"]["object"]["email"] = email.into();
    let mut subscription = story.subscription(&["price_pro"]);
    subscription.metadata = json!({});
    node.deliver_all([&customer, &story.create(&subscription)]).await;
    story.customer
}

#[tokio::test]
async fn an_address_or_a_stripe_id_is_not_taken_for_a_new_subject() {
    let (node, database) = start().await;
    let mut story = Story::of("ada");
    let (subscription, created) = story.subscribe("price_pro");
    node.deliver(&created).await;
    node.patch("/v1/subjects/ada", json!({"email": "ada@shop.example"})).await.ok();
    let names =
        ["Ada@Shop.example", &story.customer, &subscription.id, &format!("stripe:{}", story.customer)];
    let before = count(&database, "log").await;
    let writes = [
        "block X --reason r",
        "grant X --plan pro --reason r",
        "subjects set X --provider p",
        "erase X --yes",
        "link X cus_other --reason r",
        "keys issue X --name ci",
        "groups set X eu paris",
        "usage consume X api_calls",
        "usage reserve X api_calls 1",
        "credits grant X api_calls 5 --reason r",
        "caps set X daily api_calls 5 --per 1d",
        "allocations set X seats one",
        "members add ada X",
        "credentials create app --scope read --organisation X",
        "views open X --reason r",
        "outbox retry --subject X",
        "reconcile --subject X --apply",
    ];
    for (line, name) in writes.iter().zip(names.iter().cycle()) {
        check(&node, &[(&line.replace('X', name), 1, "belongs to the subject ada. Nothing was changed")])
            .await;
    }
    let keys = format!("subject_id,sha256\nada@shop.example,{}", Digest::of("key"));
    assert_says(
        &run(&node, "import keys -", &[], &keys).await,
        1,
        "line 2: `ada@shop.example` is not a subject's id",
    );
    assert_eq!(count(&database, "log").await, before);

    let reads = [
        "check X reports",
        "subjects show X",
        "keys list X",
        "usage show X",
        "members list X",
        "activity --subject X",
    ];
    for (line, name) in reads.iter().zip(names.iter().cycle()) {
        warns(&node, &line.replace('X', name), "Showing ada, to whom").await;
    }
    warns(
        &node,
        "explain adaa",
        "no subject `adaa` is known, so it has only the default plans. Did you mean `ada`?",
    )
    .await;
    warns(&node, "grant Ada --plan pro --reason r", "taken as a new one. Did you mean `ada`?").await;
    assert_eq!(run(&node, "explain ada", &[], "").await.ok().stderr, "");

    // Only an operator can learn whose an address is, and a confined credential learns nothing.
    let asked = node.post("/v1/lookup", json!({"names": names[..2]})).service().await.ok();
    assert_eq!(each(&asked["data"], "belongs_to"), json!([[], ["ada"]]));
    let token =
        run(&node, "credentials create rival --scope read --organisation rival", &[], "").await.ok().stdout;
    for name in [names[1], "adaa"] {
        let refused = run(&node, &format!("explain {name}"), &[("GRANTBOOK_TOKEN", &token)], "").await;
        assert_eq!(refused.stderr, "error: nothing that this credential can see has this id\n");
    }

    node.patch("/v1/subjects/twin", json!({"email": "ada@shop.example"})).await.ok();
    let steps = [
        ("explain ada@shop.example", 1, "the subjects ada, twin. Name one"),
        ("block ada@shop.example --reason r --exact", 0, "Blocked everything for ada@shop.example"),
    ];
    check(&node, &steps).await;
}

#[tokio::test]
async fn one_slip_does_not_switch_the_check_off() {
    let (node, _database) = start().await;
    for subject in ["ada", "McCoy"] {
        node.deliver(&Story::of(subject).subscribe("price_pro").1).await;
    }
    node.patch("/v1/subjects/ada", json!({"email": "ada@shop.example"})).await.ok();
    for (name, meant) in [("Ada", "ada"), (" ada", "ada"), ("mccoy", "McCoy")] {
        let block = ["block", name, "--reason", "r"];
        says(node.cli_with(&block, &[], "").await.ok().stderr, "taken as a new one");
        says(node.cli_with(&block, &[], "").await.ok().stderr, &format!("differs from `{meant}` only"));
    }
    warns(&node, "block adaa --reason r", "Did you mean `ada`?").await;
    for name in ["Ada <ada@shop.example>", "mailto:ada@shop.example?subject=Hi"] {
        assert_says(&node.cli_with(&["block", name, "--reason", "r"], &[], "").await, 1, "the subject ada.");
    }
    let steps = [
        ("block ada@shop.example --reason r --exact", 0, "Blocked"),
        ("block ada@shop.example --reason r", 1, "belongs to the subject ada. Nothing was changed"),
        ("grant ada@shop.example --plan pro --reason r --exact", 0, "Granted"),
    ];
    check(&node, &steps).await;
    warns(&node, "grant ada@shop.example --plan pro --reason r", "also an address or id of ada.").await;
    assert_eq!(run(&node, "explain ada", &[], "").await.ok().stderr, "");
}

#[tokio::test]
async fn a_command_that_does_nothing_says_what_to_do() {
    let (node, _database) = start().await;
    grant(&node, "ada", "pro").await;
    node.write_file("k.csv", "");
    let steps = [
        ("unblock ada", 1, "`ada` is a subject, and has no blocks"),
        ("ungrant ada", 1, "one of its grants or credits: grant_"),
        ("keys issue ada --name ci", 0, ""),
        ("keys revoke ada", 1, "one of its keys: "),
        ("link ada cus_1 --reason r", 0, "Linked"),
        ("unlink ada", 1, "one of its links: cus_1"),
        ("members set ada erin", 0, ""),
        ("members set erin ada", 1, "the organisation comes first"),
        ("grant ada --feature api_calls --reason r", 1, "add --value N"),
        ("usage consume ada api_calls 1,000", 1, "no separators"),
        ("grant ada --plan pro --until 2020-01-01 --reason r", 1, "in the past error: the end"),
        ("import k.csv", 1, "`grantbook import keys FILE`"),
        ("reconcile --customer cus_1 --apply", 1, "not fetched from Stripe"),
        ("link ada cus_2, --reason r", 1, "not as Stripe writes an id"),
        ("link ada CUS_2 --reason r", 1, "not as Stripe writes an id"),
        ("block ada, --reason r", 1, "belongs to the subject ada"),
        ("block ada\u{200b} --reason r", 1, "belongs to the subject ada"),
        (
            "block https://dashboard.stripe.com/test/customers/cus_1?tab=2 --reason r",
            1,
            "belongs to the subject ada",
        ),
        ("groups set ada shops paris", 0, ""),
        ("groups remove ada shop", 0, "There is no group shop"),
        ("allocations set ada seats one", 0, ""),
        ("allocations remove ada seats two", 0, "Nothing was allocated"),
        ("allocations remove ada seats one", 0, "Freed"),
    ];
    check(&node, &steps).await;
    warns(&node, "groups remove ada shop", "did you mean `shops`?").await;
    let issuer = node.post("/v1/credentials", json!({"name": "issuer", "scopes": ["keys"]})).await.ok();
    let only_keys = [("GRANTBOOK_TOKEN", issuer["token"].as_str().unwrap())];
    check_with(&node, &only_keys, &[("groups remove ada shops", 0, "is gone")]).await;
    check(&node, &[("groups list ada", 0, "has no groups")]).await;
    warns(&node, "block erin --plan pro --reason r", "even if another plan gives it: api_calls,").await;
    warns(&node, "grant ada --plan pro --from 2020-01-01 --for 30d --reason r", "in the past").await;
    warns(&node, "grant ada --plan pro --until +6m --reason r", "write `6mo`").await;
    warns(&node, "grant ada --feature api_calls --value 5 --reason r", "`grantbook credits grant`").await;
    let raised = run(&node, "grant ada --feature api_calls --value 9000000 --reason r", &[], "").await;
    assert_eq!(raised.ok().stderr, "");

    let keys = |column, cell| format!("subject_id,sha256,{column}\nada,{},\"{cell}\"", Digest::of("key"));
    assert_says(&run(&node, "import keys -", &[], &keys("last4", "1234.0")).await, 1, "ends in `.0`");
    let listed = keys("features", "['reports', 'api_calls']");
    assert_says(&run(&node, "import keys -", &[], &listed).await, 0, "Imported 1 key");
    let again = run(&node, "import keys -", &[], &keys("expires_at", "2020-01-01")).await.ok().stderr;
    says(&again, "is left as it is");
    says(&again, "the key on line 2 has expired");
}

#[tokio::test]
async fn links_are_checked_proposed_and_made_from_a_file() {
    let (node, database) = start().await;
    for (subject, email) in
        [("-ada", "ada@shop.example"), ("cy", "shared@shop.example"), ("di", "shared@shop.example")]
    {
        node.patch(&format!("/v1/subjects/{subject}"), json!({"email": email})).await.ok();
    }
    grant(&node, "ben@shop.example", "basic").await;
    let ada = unlinked(&node, "Ada@shop.example").await;
    let ben = unlinked(&node, "ben@shop.example").await;
    let shared = unlinked(&node, "shared@shop.example").await;
    unlinked(&node, "nobody@shop.example").await;

    check(
        &node,
        &[
            (&format!("link {ada} zed --reason r"), 1, "swapped"),
            ("link zed pi_1 --reason r", 1, "only a customer"),
        ],
    )
    .await;
    let swapped = node.post(&format!("/v1/subjects/{ada}/links"), json!({"stripe_id": "zed", "reason": "r"}));
    says(swapped.await.expect(422), "swapped");
    for (file, words) in [
        (format!("subject_id,stripe_id\ncy,{ada}\n{ben},di"), "line 3: the two are swapped"),
        (format!("subject_id,stripe_id\ncy,{ada}\ndi,{ada}"), "line 3: line 2 links"),
        (format!("cy,{ada}\nsubject_id,stripe_id\ndi,{ben}"), "line 1: this looks like a row"),
        (format!("subject_id,stripe_id\n17.0,{ada}"), "reformatted"),
        (format!("subject_id,stripe_id\nada@shop.example,{ada}"), "belongs to the subjects -ada"),
    ] {
        assert_says(&run(&node, "link --file - --reason r", &[], &file).await, 1, words);
    }
    let proposed = run(&node, "link --propose", &[], "").await.ok();
    says(
        &proposed.stderr,
        &format!("{shared} is left out, since several subjects have shared@shop.example: cy, di"),
    );
    node.write_file("links.csv", &proposed.stdout);
    check(
        &node,
        &[("link --file links.csv --check", 0, "Read 2 links"), ("link --file links.csv", 1, "--reason")],
    )
    .await;
    assert_eq!(count(&database, "log WHERE kind = 'link_set'").await, 0);
    check(
        &node,
        &[
            ("link --file links.csv --reason r", 0, "Made 2 links; 0 here already."),
            ("link --file links.csv --reason r", 0, "Made 0 links; 2 here already."),
            ("check -- -ada reports", 0, "Yes"),
            ("check ben@shop.example reports", 0, "Yes"),
        ],
    )
    .await;
    assert_eq!(each(&node.get("/v1/link-proposals").await.ok()["data"], "stripe_id"), json!([shared]));
    warns(&node, &format!("link cy {ada} --reason r"), "belongs to -ada, who loses").await;
    warns(&node, "link cy cus_typo --reason r", "no event from Stripe has named cus_typo").await;
}

#[tokio::test]
async fn short_lengths_and_doubtful_catalogs_are_questioned() {
    let (node, _database) = start().await;
    warns(&node, "grant ada --plan pro --for 6m --reason r", "write `6mo`").await;
    warns(&node, "credits grant ada api_calls 5 --for 2h --reason r", "under a day").await;
    let months =
        run(&node, "grant ada --plan pro --from 2999-08-31 --for 6mo --reason r", &[], "").await.ok();
    assert_says(&months, 0, "until 3000-02-28T00:00:00Z");
    assert_eq!(months.stderr, "");

    let pooled =
        |rate| format!("{CATALOG}\n[features.images]\nkind = 'meter'\ndraws = {{ api_calls = {rate} }}\n");
    let starter = node.write_file("catalog.toml", "");
    std::fs::remove_file(&starter).unwrap();
    let folder = std::path::Path::new(&starter).with_file_name(".grantbook");
    std::fs::create_dir(&folder).unwrap();
    std::fs::write(folder.join("catalog.toml"), pooled(40) + "[plans.pass]\nstripe = ['plink_pass']")
        .unwrap();
    check(
        &node,
        &[
            ("catalog check", 0, ".grantbook/catalog.toml is valid, with 1 warning"),
            ("catalog check --json", 0, "`plink_pass` sells nothing"),
            ("catalog apply", 1, "cannot read the catalog catalog.toml"),
        ],
    )
    .await;
    warns(&node, "catalog apply .grantbook/catalog.toml", "fix: add one_time = true").await;
    node.write_file("catalog.toml", pooled(80));
    check(&node, &[("catalog plan", 0, "images: 40 api_calls -> 80 api_calls")]).await;
    check_with(&node, &[("GRANTBOOK_TOKEN", "")], &[("catalog check", 0, "catalog.toml is valid:")]).await;

    let help = run(&node, "--help", &[], "").await.ok().stdout;
    assert_eq!(help_section(&help, "Other commands:").len(), 2, "a command is in no group: {help}");
    says(help_section(&help, "Access commands:").join(" "), "unblock");
}

#[tokio::test]
async fn a_reconcile_goes_on_past_a_target_that_is_away_and_says_so() {
    let (database, mut redis) = (database().await, Redis::start().await);
    let mut node = node_on(&database).env("GRANTBOOK_REDIS_URL", redis.url()).start().await;
    swept(&database).await;
    run(&node, "keys issue ada --name ci", &[], "").await.ok();
    drained(&database).await;
    let retries = [
        ("outbox retry --target reddis", 1, "no target `reddis`; did you mean `redis`?"),
        ("outbox retry --target redis", 0, "0 rows"),
    ];
    check(&node, &retries).await;
    warns(&node, "outbox list --target reddis", "did you mean `redis`?").await;
    // A node begins with an audit, which must be over before the record is altered.
    let key = &database.column("SELECT item FROM grantbook.sync_outbox").await[0];
    node.terminate().await;
    redis.delete(key).await;
    node.restart().await;
    node.wait_for_log("may have lost data").await;
    drained(&database).await;
    // However lately it was delivered, it is not on its way.
    redis.delete(key).await;
    database.execute("UPDATE grantbook.sync_outbox SET done_at = now()").await;
    let report = node.post("/internal/reconcile", json!({})).await.ok();
    has(&report, json!({"outcome": "drift", "targets": {"count": 1}}));

    redis.kill().await;
    database.execute("DELETE FROM grantbook.entitlements WHERE entitlement_key = 'public_docs'").await;
    let output = run(&node, "reconcile --apply", &[], "").await;
    assert_eq!(output.status, 1, "{output:?}");
    says(
        &output.stdout,
        "Repaired 1 difference.\nNot compared: Stripe (STRIPE_SECRET_KEY is not set).\nNot compared: redis (",
    );
    let report = node.post("/internal/reconcile", json!({})).await.ok();
    has(&report, json!({"outcome": "incomplete", "tables": {"count": 0}}));
}
