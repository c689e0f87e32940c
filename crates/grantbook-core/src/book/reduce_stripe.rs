//! Merges Stripe's facts into the book.

use super::Book;
use super::billing::{Customer, Invoice, Payment, Session, Sighting, Subscription};
use super::history::Seen;
use super::ownership::Claim;
use super::table::add;
use crate::Id;
use crate::id::UNLINKED_PREFIX;
use crate::stripe::{Checkout, Fact, PaymentNews, StripeEvent};

impl Book {
    pub(crate) fn reduce_stripe(&mut self, event: &StripeEvent) {
        if !self.admits(event) {
            return;
        }
        let (at, event_id) = (event.created, event.event_id.clone());
        match &event.fact {
            Fact::Subscription { id, customer, snapshot } => {
                let claim = Claim::Subscription(id.clone());
                self.reassigning(std::slice::from_ref(&claim), |book| {
                    book.claim(snapshot.state.subject.iter(), &claim);
                    let mut snapshot = snapshot.clone();
                    book.item_lists.share(&mut snapshot);
                    if book
                        .customers
                        .get(customer)
                        .is_none_or(|row| row.subscriptions.binary_search(id).is_err())
                    {
                        add(&mut book.customer(customer).subscriptions, id.clone());
                    }
                    let row = book.subscription(id);
                    // Stripe never moves a subscription; if payloads disagree, order must still not decide.
                    row.customer = customer.max(&row.customer).clone();
                    row.history.add(at, Seen { snapshot, event_id });
                });
            }
            Fact::Customer { id, snapshot } => {
                let claim = Claim::Customer(id.clone());
                self.reassigning(std::slice::from_ref(&claim), |book| {
                    book.claim(snapshot.state.iter(), &claim);
                    book.customer(id).names.add(at, Seen { snapshot: snapshot.clone(), event_id });
                });
            }
            Fact::Summary { customer, snapshot } => {
                self.reassigning(&[Claim::Customer(customer.clone())], |book| {
                    book.customer(customer).summaries.add(at, Seen { snapshot: snapshot.clone(), event_id });
                })
            }
            Fact::Checkout(checkout) => {
                self.reduce_checkout(Sighting {
                    at,
                    sent: !event.fetched,
                    what: (**checkout).clone(),
                    event_id,
                });
            }
            Fact::Payment { id, news } => {
                self.reduce_payment(id, Sighting { at, sent: !event.fetched, what: news.clone(), event_id });
            }
            Fact::Invoice { id, subscription, payment } => {
                self.invoice(id).subscription = Some(subscription.clone());
                let (paid, entry) = (&mut self.subscription(subscription).paid, (at, event_id.clone()));
                let later = paid.lift(|other| *other > entry);
                if paid.newest() != Some(&entry) {
                    paid.push(entry);
                }
                paid.lower(later);
                if let Some(payment) = payment {
                    self.reduce_payment(
                        payment,
                        Sighting { at, sent: true, what: PaymentNews::Paid(id.clone()), event_id },
                    );
                }
                self.join_invoice(id);
            }
            Fact::Ignored(_) | Fact::Unreadable(_) => {}
        }
    }

    /// Whether the event is of this log's mode and Connect account.
    pub(crate) fn admits(&self, event: &StripeEvent) -> bool {
        self.settings.mode.as_ref().is_none_or(|mode| {
            event.livemode.is_none_or(|livemode| livemode == mode.livemode)
                && (event.fetched || event.account == mode.account)
        })
    }

    fn reduce_checkout(&mut self, sighting: Sighting<Checkout>) {
        let checkout = sighting.what.clone();
        let claims: Vec<Claim> = std::iter::once(Claim::Session(checkout.id.clone()))
            .chain(checkout.subscription.clone().map(Claim::Subscription))
            .chain(checkout.customer.clone().map(Claim::Customer))
            .collect();
        self.reassigning(&claims, |book| {
            for claim in claims.iter().filter(|claim| !matches!(claim, Claim::Subscription(_))) {
                book.claim(checkout.subject.iter().chain(&checkout.reference), claim);
            }
            let id = &checkout.id;
            add(
                &mut book.sessions.edit(id, || Session { id: id.clone(), ..Session::default() }).sightings,
                sighting,
            );
            if let Some(subscription) = &checkout.subscription {
                add(&mut book.subscription(subscription).sessions, id.clone());
            }
            if let Some(customer) = &checkout.customer {
                add(&mut book.customer(customer).sessions, id.clone());
            }
            if let Some(payment) = &checkout.payment {
                add(&mut book.payment(payment).sessions, id.clone());
            }
        });
    }

    fn reduce_payment(&mut self, id: &Id, sighting: Sighting<PaymentNews>) {
        if let PaymentNews::Paid(invoice) = &sighting.what {
            add(&mut self.invoice(invoice).payments, id.clone());
        }
        let payment = self.payment(id);
        add(&mut payment.news, sighting);
        let sessions: Vec<Claim> = payment.sessions.iter().cloned().map(Claim::Session).collect();
        let invoices: Vec<Id> = payment.invoices().cloned().collect();
        self.reassigning(&sessions, |_| {});
        invoices.iter().for_each(|invoice| self.join_invoice(invoice));
    }

    /// Tells a subscription of its refunded and disputed payments, once every link between them is known.
    fn join_invoice(&mut self, id: &Id) {
        let Some(invoice) = self.invoices.get(id).cloned() else { return };
        let Some(subscription) = &invoice.subscription else { return };
        for payment in &invoice.payments {
            if self.payments.get(payment).is_some_and(|payment| payment.is_troubled()) {
                add(&mut self.subscription(subscription).troubled, payment.clone());
            }
        }
        if self.subscriptions.get(subscription).is_some_and(|row| !row.troubled.is_empty()) {
            self.reassigning(&[Claim::Subscription(subscription.clone())], |_| {});
        }
    }

    /// Makes a change that can alter what `claims` lead to, and refreshes their owners, old and new.
    pub(super) fn reassigning(&mut self, claims: &[Claim], change: impl FnOnce(&mut Self)) {
        let owners = |book: &Self| -> Vec<Id> {
            book.assets(claims).into_iter().filter_map(|asset| Some(book.owner(asset, None)?.0)).collect()
        };
        let mut subjects = owners(self);
        change(self);
        subjects.extend(owners(self));
        subjects.sort();
        subjects.dedup();
        subjects.iter().for_each(|subject| self.refresh(subject));
    }

    fn refresh(&mut self, id: &Id) {
        let holdings =
            self.holdings_of(id, self.subjects.get(id).map_or(&[], |subject| &subject.claims), None);
        let subject = self.subject(id);
        subject.holdings = holdings.into();
        // A stand-in for a customer who is now linked must leave no trace, or the order of delivery would show.
        let bare = subject.holdings.is_empty() && subject.claims.is_empty() && subject.keys.is_empty();
        if bare && subject.extra.is_none() && id.starts_with(UNLINKED_PREFIX) {
            self.subjects.remove(id);
        }
    }

    pub(super) fn claim<'a>(&mut self, subjects: impl Iterator<Item = &'a Id>, claim: &Claim) {
        for subject in subjects {
            add(&mut self.subject(subject).claims, claim.clone());
        }
    }

    fn subscription(&mut self, id: &Id) -> &mut Subscription {
        self.subscriptions.edit(id, || Subscription { id: id.clone(), ..Subscription::default() })
    }

    fn customer(&mut self, id: &Id) -> &mut Customer {
        self.customers.edit(id, || Customer { id: id.clone(), ..Customer::default() })
    }

    fn payment(&mut self, id: &Id) -> &mut Payment {
        self.payments.edit(id, || Payment { id: id.clone(), ..Payment::default() })
    }

    fn invoice(&mut self, id: &Id) -> &mut Invoice {
        self.invoices.edit(id, || Invoice { id: id.clone(), ..Invoice::default() })
    }
}
