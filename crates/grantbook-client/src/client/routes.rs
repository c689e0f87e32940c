//! One method for each route that a service needs.

use grantbook_core::api::{
    Admission, Billing, Change, Check, CheckoutSession, Consume, Consumed, Entitlements, Explanation,
    GroupInfo, IssuedKey, KeyInfo, KeyUpdate, MemberInfo, Membership, Named, NewAccountLink, NewBlock,
    NewCheckout, NewGrant, NewKey, Organisation, PlanInfo, Recorded, Redirect, Resolution, Rotation, Summary,
    Usage, UsageRecord, Verdict, Verify, Written,
};
use http::Method;
use serde_json::json;

use super::call::{end, read, send, write};
use super::transport::Request;
use super::{Call, Client};
use crate::{Error, Result};

/// Reads. They need the `read` scope; a list comes whole, however many pages it has.
impl Client {
    /// Whether a subject may use a feature. One that the catalog lacks is refused with 404.
    pub fn check(&self, subject: &str, feature: &str) -> Call<Check> {
        self.call(read("/v1/subjects/{}/check/{}", &[subject, feature]))
    }

    /// What a subject has or had.
    pub fn entitlements(&self, subject: &str) -> Call<Entitlements> {
        self.call(read("/v1/subjects/{}/entitlements", &[subject]))
    }

    /// A subject's tier and active features.
    pub fn summary(&self, subject: &str) -> Call<Summary> {
        self.call(read("/v1/subjects/{}/summary", &[subject]))
    }

    /// Why a subject has or lacks each feature.
    pub fn explain(&self, subject: &str) -> Call<Explanation> {
        self.call(read("/v1/subjects/{}/explain", &[subject]))
    }

    /// A subject's changes of plan, lapses and resumptions.
    pub fn history(&self, subject: &str) -> Call<Vec<Change>> {
        self.list(read("/v1/subjects/{}/history", &[subject]))
    }

    /// A person's organisation, role, permissions and entitlements, at sign-in.
    pub fn resolve(&self, subject: &str) -> Call<Resolution> {
        self.call(read("/v1/subjects/{}/resolve", &[subject]))
    }

    /// A subject's meters in their current periods.
    pub fn usage(&self, subject: &str) -> Call<Usage> {
        self.call(read("/v1/subjects/{}/usage", &[subject]))
    }

    /// What a subject pays for, and whether that goes on.
    pub fn billing(&self, subject: &str) -> Call<Billing> {
        self.call(read("/v1/subjects/{}/billing", &[subject]))
    }

    /// The plans, for a pricing page.
    pub fn plans(&self) -> Call<Vec<PlanInfo>> {
        self.list(read("/v1/plans", &[]))
    }

    /// A key, without its secret.
    pub fn key(&self, key_id: &str) -> Call<KeyInfo> {
        self.call(read("/v1/keys/{}", &[key_id]))
    }

    /// A subject's keys, without their secrets.
    pub fn keys(&self, subject: &str) -> Call<Vec<KeyInfo>> {
        self.list(read("/v1/subjects/{}/keys", &[subject]))
    }

    /// A subject's groups of resources.
    pub fn groups(&self, subject: &str) -> Call<Vec<GroupInfo>> {
        self.list(read("/v1/subjects/{}/groups", &[subject]))
    }

    /// An organisation's state, lapsed or not.
    pub fn organisation(&self, organisation: &str) -> Call<Organisation> {
        self.call(read("/v1/organisations/{}", &[organisation]))
    }

    /// An organisation's members.
    pub fn members(&self, organisation: &str) -> Call<Vec<MemberInfo>> {
        self.list(read("/v1/organisations/{}/members", &[organisation]))
    }

    /// Whether the allowlist lets an e-mail address be invited or sign up. A refusal is logged.
    pub fn check_address(&self, address: &str) -> Call<Written<Admission>> {
        self.call(send(Method::POST, "/v1/allowlist/check", &[], &json!({"address": address})))
    }
}

/// Counting. It needs the `meter` scope.
impl Client {
    /// Whether an end user's key may make a call. The call counts against the key's rate limit, and against
    /// the meter if the request names one.
    pub fn verify(&self, request: &Verify) -> Call<Written<Verdict>> {
        self.call(send(Method::POST, "/v1/keys/verify", &[], request))
    }

    /// Uses up a meter, all or nothing.
    pub fn consume(&self, subject: &str, request: &Consume) -> Call<Written<Consumed>> {
        self.call(send(Method::POST, "/v1/subjects/{}/consume", &[subject], request))
    }

    /// Records usage that already happened, even past the limit: at most 1,000 records, all or none.
    pub fn record_usage(&self, records: &[UsageRecord]) -> Call<Written<Recorded>> {
        self.call(send(Method::POST, "/v1/usage", &[], &json!({"records": records})))
    }
}

/// API keys. They need the `keys` scope. Where an [`IssuedKey`] comes back, its `key` is always there: an
/// answer without it is [`Error::SecretLost`].
impl Client {
    /// Issues a key, and gives its secret this once.
    pub fn issue_key(&self, subject: &str, key: &NewKey) -> Call<Written<IssuedKey>> {
        self.with_secret(send(Method::POST, "/v1/subjects/{}/keys", &[subject], key))
    }

    /// Makes the secret of a key that a plan provided, and gives it this once.
    pub fn claim_key(&self, key_id: &str) -> Call<Written<IssuedKey>> {
        self.with_secret(write(Method::POST, "/v1/keys/{}/claim", &[key_id]))
    }

    /// Issues a key like this one, which goes on working for the overlap.
    pub fn rotate_key(&self, key_id: &str, rotation: &Rotation) -> Call<Written<IssuedKey>> {
        self.with_secret(send(Method::POST, "/v1/keys/{}/rotate", &[key_id], rotation))
    }

    /// Changes a key's name, expiry, rate limit or scope.
    pub fn update_key(&self, key_id: &str, update: &KeyUpdate) -> Call<Written<KeyInfo>> {
        self.call(send(Method::PATCH, "/v1/keys/{}", &[key_id], update))
    }

    /// Revokes a key.
    pub fn revoke_key(&self, key_id: &str) -> Call<Written<KeyInfo>> {
        self.call(write(Method::DELETE, "/v1/keys/{}", &[key_id]))
    }

    /// Sets the whole content of a subject's group of resources. With none, the group is removed.
    pub fn set_group(&self, subject: &str, name: &str, resources: &[&str]) -> Call<Written<GroupInfo>> {
        let body = json!({"resources": resources});
        self.call(send(Method::PUT, "/v1/subjects/{}/groups/{}", &[subject, name], &body))
    }

    fn with_secret(&self, request: Result<Request>) -> Call<Written<IssuedKey>> {
        Call::new(self, request, async |client, request| {
            let issued: Written<IssuedKey> = client.json(&request).await?;
            match issued.value.key {
                Some(_) => Ok(issued),
                None => Err(Error::SecretLost { key_id: issued.value.info.id }),
            }
        })
    }
}

/// Selling. It needs the `billing` scope.
impl Client {
    /// Opens a Stripe Checkout session. A second ordinary subscription is refused with 409.
    pub fn checkout(&self, subject: &str, request: &NewCheckout) -> Call<CheckoutSession> {
        self.call(send(Method::POST, "/v1/subjects/{}/checkout", &[subject], request))
    }

    /// Fetches a session from Stripe, so that a success page need not wait for the webhook.
    pub fn confirm_checkout(&self, subject: &str, session: &str) -> Call<Written<Billing>> {
        self.call(write(Method::POST, "/v1/subjects/{}/checkout/{}/confirm", &[subject, session]))
    }

    /// Makes a link to a subject's own page, which works once and for five minutes.
    pub fn account_link(&self, subject: &str, request: &NewAccountLink) -> Call<Redirect> {
        self.call(send(Method::POST, "/v1/subjects/{}/account-link", &[subject], request))
    }

    /// Opens Stripe's billing portal.
    pub fn portal(&self, subject: &str, return_url: &str) -> Call<Redirect> {
        self.call(send(
            Method::POST,
            "/v1/subjects/{}/portal",
            &[subject],
            &json!({"return_url": return_url}),
        ))
    }
}

/// Members. They need the `members` scope.
impl Client {
    /// Adds a member, or replaces their whole membership. With no seat free, it is refused with 409.
    pub fn set_member(
        &self,
        organisation: &str,
        subject: &str,
        place: &Membership,
    ) -> Call<Written<MemberInfo>> {
        self.call(send(Method::PUT, "/v1/organisations/{}/members/{}", &[organisation, subject], place))
    }

    /// Removes a member, and frees their seat.
    pub fn remove_member(&self, organisation: &str, subject: &str, reason: &str) -> Call<Written<Named>> {
        self.call(end("/v1/organisations/{}/members/{}", &[organisation, subject], reason))
    }
}

/// Grants and blocks. They need the `admin` scope, and their reasons stay in the log for ever.
impl Client {
    /// Gives a subject a plan or a feature.
    pub fn grant(&self, subject: &str, grant: &NewGrant) -> Call<Written<Named>> {
        self.call(send(Method::POST, "/v1/subjects/{}/grants", &[subject], grant))
    }

    /// Ends a grant.
    pub fn end_grant(&self, grant_id: &str, reason: &str) -> Call<Written<Named>> {
        self.call(end("/v1/grants/{}", &[grant_id], reason))
    }

    /// Withholds a plan, a feature or everything, whatever gives it.
    pub fn block(&self, subject: &str, block: &NewBlock) -> Call<Written<Named>> {
        self.call(send(Method::POST, "/v1/subjects/{}/blocks", &[subject], block))
    }

    /// Ends a block.
    pub fn end_block(&self, block_id: &str, reason: &str) -> Call<Written<Named>> {
        self.call(end("/v1/blocks/{}", &[block_id], reason))
    }
}
