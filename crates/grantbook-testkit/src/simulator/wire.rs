//! Stripe's JSON for the truth. It is written as text, since a million histories cannot afford a tree of values.

use std::fmt::{Display, Write, from_fn};

use super::truth::{Cancel, Price, START, State, Who};

/// The API versions whose subscriptions differ in shape.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Era {
    /// One `plan`, and no items.
    Y2014,
    /// Items with a `plan`; `previous_attributes` holds only the items that changed.
    Y2017,
    Y2020,
    /// Periods are on the items.
    Basil,
}

/// How one event shows a subscription.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Telling {
    pub seed: u64,
    pub era: Era,
    /// Whether the list of items stops before the add-on.
    pub truncated: bool,
}

/// An id as a JSON string.
pub fn id(prefix: &'static str, seed: u64, index: usize) -> impl Display {
    from_fn(move |f| write!(f, "\"{prefix}_{seed}_{index}\""))
}

pub fn or_null(value: Option<impl Display>) -> impl Display {
    from_fn(move |f| match &value {
        Some(value) => value.fmt(f),
        None => f.write_str("null"),
    })
}

pub fn user(seed: u64, who: Option<Who>) -> impl Display {
    or_null(who.map(|who| id("user", seed, who)))
}

pub fn metadata(seed: u64, who: Option<Who>) -> impl Display {
    from_fn(move |f| match who {
        Some(_) => write!(f, r#"{{"subject_id":{}}}"#, user(seed, who)),
        None => f.write_str("{}"),
    })
}

impl Era {
    pub fn api_version(self) -> &'static str {
        match self {
            Self::Y2014 => "null",
            Self::Y2017 => "\"2017-04-06\"",
            Self::Y2020 => "\"2020-08-27\"",
            Self::Basil => "\"2025-03-31.basil\"",
        }
    }
}

impl Telling {
    pub fn subscription(self, index: usize, customer: usize, state: &State, now: i64) -> String {
        let mut json = String::with_capacity(640);
        let (subscription, customer) = (id("sub", self.seed, index), id("cus", self.seed, customer));
        let (status, metadata) = (state.status, metadata(self.seed, state.subject));
        _ = write!(
            json,
            r#"{{"id":{subscription},"object":"subscription","customer":{customer},"status":"{status}","metadata":{metadata},"cancel_at_period_end":{}"#,
            state.cancel == Cancel::AtPeriodEnd
        );
        if state.is_over() {
            _ = write!(json, r#","ended_at":{now}"#);
        }
        if let Some(cancel_at) = self.cancel_at(state) {
            _ = write!(json, r#","cancel_at":{cancel_at}"#);
        }
        if state.collection_paused {
            _ = write!(json, r#","pause_collection":{}"#, pause(state));
        }
        if self.era < Era::Basil {
            _ = write!(json, ",{}", period(state));
        }
        _ = match self.era {
            Era::Y2014 => {
                write!(json, r#","start":{START},"quantity":1,"plan":{}}}"#, self.price(state.price))
            }
            _ => write!(
                json,
                r#","items":{{"has_more":{},"data":{}}}}}"#,
                self.truncated,
                self.items(state, true, true)
            ),
        };
        json
    }

    /// The old values of what differs.
    pub fn previous_attributes(self, old: &State, new: &State) -> String {
        let mut json = String::from(r#"{"latest_invoice":null"#);
        if old.status != new.status {
            _ = write!(json, r#","status":"{}""#, old.status);
        }
        if old.subject != new.subject {
            _ = write!(json, r#","metadata":{{"subject_id":{}}}"#, user(self.seed, old.subject));
        }
        if old.cancel != new.cancel {
            _ = write!(json, r#","cancel_at_period_end":{}"#, old.cancel == Cancel::AtPeriodEnd);
        }
        if self.cancel_at(old) != self.cancel_at(new) {
            _ = write!(json, r#","cancel_at":{}"#, or_null(self.cancel_at(old)));
        }
        if old.collection_paused != new.collection_paused {
            _ = write!(json, r#","pause_collection":{}"#, pause(old));
        }
        if old.period != new.period && self.era < Era::Basil {
            _ = write!(json, ",{}", period(old));
        }
        let (main, addon) = (old.price != new.price, old.seats != new.seats);
        _ = match self.era {
            Era::Y2014 if main => write!(json, r#","plan":{}"#, self.price(old.price)),
            Era::Y2017 if main || addon => {
                write!(json, r#","items":{{"data":{}}}"#, self.items(old, main, addon))
            }
            _ if main || addon || (self.era == Era::Basil && old.period != new.period) => {
                write!(json, r#","items":{{"data":{}}}"#, self.items(old, true, true))
            }
            _ => Ok(()),
        };
        json + "}"
    }

    fn cancel_at(self, state: &State) -> Option<i64> {
        match state.cancel {
            Cancel::AtPeriodEnd if self.era >= Era::Y2020 => Some(state.period.1),
            Cancel::At(end) => Some(end),
            Cancel::No | Cancel::AtPeriodEnd => None,
        }
    }

    fn items(self, state: &State, main: bool, addon: bool) -> impl Display {
        from_fn(move |f| {
            let key = if self.era >= Era::Y2020 { "price" } else { "plan" };
            let period =
                from_fn(|f| if self.era == Era::Basil { write!(f, ",{}", period(state)) } else { Ok(()) });
            f.write_str("[")?;
            if main {
                write!(f, r#"{{"id":"si_main","quantity":1,"{key}":{}{period}}}"#, self.price(state.price))?;
            }
            if addon && state.seats > 0 && !self.truncated {
                let (comma, seats) = (if main { "," } else { "" }, state.seats);
                write!(
                    f,
                    r#"{comma}{{"id":"si_seats","quantity":{seats},"{key}":{{"id":"price_seat"}}{period}}}"#
                )?;
            }
            f.write_str("]")
        })
    }

    fn price(self, price: Price) -> impl Display {
        let (id, lookup_key, product) = match price {
            Price::Basic => ("price_basic", "null", "prod_main"),
            Price::Pro => ("price_pro", "null", "prod_main"),
            Price::Enterprise => ("price_enterprise", "null", "prod_main"),
            Price::Unknown => ("price_unknown", "null", "prod_main"),
            // A lookup key ranks above a product.
            Price::ProByLookupKey => ("price_yearly", "\"pro_yearly\"", "prod_enterprise"),
            Price::EnterpriseByProduct => ("price_custom", "null", "prod_enterprise"),
        };
        from_fn(move |f| match self.era {
            Era::Y2014 => write!(f, r#"{{"id":"{id}","interval":"month"}}"#),
            Era::Y2017 => write!(f, r#"{{"id":"{id}","product":"{product}","interval":"month"}}"#),
            _ => write!(f, r#"{{"id":"{id}","product":"{product}","lookup_key":{lookup_key}}}"#),
        })
    }
}

fn period(state: &State) -> impl Display {
    let (start, end) = state.period;
    from_fn(move |f| write!(f, r#""current_period_start":{start},"current_period_end":{end}"#))
}

fn pause(state: &State) -> &'static str {
    if state.collection_paused { r#"{"behavior":"void"}"# } else { "null" }
}
