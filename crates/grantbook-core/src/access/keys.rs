//! Whether an API key may make a call, leaving aside what must be counted.

use super::Lens;
use crate::api::{Code, KeyAction, KeyInfo, KeyStatus, Verdict, Verify};
use crate::event::Key;
use crate::{Digest, Id};

impl<'a> Lens<'a> {
    /// Verifies a key from memory. It uses up nothing and applies no rate limit: only the server counts.
    /// A meter is refused when `cost` is more than what was left at this book's last event.
    pub fn verify(self, request: &Verify) -> Verdict {
        let (mut verdict, key) = self.authorize(&Digest::of(request.key.expose()), request);
        if let (Some(key), Some(meter), true) = (key, self.meter_of(request), verdict.valid) {
            let balance = self.balance(&key.subject_id, meter);
            (verdict.remaining, verdict.resets_at) = (balance.remaining(), balance.resets_at());
            if !balance.covers(request.cost.unwrap_or(1)) {
                verdict.refuse(Code::QuotaExceeded);
            }
        }
        verdict
    }

    pub(crate) fn meter_of(self, request: &Verify) -> Option<usize> {
        let catalog = self.book.catalog();
        catalog.feature(request.feature.as_ref()?).filter(|&feature| catalog.is_meter(feature))
    }

    /// Everything but the quota and the rate limit.
    pub(crate) fn authorize(self, sha256: &Digest, request: &Verify) -> (Verdict, Option<&'a Key>) {
        // The table finds a row by the digest, which tells nothing of the secret; the digests are then
        // compared in constant time.
        let found = self.book.keys_by_digest.get(sha256).and_then(|found| self.book.keys.get(&found.id));
        let Some(key) = found.filter(|key| key.sha256.as_ref() == Some(sha256)) else {
            return (Verdict::new(Code::InvalidKey), None);
        };
        let verdict = Verdict {
            subject_id: Some(key.subject_id.clone()),
            key_id: Some(key.id.clone()),
            expires_at: key.expires_at,
            tier: self.tier(&key.subject_id),
            ..Verdict::new(self.key_code(key, request))
        };
        (verdict, Some(key))
    }

    fn key_code(self, key: &Key, request: &Verify) -> Code {
        match self.key_status(key) {
            KeyStatus::Revoked => return Code::Revoked,
            KeyStatus::Expired => return Code::Expired,
            KeyStatus::Active | KeyStatus::Unclaimed => {}
        }
        let subject = self.book.subjects.get(&key.subject_id);
        if subject.is_some_and(|subject| self.is_blocked(subject)) {
            return Code::Blocked;
        }
        if let Some(name) = &request.feature {
            let feature = self.book.catalog().feature(name);
            let code =
                feature.map_or(Code::NotEntitled, |feature| self.held(&key.subject_id, feature).code());
            if code != Code::Ok {
                return code;
            }
        }
        match (&request.resource, request.action) {
            (Some(resource), _) if !self.reads(key, resource) => Code::OutOfScope,
            (Some(resource), Some(KeyAction::Write)) if !key.write.contains(resource) => Code::ReadOnly,
            (None, Some(KeyAction::Write)) => Code::ReadOnly,
            _ => Code::Ok,
        }
    }

    /// Only the groups of the key's own subject are looked in, so equal names elsewhere mean nothing.
    pub(crate) fn reads(self, key: &Key, resource: &str) -> bool {
        let extra = self.book.subjects.get(&key.subject_id).and_then(|subject| subject.extra.as_deref());
        let holds = |group: &Id| {
            extra.and_then(|extra| extra.groups.get(group)).is_some_and(|group| group.contains(resource))
        };
        key.groups.iter().any(holds)
    }

    /// The `tier` label of the subject's tier.
    pub(crate) fn tier(self, subject: &str) -> Option<Id> {
        let sources = self.sources(subject);
        let applies = |when: usize| self.held_from(&sources, when).active().is_some();
        let tier = self.book.catalog().tiers.iter().find(|tier| tier.when.is_none_or(applies))?;
        tier.labels.get("tier").map(|label| label.as_str().into())
    }

    pub(crate) fn key_status(self, key: &Key) -> KeyStatus {
        match key {
            Key { revoked_at: Some(_), .. } => KeyStatus::Revoked,
            Key { expires_at: Some(expires_at), .. } if *expires_at <= self.now => KeyStatus::Expired,
            Key { sha256: None, .. } => KeyStatus::Unclaimed,
            _ => KeyStatus::Active,
        }
    }

    pub(crate) fn key_info(self, key: &Key) -> KeyInfo {
        KeyInfo {
            id: key.id.clone(),
            subject_id: key.subject_id.clone(),
            name: key.name.clone(),
            status: self.key_status(key),
            last4: key.last4.clone(),
            created_at: key.created_at,
            expires_at: key.expires_at,
            revoked_at: key.revoked_at,
            last_used_at: None,
            rate_limit_per_min: key.rate_limit_per_min,
            groups: key.groups.to_vec(),
            write: key.write.to_vec(),
        }
    }
}
