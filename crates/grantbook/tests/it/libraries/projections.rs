//! Following the log with a projection of one's own.

use grantbook_client::api::Ruling;
use grantbook_client::{Error, Position};
use grantbook_core::{Action, ApplyError, Book, Event, Projection};

use super::{admin, service};
use crate::support::start;

#[derive(Default)]
struct Seen {
    seqs: Vec<u64>,
    refuses_grants: bool,
}

impl Projection for Seen {
    type Error = ApplyError;

    fn apply(&mut self, event: &Event) -> Result<(), ApplyError> {
        if self.refuses_grants && matches!(event.action, Action::GrantAdded(_)) {
            // An empty book refuses all but a log's first event.
            return Book::default().apply(event);
        }
        self.seqs.push(event.seq);
        Ok(())
    }
}

#[tokio::test]
async fn a_projection_gets_each_event_once_across_failures_and_restarts() {
    let (node, _database) = start().await;
    let (operator, client) = (admin(&node.url()), service(&node.url()));
    operator.grant("ada", &Ruling::plan("pro", "a test")).await.unwrap();

    let (mut seen, mut position) = (Seen { refuses_grants: true, ..Seen::default() }, Position::default());
    assert!(matches!(client.follow(&mut seen, &mut position).await, Err(Error::Projection(_))));
    assert_eq!(seen.seqs.last(), Some(&position.seq()));

    let mut position: Position = serde_json::from_str(&serde_json::to_string(&position).unwrap()).unwrap();
    seen.refuses_grants = false;
    assert_eq!(client.follow(&mut seen, &mut position).await.unwrap(), 0);
    let grant = operator.grant("bob", &Ruling::plan("pro", "a test")).into_future();
    let (followed, granted) = tokio::join!(client.follow(&mut seen, &mut position), grant);
    let seq = followed.and(granted).unwrap().seq;
    while position.seq() < seq {
        client.follow(&mut seen, &mut position).await.unwrap();
    }
    assert_eq!(seen.seqs, Vec::from_iter(1..=position.seq()));

    let (other, _database) = start().await;
    assert!(matches!(service(&other.url()).events(position).await, Err(Error::Diverged)));
}
