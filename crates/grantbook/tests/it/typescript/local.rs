//! The package's `LocalMeter`. local.mjs has the services, and what each must be told.

use grantbook_testkit::node::ADMIN_TOKEN;
use grantbook_testkit::process::{Process, Signal};
use grantbook_testkit::{Scratch, stripe, wait};

use super::project::Project;
use crate::libraries::local::{QUOTA, ever_used, open, subscribe_until_soon, used_and_reserved};

#[tokio::test]
async fn services_spend_a_quota_in_blocks() {
    let project = Project::empty().with_sdk().await;
    project.write("local.mjs", include_str!("local.mjs"));
    let (node, database, operator) = open().await;
    let env = [("GRANTBOOK_URL", &*node.url()), ("GRANTBOOK_TOKEN", ADMIN_TOKEN)];
    let run = async |part| project.node(&["local.mjs", part], &env).await.ok().stdout;
    assert_eq!(run("cases").await, "8 passed\n");

    let logs = Scratch::new("services");
    let start = |part| Process::spawn(project.command(&["local.mjs", part], &env), &logs.join(part));
    let mut victim = start("victim");
    wait::until("it has a block", async || victim.logs().contains("holding")).await;
    victim.end(Signal::SIGKILL).await;
    assert_eq!(used_and_reserved(&operator, "ada").await, (3, 4));
    let spent = tokio::join!(run("drain"), run("drain"), run("drain"), run("drain"));
    let spent = <[String; 4]>::from(spent).map(|it| it.trim().parse::<u64>().unwrap());
    assert_eq!(spent.iter().sum::<u64>(), QUOTA - 7);
    assert_eq!(used_and_reserved(&operator, "ada").await, (QUOTA - 4, 4));

    let (end, renewal) = subscribe_until_soon(&node).await;
    let mut renewed = start("renewed");
    wait::until("it has a block", async || renewed.logs().contains("holding")).await;
    wait::until("the period has ended", async || stripe::now() > end).await;
    node.deliver(&renewal).await;
    assert!(renewed.end(Signal::SIGTERM).await.success(), "{}", renewed.logs());
    assert!(stripe::unix(renewed.logs().lines().last().unwrap()) > end);
    assert_eq!(ever_used(&database, "ben").await, 5);
}
