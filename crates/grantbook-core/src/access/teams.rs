//! Seats, and what a member may do.

use super::Lens;
use crate::api::{MemberInfo, MemberStatus, Organisation, OrganisationStatus, Resolution};
use crate::book::rows::{Membership, Subject};
use crate::event::Member;
use crate::{Id, Timestamp, Value};

impl<'a> Lens<'a> {
    /// What an application needs to know of a person who has signed in.
    pub fn resolve(self, subject: &str) -> Resolution {
        let row = self.book.subjects.get(subject);
        let member = row.and_then(|row| self.member_info(row));
        let organisation =
            row.and_then(|row| row.membership(self.cut)).map(|stint| stint.member.organisation.clone());
        Resolution {
            subject_id: subject.into(),
            organisation_status: organisation
                .as_ref()
                .map_or(OrganisationStatus::Absent, |id| self.status(id)),
            seat_limit_reached: organisation.as_ref().is_some_and(|id| !self.has_free_seat(id)),
            organisation,
            administrator: member.as_ref().is_some_and(|member| member.administrator),
            member_status: member.as_ref().map(|member| member.status),
            role: member.as_ref().and_then(|member| member.role.clone()),
            permissions: member.map(|member| member.permissions).unwrap_or_default(),
            entitlements: self.active(subject),
            links: self.book.catalog().links.clone(),
        }
    }

    /// The organisation whose access the subject shares, and when its seats run out.
    pub(crate) fn seat(self, subject: &Subject) -> Option<(&'a Subject, Option<Timestamp>)> {
        let Membership { member, seat: Some(seat), .. } = subject.membership(self.cut)? else { return None };
        let organisation = self.sources(&member.organisation);
        let seats = self.own(&organisation, self.book.catalog().seats?);
        let rank = self.book.teams.get(&member.organisation)?.rank(*seat, self.cut);
        (seats.active()? > Value::Number(rank)).then_some((organisation.subject?, seats.ends_at))
    }

    pub(crate) fn seats(self, organisation: &str) -> Option<Value> {
        self.own(&self.sources(organisation), self.book.catalog().seats?).active()
    }

    fn seats_held(self, organisation: &str) -> u64 {
        self.book.teams.get(organisation).map_or(0, |team| team.rank(u64::MAX, self.cut))
    }

    pub(crate) fn has_free_seat(self, organisation: &str) -> bool {
        self.seats(organisation) > Some(Value::Number(self.seats_held(organisation)))
    }

    fn status(self, organisation: &str) -> OrganisationStatus {
        if self.seats(organisation).is_some() {
            OrganisationStatus::Active
        } else {
            OrganisationStatus::Lapsed
        }
    }

    /// The role's permissions, and the member's own.
    pub(crate) fn permissions(self, member: &Member) -> Vec<Id> {
        let of_role = member.role.as_ref().and_then(|role| self.book.catalog().roles.get(role));
        let mut permissions: Vec<Id> =
            of_role.into_iter().flatten().chain(&member.permissions).cloned().collect();
        permissions.sort();
        permissions.dedup();
        permissions
    }

    pub(crate) fn member_info(self, subject: &Subject) -> Option<MemberInfo> {
        let Membership { member, .. } = subject.membership(self.cut)?;
        let status = match (member.seat, self.seat(subject)) {
            (false, _) => MemberStatus::Unseated,
            (true, Some(_)) => MemberStatus::Seated,
            (true, None) => MemberStatus::Deactivated,
        };
        // An administrator must still be able to see the organisation, and to bring it back.
        let acts = (member.administrator || status == MemberStatus::Seated) && !self.is_blocked(subject);
        Some(MemberInfo {
            subject_id: subject.id.clone(),
            administrator: member.administrator,
            status,
            role: member.role.clone(),
            own_permissions: member.permissions.clone(),
            permissions: if acts { self.permissions(member) } else { Vec::new() },
        })
    }

    pub(crate) fn organisation(self, id: &str) -> Organisation {
        let (status, seats) = (self.status(id), self.book.catalog().seats);
        let seats = seats.map(|seats| &self.book.catalog().features[seats].name);
        let lapsed_at = (self.entitlements(id).into_iter())
            .find(|entitlement| status == OrganisationStatus::Lapsed && Some(&entitlement.key) == seats)
            .and_then(|entitlement| entitlement.starts_at.and(entitlement.ends_at));
        Organisation {
            id: id.into(),
            status,
            plans: self.plans(id).0,
            seats: self.seats(id),
            seats_held: self.seats_held(id),
            seat_limit_reached: !self.has_free_seat(id),
            members: self.book.teams.get(id).map_or(0, |team| team.members.len() as u64),
            lapsed_at,
            usage: lapsed_at.map_or(self, |lapsed_at| self.book.at(lapsed_at.plus(-1))).usage(id),
            links: self.book.catalog().links.clone(),
        }
    }
}
