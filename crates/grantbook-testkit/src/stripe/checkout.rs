use serde_json::{Value, json};

use super::{Payment, Story, Subscription};

/// A Checkout session, paid and naming the story's subject as its `client_reference_id`. Adjust it, then
/// announce it with [`Story::checkout`].
#[derive(Clone, Debug, PartialEq)]
pub struct Checkout {
    pub id: String,
    pub mode: &'static str,
    /// `paid`, `unpaid` or `no_payment_required`.
    pub payment_status: &'static str,
    /// A guest has none.
    pub customer: Option<String>,
    pub email: String,
    pub client_reference_id: Option<String>,
    pub metadata: Value,
    pub subscription: Option<String>,
    pub payment_intent: Option<String>,
    pub payment_link: Option<String>,
    pub amount_total: Option<i64>,
    pub created: i64,
}

impl Story {
    /// The session that made `subscription`.
    pub fn subscription_session(&mut self, subscription: &Subscription) -> Checkout {
        Checkout {
            mode: "subscription",
            payment_status: "paid",
            subscription: Some(subscription.id.clone()),
            amount_total: Some(1000),
            ..self.setup_session()
        }
    }

    /// A one-time purchase through `payment_link`, which is how it says what was bought.
    pub fn payment_session(&mut self, payment: &Payment, payment_link: &str) -> Checkout {
        Checkout {
            mode: "payment",
            payment_status: "paid",
            customer: payment.customer.clone(),
            payment_intent: Some(payment.intent.clone()),
            payment_link: Some(payment_link.into()),
            amount_total: Some(payment.amount),
            ..self.setup_session()
        }
    }

    /// A session that only saves a card.
    pub fn setup_session(&mut self) -> Checkout {
        Checkout {
            id: self.id("cs_test"),
            mode: "setup",
            payment_status: "no_payment_required",
            customer: Some(self.customer.clone()),
            email: self.email(),
            client_reference_id: Some(self.subject.clone()),
            metadata: json!({}),
            subscription: None,
            payment_intent: None,
            payment_link: None,
            amount_total: None,
            created: self.clock,
        }
    }

    /// `checkout.session.<kind>`: `completed`, `async_payment_succeeded`, `async_payment_failed` or `expired`.
    pub fn checkout(&mut self, kind: &str, session: &Checkout) -> Value {
        let object = json!({
            "id": session.id,
            "object": "checkout.session",
            "amount_total": session.amount_total,
            "client_reference_id": session.client_reference_id,
            "created": session.created,
            "currency": "usd",
            "customer": session.customer,
            "customer_details": {"email": session.email, "name": "Jo Example"},
            "livemode": self.livemode,
            "metadata": session.metadata,
            "mode": session.mode,
            "payment_intent": session.payment_intent,
            "payment_link": session.payment_link,
            "payment_status": session.payment_status,
            "status": if kind == "expired" { "expired" } else { "complete" },
            "subscription": session.subscription,
        });
        self.event(&format!("checkout.session.{kind}"), object, None)
    }
}
