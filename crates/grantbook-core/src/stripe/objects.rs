//! Reads the objects other than subscriptions.

use serde_json::Value;

use super::read::Seen;
use super::{Checkout, Fact, PaymentNews, SummaryState, subscription};
use crate::id::is_valid_id;
use crate::{Id, Timestamp};

type Read = Result<Fact, String>;

pub(super) fn customer(seen: &Seen<'_>) -> Read {
    Ok(Fact::Customer {
        id: required(seen.object, "id")?,
        snapshot: seen.snapshot(|object| Ok(seen.subject(object)))?,
    })
}

pub(super) fn checkout(seen: &Seen<'_>) -> Read {
    let object = seen.object;
    let session = required(object, "id")?;
    if seen.event_type.ends_with(".expired") || matches!(object["status"].as_str(), Some("open" | "expired"))
    {
        return Ok(Fact::Ignored("the session was not completed".into()));
    }
    let items = object["line_items"]["data"].as_array();
    Ok(Fact::Checkout(Box::new(Checkout {
        id: session,
        paid: matches!(object["payment_status"].as_str(), Some("paid" | "no_payment_required"))
            && !seen.event_type.ends_with(".async_payment_failed"),
        one_time: object["mode"] == "payment",
        created: time(&object["created"]),
        customer: id(&object["customer"]).or_else(|| id(&object["customer_account"])),
        subscription: id(&object["subscription"]),
        payment: id(&object["payment_intent"]),
        subject: seen.subject(object),
        reference: name(&object["client_reference_id"]),
        payment_link: id(&object["payment_link"]),
        plan: name(&object["metadata"]["plan"]),
        items: items.map(|items| items.iter().filter_map(|item| subscription::item(item).ok()).collect()),
        total: object["amount_total"].as_u64(),
    })))
}

pub(super) fn charge(seen: &Seen<'_>) -> Read {
    let charge = seen.object;
    let (amount, refunded) = (charge["amount"].as_u64(), charge["amount_refunded"].as_u64());
    let in_full = charge["refunded"].as_bool().unwrap_or(amount.is_some() && refunded >= amount);
    payment(charge, PaymentNews::Refunded { in_full })
}

pub(super) fn refund(seen: &Seen<'_>) -> Read {
    let refund = seen.object;
    let failed = seen.event_type == "refund.failed"
        || matches!(refund["status"].as_str(), Some("failed" | "canceled"));
    let amount = refund["amount"].as_u64().unwrap_or(0);
    payment(refund, PaymentNews::Refund { id: required(refund, "id")?, amount, failed })
}

pub(super) fn dispute(seen: &Seen<'_>) -> Read {
    let dispute = seen.object;
    let cleared = matches!(dispute["status"].as_str(), Some("won" | "prevented" | "warning_closed"));
    let closed = cleared || dispute["status"] == "lost";
    payment(dispute, PaymentNews::Dispute { id: id(&dispute["id"]).unwrap_or_default(), closed, cleared })
}

pub(super) fn invoice(seen: &Seen<'_>) -> Read {
    let invoice = seen.object;
    let subscription = id(&invoice["parent"]["subscription_details"]["subscription"]);
    Ok(Fact::Invoice {
        id: required(invoice, "id")?,
        subscription: subscription.map_or_else(|| required(invoice, "subscription"), Ok)?,
        payment: id(&invoice["payment_intent"]),
    })
}

pub(super) fn invoice_payment(seen: &Seen<'_>) -> Read {
    payment(&seen.object["payment"], PaymentNews::Paid(required(seen.object, "invoice")?))
}

pub(super) fn summary(seen: &Seen<'_>) -> Read {
    let state = |object: &Value| {
        let list = &object["entitlements"];
        let rows = list["data"].as_array().ok_or("the summary has no list of `entitlements`")?;
        let mut lookup_keys: Vec<Id> = rows.iter().filter_map(|row| id(&row["lookup_key"])).collect();
        lookup_keys.sort();
        Ok(SummaryState { lookup_keys, truncated: list["has_more"] == true })
    };
    Ok(Fact::Summary { customer: required(seen.object, "customer")?, snapshot: seen.snapshot(state)? })
}

fn payment(object: &Value, news: PaymentNews) -> Read {
    Ok(Fact::Payment { id: required(object, "payment_intent")?, news })
}

/// An id, whether it stands alone or its object was expanded.
pub(super) fn id(value: &Value) -> Option<Id> {
    value.as_str().or_else(|| value["id"].as_str()).filter(|text| is_valid_id(text)).map(Id::from)
}

/// A name that a merchant typed. Stripe's own servers turn a number into text; others may not.
pub(super) fn name(value: &Value) -> Option<Id> {
    match value {
        Value::Number(number) => Some(number.to_string().into()),
        Value::String(text) if is_valid_id(text.trim()) => Some(text.trim().into()),
        _ => None,
    }
}

pub(super) fn required(object: &Value, key: &str) -> Result<Id, String> {
    id(&object[key]).ok_or_else(|| format!("the object has no usable `{key}`"))
}

pub(super) fn time(value: &Value) -> Option<Timestamp> {
    value.as_i64().map(Timestamp::from_unix)
}
