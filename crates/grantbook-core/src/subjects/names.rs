//! Which subject someone may mean by a name.

use std::cmp::Reverse;

use super::read::{exists, owners_of};
use crate::id::UNLINKED_PREFIX;
use crate::{Book, Id, billing, teams};

/// How much there is to show that a subject is someone, and was not made by a typing mistake.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    /// Nothing, or only blocks and grants that were taken back.
    None,
    Named,
    Holds,
    InStripe,
}

fn evidence(book: &Book, id: &str) -> Evidence {
    let Some(row) = book.subjects.get(id) else { return Evidence::None };
    let admin = row.admin();
    let given = || admin.grants.iter().chain(&admin.credits);
    if !row.stripe_refs.is_empty() || !row.holdings.is_empty() {
        Evidence::InStripe
    } else if given().any(|grant| !grant.was_ended())
        || !row.keys.is_empty()
        || row.membership(None).is_some()
        || teams::seats::member_ids(book, id).next().is_some()
    {
        Evidence::Holds
    } else if given().chain(&admin.blocks).next().is_some() {
        Evidence::None
    } else {
        Evidence::Named
    }
}

/// Whether it holds nothing, and has been blocked or had a grant taken back: what a mistaken name leaves behind.
pub fn is_leftover(book: &Book, id: &str) -> bool {
    exists(book, id) && evidence(book, id) == Evidence::None
}

/// Another subject, at least as likely to be someone, whose id differs only by letter case or spaces at the ends.
/// For a leftover it looks at every subject, as [`nearest`] does.
pub fn namesake(book: &Book, name: &str) -> Option<Id> {
    let (trimmed, own) = (name.trim(), evidence(book, name));
    let is_another = |id: &Id| id.as_str() != name && exists(book, id) && evidence(book, id) >= own;
    let usual = [trimmed.to_owned(), trimmed.to_lowercase(), trimmed.to_uppercase()].map(Id::from);
    usual.into_iter().find(is_another).or_else(|| {
        let alike = book.subjects().filter(|id| id.trim().eq_ignore_ascii_case(trimmed) && is_another(id));
        (own == Evidence::None).then(|| alike.min().cloned())?
    })
}

/// The subjects to which a Stripe customer, subscription or session, or a key, belongs. Sorted.
pub fn subjects_behind(book: &Book, name: &str) -> Vec<Id> {
    let id = Id::from(name.strip_prefix(UNLINKED_PREFIX).unwrap_or(name));
    let mut subjects = owners_of(book, &id);
    if subjects.is_empty() {
        subjects.extend(billing::links::named_subject(book, &id));
    }
    subjects
}

/// A customer who has bought nothing has no row, but can be erased under the name that its subject would have.
pub fn is_known(book: &Book, name: &str) -> bool {
    let is_a_customer =
        |id| billing::links::is_stripe_object(book, id) && subjects_behind(book, id).is_empty();
    exists(book, name) || name.strip_prefix(UNLINKED_PREFIX).is_some_and(is_a_customer)
}

/// The subject whose id is the fewest slips of the keyboard from `name`: one, or two in a long name. Letter case and
/// spaces at the ends count for none, and a leftover comes last. It looks at every subject, so call it on a copy of the book.
pub fn nearest<'a>(book: &'a Book, name: &str) -> Option<&'a Id> {
    let name = name.trim().as_bytes();
    let most = if name.len() < 8 { 1 } else { 2 };
    let close = book.subjects().filter(|id| is_within(name, id.as_bytes(), most));
    close.min_by_key(|&id| {
        let slips = (0..most).take_while(|&slips| !is_within(name, id.as_bytes(), slips)).count();
        let evidence = evidence(book, id);
        (evidence == Evidence::None, slips, Reverse(evidence), id)
    })
}

/// Whether so many additions, omissions, replacements or swaps turn one into the other. Unlike a table of distances,
/// this gives up on most pairs within a few bytes.
fn is_within(a: &[u8], b: &[u8], slips: usize) -> bool {
    if a.len().abs_diff(b.len()) > slips {
        return false;
    }
    let same = a.iter().zip(b).take_while(|(a, b)| a.eq_ignore_ascii_case(b)).count();
    match (&a[same..], &b[same..]) {
        ([], _) | (_, []) => true,
        _ if slips == 0 => false,
        (a, b) => {
            let swapped = matches!((a, b), ([a0, a1, ..], [b0, b1, ..]) if a0 == b1 && a1 == b0);
            let skips = [(1, 1), (1, 0), (0, 1)].into_iter().chain(swapped.then_some((2, 2)));
            skips.into_iter().any(|(of_a, of_b)| is_within(&a[of_a..], &b[of_b..], slips - 1))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_are_counted_as_by_a_table_of_distances() {
        let words = ["", "a", "ab", "ba", "abc", "acb", "bca", "abcd", "badc", "xabc", "abxd", "aabb"];
        for (a, b) in words.into_iter().flat_map(|a| words.map(|b| (a, b))) {
            for slips in 0..=2 {
                let expected = strsim::osa_distance(a, b) <= slips;
                assert_eq!(is_within(a.as_bytes(), b.as_bytes(), slips), expected, "{a} {b} {slips}");
            }
        }
    }
}
