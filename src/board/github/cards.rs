//! Moving a card, so that every move has a later stamp than the last.

use std::thread::sleep;
use std::time::Duration;

use super::board::Layout;
use super::failure::TRY_LATER;
use super::issues::no_such_issue;
use super::operations::{AddCard, MoveCard, UnarchiveCard, add_card, move_card, unarchive_card};
use super::text::same_name;
use super::{GitHubBoard, status_options, wire};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::{IssueNumber, Stamp};

/// More than one is needed only when the card was read stale, or the `Date` header was missing or wrong.
const ATTEMPTS: usize = 3;
const LONGEST_WAIT_SECONDS: i64 = 3;

impl GitHubBoard {
    pub(super) fn move_card(&self, number: IssueNumber, status: &str) -> Result<Stamp> {
        self.option_id(status)?;
        let (issue, mut now) = self.fetch(number)?.ok_or_else(|| no_such_issue(number))?;
        let (item, shown) = match issue.item_on(&self.layout()?.project) {
            Some(item) if !item.is_archived => (item.id.clone(), item.card()),
            _ => self.place(&issue).map(|item| (item.id.clone(), item.card()))?,
        };
        let ours = self.memory().moves.get(&number).cloned();
        let mut card = ours.into_iter().chain(shown).max_by_key(|card| card.stamp);
        let before = card.as_ref().map(|card| card.stamp);
        for _ in 0..ATTEMPTS {
            sleep(wait_to_pass(before, now));
            let is_there = card.is_some_and(|card| same_name(&card.status, status));
            card = self.write_status(&item, status, is_there)?.card();
            match &card {
                Some(card) if Some(card.stamp) > before => {
                    self.memory().moves.insert(number, card.clone());
                    return Ok(card.stamp);
                }
                _ => now = before.map(|stamp| stamp.0),
            }
        }
        Err(Error::unavailable(format!("GitHub does not show the move of #{number} to `{status}`")).hint(TRY_LATER))
    }

    /// Looks at the board again before giving up, since the option may be new.
    pub(super) fn option_id(&self, status: &str) -> Result<String> {
        match find_option(&*self.layout()?, status) {
            Err(_) => find_option(&*self.fresh_layout()?, status),
            found => found,
        }
    }

    /// Adding an issue that is on the board already returns the item it has.
    fn place(&self, issue: &wire::Issue) -> Result<wire::Item> {
        let project = self.layout()?.project.clone();
        let item = self.github.run::<AddCard>(add_card::Variables {
            project: project.clone(),
            issue: issue.id.clone(),
        })?;
        if item.is_archived {
            return self
                .github
                .run::<UnarchiveCard>(unarchive_card::Variables { project, item: item.id });
        }
        Ok(item)
    }

    /// An option that was deleted and made again has a new id, and one that was renamed has another meaning.
    fn write_status(&self, item: &str, status: &str, clear_first: bool) -> Result<wire::Item> {
        let write = |layout: &Layout| {
            self.github.run::<MoveCard>(move_card::Variables {
                project: layout.project.clone(),
                item: item.to_owned(),
                field: layout.field.clone(),
                option: find_option(layout, status)?,
                clear_first,
            })
        };
        match write(&*self.layout()?) {
            Ok(moved) if moved.card().is_none_or(|card| same_name(&card.status, status)) => Ok(moved),
            Err(error) if error.is_unavailable() => Err(error),
            _ => write(&*self.fresh_layout()?),
        }
    }
}

fn find_option(layout: &Layout, status: &str) -> Result<String> {
    status_options::named(&layout.options, status)
        .and_then(|option| option.id.clone())
        .ok_or_else(|| {
            Error::new(format!("The board has no status `{status}`"))
                .hint("Run `bm teams sync --repos` to add the statuses of botminter.yml to the board.")
        })
}

/// How long until the server's clock, which showed `now`, has left the second of `stamp`.
fn wait_to_pass(stamp: Option<Stamp>, now: Option<i64>) -> Duration {
    let seconds = stamp.zip(now).map_or(0, |(stamp, now)| stamp.0 - now + 1);
    Duration::from_secs(seconds.clamp(0, LONGEST_WAIT_SECONDS).unsigned_abs())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_stamp_that_is_not_yet_past_is_waited_out() {
        let wait = |stamp: Option<i64>, now| wait_to_pass(stamp.map(Stamp), now).as_secs();
        assert_eq!(wait(Some(100), Some(101)), 0);
        assert_eq!(wait(Some(100), Some(100)), 1);
        assert_eq!(wait(Some(100), Some(99)), 2);
        assert_eq!(wait(Some(100), Some(0)), 3);
        assert_eq!(wait(None, Some(100)), 0);
        assert_eq!(wait(Some(100), None), 0);
    }
}
