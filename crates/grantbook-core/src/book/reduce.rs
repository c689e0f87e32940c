//! Applies each kind of event. Decisions were made before an event was logged, so reducers only record.

use std::sync::Arc;

use super::billing::Link;
use super::ownership::Claim;
use super::rows::{
    Allowed, Announced, Extra, KeyByDigest, Membership, Pass, PassKind, Ruling, RulingOwner, Team,
};
use super::table::add;
use super::{ApplyError, Book};
use crate::event::{AccessChange, Credential, Key, Member, Override};
use crate::{Action, Catalog, Digest, Event, Id, Period};

impl Book {
    pub(crate) fn reduce(&mut self, event: &Event) -> Result<(), ApplyError> {
        let subject = &event.subject_id.clone().unwrap_or_default();
        match &event.action {
            Action::Unknown(kind) => {
                return Err(ApplyError::UnknownEvent { seq: event.seq, kind: kind.clone() });
            }
            Action::Started(mode) => Arc::make_mut(&mut self.settings).mode = Some(mode.clone()),
            Action::CatalogApplied(applied) => self.set_catalog(applied.source.clone(), event.seq),
            Action::Stripe(stripe) => self.reduce_stripe(stripe),

            Action::GrantAdded(terms) => self.add_ruling(subject, event, terms, |extra| &mut extra.grants),
            Action::BlockAdded(terms) => self.add_ruling(subject, event, terms, |extra| &mut extra.blocks),
            Action::CreditsGranted(terms) => {
                self.add_ruling(subject, event, terms, |extra| &mut extra.credits)
            }
            Action::GrantEnded(ended) | Action::BlockEnded(ended) => {
                let Extra { grants, blocks, credits, .. } = self.extra(subject);
                for ruling in
                    [grants, blocks, credits].into_iter().flatten().filter(|r| r.terms.id == ended.id)
                {
                    ruling.ended_at.get_or_insert(event.at);
                }
            }
            Action::LinkSet(link) => self.reassigning(&Claim::any(&link.id), |book| {
                Claim::any(&link.id).iter().for_each(|claim| book.claim([subject].into_iter(), claim));
                book.links.put(Link { id: link.id.clone(), subject: subject.clone() });
            }),
            Action::LinkRemoved(link) => {
                self.reassigning(&Claim::any(&link.id), |book| book.links.remove(&link.id))
            }
            Action::ProfileSet(profile) => self.extra(subject).profile = profile.clone(),
            Action::AccessChanged(change) => {
                // Not a touch: this event comes of one, and changes nothing that is projected.
                self.subjects.edit(subject, || super::new_subject(subject)).announced =
                    Some(Announced::of(change));
            }
            Action::Erased(_) => {
                self.extra(subject).erased = true;
                Arc::make_mut(&mut self.settings).any_erased = true;
            }

            Action::KeyProvisioned(key) => {
                self.subject(subject).provisioned = true;
                self.put_key(key);
            }
            Action::KeyIssued(key)
            | Action::KeyClaimed(key)
            | Action::KeyUpdated(key)
            | Action::KeyRevoked(key) => {
                self.put_key(key);
            }
            Action::GroupSet(group) if group.resources.is_empty() => {
                _ = self.extra(subject).groups.remove(&group.name)
            }
            Action::GroupSet(group) => {
                self.extra(subject)
                    .groups
                    .insert(group.name.clone(), Arc::new(group.resources.iter().cloned().collect()));
            }

            Action::UsageRecorded(usage) | Action::UsageCorrected(usage) => {
                self.reduce_usage(subject, event, usage)
            }
            Action::ThresholdCrossed(threshold) => self.reduce_threshold(subject, threshold),
            Action::OverageReported(report) => self.reduce_report(subject, event.at, report),
            Action::OverageAcknowledged(report) => self.reports.remove(&report.id),

            Action::MemberSet(member) => self.set_membership(subject, event, Some(member)),
            Action::MemberRemoved(_) => self.set_membership(subject, event, None),
            Action::AllowlistAdded(entry) => {
                self.allowlist.put(Allowed { id: entry.id.clone(), seq: event.seq, added_at: event.at });
            }
            Action::AllowlistRemoved(entry) => self.allowlist.remove(&entry.id),

            Action::CredentialCreated(credential) => self.add_pass(event, credential, PassKind::Credential),
            Action::SessionOpened(credential) => self.add_pass(event, credential, PassKind::Session),
            Action::ViewEntered(credential) => self.add_pass(event, credential, PassKind::View),
            Action::CredentialRevoked(ended) | Action::SessionClosed(ended) | Action::ViewExited(ended) => {
                let pass = self.passes.iter().find(|pass| pass.credential.id == ended.id).cloned();
                if let Some(pass) = pass {
                    self.passes.remove(pass.credential.sha256);
                }
            }

            Action::TargetSet(target) => {
                let settings = Arc::make_mut(&mut self.settings);
                settings.targets.retain(|(other, _)| other.name != target.name);
                settings.targets.push((target.clone(), event.seq));
                settings.sweep_seq = event.seq;
            }
            Action::TargetRemoved(target) => {
                Arc::make_mut(&mut self.settings).targets.retain(|(other, _)| other.name != target.id);
            }
            Action::Rebuilt(_) => {
                let settings = Arc::make_mut(&mut self.settings);
                (settings.rebuilt_seq, settings.sweep_seq) = (event.seq, event.seq);
            }
            Action::AllowlistRefused(_)
            | Action::ViewUsed(_)
            | Action::SyncFailed(_)
            | Action::SyncRetried(_)
            | Action::Reconciled(_)
            | Action::Withheld(_) => {}
        }
        self.seq = event.seq;
        Ok(())
    }

    pub(crate) fn set_catalog(&mut self, catalog: Arc<Catalog>, seq: u64) {
        let settings = Arc::make_mut(&mut self.settings);
        settings.catalogs.push(catalog.digest);
        (settings.catalog, settings.sweep_seq) = (catalog, seq);
    }

    fn extra(&mut self, subject: &Id) -> &mut Extra {
        self.subject(subject).extra.get_or_insert_default()
    }

    fn add_ruling(
        &mut self,
        subject: &Id,
        event: &Event,
        terms: &Override,
        list: fn(&mut Extra) -> &mut Vec<Ruling>,
    ) {
        let (seq, actor) = (event.seq, event.actor.clone());
        list(self.extra(subject)).push(Ruling {
            terms: terms.clone(),
            seq,
            actor,
            added_at: event.at,
            ended_at: None,
        });
        self.rulings.put(RulingOwner { id: terms.id.clone(), subject: subject.clone() });
    }

    fn put_key(&mut self, key: &Key) {
        add(&mut self.subject(&key.subject_id).keys, key.id.clone());
        if let Some(sha256) = key.sha256 {
            self.keys_by_digest.put(KeyByDigest { sha256, id: key.id.clone() });
        }
        self.keys.put(key.clone());
    }

    fn add_pass(&mut self, event: &Event, credential: &Credential, kind: PassKind) {
        self.passes.put(Pass { credential: credential.clone(), kind, created_at: event.at });
    }

    fn set_membership(&mut self, subject: &Id, event: &Event, member: Option<&Member>) {
        let memberships = &mut self.extra(subject).memberships;
        let before = memberships.last_mut().filter(|stint| stint.until.is_none()).map(|stint| {
            stint.until = Some(event.at);
            (stint.member.organisation.clone(), stint.seat)
        });
        let held = before.as_ref().and_then(|before| before.1);
        let seat = member.filter(|member| member.seat).map(|_| held.unwrap_or(event.seq));
        memberships.extend(member.map(|member| Membership {
            member: member.clone(),
            seat,
            from: event.at,
            until: None,
        }));

        let Some(id) = &member.map(|member| member.organisation.clone()).or(before.map(|before| before.0))
        else {
            return;
        };
        let team = self.teams.edit(id, || Team { id: id.clone(), ..Team::default() });
        let _ = if member.is_some() {
            team.members.insert(subject.clone())
        } else {
            team.members.remove(subject)
        };
        match (held, seat) {
            (None, Some(seat)) => team.seats.push((seat, event.at)),
            (Some(held), None) => {
                for (seat, start) in team.seats.extract_if(.., |seat| seat.0 == held) {
                    team.released_seats.push((seat, Period { start, end: event.at }));
                }
            }
            _ => {}
        }
        // A freed seat can let someone else in, and touching the organisation touches every member.
        if held > seat || self.subjects.get(id).is_none() {
            self.subject(id);
        }
    }
}

impl Announced {
    pub(crate) fn of(change: &AccessChange) -> Self {
        let text = serde_json::to_vec(&(change.beyond_default, &change.plans, &change.entitlements))
            .unwrap_or_default();
        Self { digest: Digest::of(text).short(), had_plan: change.beyond_default }
    }
}
