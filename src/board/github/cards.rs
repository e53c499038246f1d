//! Moves a card, so that every move has a later stamp than the last.
//!
//! A card's stamp is the `updatedAt` of its Status value, which GitHub gives in whole seconds. So a second move within
//! the same second first waits for GitHub's clock to advance.

use std::thread::sleep;
use std::time::Duration;

use tracing::debug;

use super::board::Layout;
use super::failure::TRY_LATER;
use super::issues::no_such_issue;
use super::operations::{AddCard, MoveCard, UnarchiveCard, add_card, move_card, unarchive_card};
use super::text::same_name;
use super::{GitHubBoard, status_options, wire};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::{Card, IssueNumber, Stamp};

/// A second attempt is needed only if the card was read stale, or if the `Date` header was missing or wrong.
const MAX_ATTEMPTS: usize = 3;
const MAX_WAIT_SECONDS: i64 = 3;

/// One write of a card's Status.
struct StatusWrite<'a> {
    item_id: &'a str,
    status: &'a str,
    /// Set if the card has this status already. GitHub need not move the stamp when the same value is written again.
    clear_first: bool,
}

impl GitHubBoard {
    pub(super) fn move_card(&self, number: IssueNumber, status: &str) -> Result<Stamp> {
        self.check_status_exists(status)?;
        let fetched = self.fetch_issue(number)?;
        let issue = fetched.value.ok_or_else(|| no_such_issue(number))?;

        let placed_item;
        let item = match issue.item_on(&self.layout()?.project_id) {
            Some(item) if !item.is_archived => item,
            _ => {
                placed_item = self.put_on_board(&issue)?;
                &placed_item
            }
        };

        let mut card = self.latest_known_card(number, item);
        let old_stamp = card.as_ref().map(|card| card.stamp);
        let mut server_time = fetched.server_time;
        for _ in 0..MAX_ATTEMPTS {
            sleep(time_until_past(old_stamp, server_time));
            let write = StatusWrite {
                item_id: &item.id,
                status,
                clear_first: card.is_some_and(|card| same_name(&card.status, status)),
            };
            card = self.write_status(&write)?.card();

            if let Some(card) = &card
                && Some(card.stamp) > old_stamp
            {
                self.memory().own_moves.insert(number, card.clone());
                return Ok(card.stamp);
            }
            // The stamp did not move, so GitHub's clock may still be in the old stamp's second.
            server_time = old_stamp.map(|stamp| stamp.0);
        }

        let message = format!("GitHub does not show the move of #{number} to `{status}`");
        Err(Error::unavailable(message).hint(TRY_LATER))
    }

    /// Fails if the board has no option for `status`. The option may be new, so it reloads the layout before failing.
    pub(super) fn check_status_exists(&self, status: &str) -> Result<()> {
        if option_id(&*self.layout()?, status).is_err() {
            option_id(&*self.reload_layout()?, status)?;
        }
        Ok(())
    }

    /// Returns the card as GitHub showed it, or as our own last move left it if that is later.
    fn latest_known_card(&self, number: IssueNumber, item: &wire::Item) -> Option<Card> {
        let own_move = self.memory().own_moves.get(&number).cloned();
        let candidates = [own_move, item.card()];
        candidates.into_iter().flatten().max_by_key(|card| card.stamp)
    }

    /// Adds the issue to the board, or restores its archived item.
    fn put_on_board(&self, issue: &wire::Issue) -> Result<wire::Item> {
        let project = self.layout()?.project_id.clone();

        // If the issue is on the board already, GitHub returns the item that it has.
        let item = self.github.graphql::<AddCard>(add_card::Variables {
            project: project.clone(),
            issue: issue.id.clone(),
        })?;
        if !item.is_archived {
            return Ok(item);
        }

        let variables = unarchive_card::Variables { project, item: item.id };
        self.github.graphql::<UnarchiveCard>(variables)
    }

    /// Writes the status. If the cached layout turns out to be stale, it reloads the layout and writes once more.
    fn write_status(&self, write: &StatusWrite) -> Result<wire::Item> {
        match self.send_status_write(&*self.layout()?, write) {
            Ok(item) if item.card().is_none_or(|card| same_name(&card.status, write.status)) => return Ok(item),
            Ok(_) => debug!(status = write.status, "the option's id now stands for another status"),
            Err(error) if error.is_unavailable() => return Err(error),
            // An option that was deleted and made again has a new id.
            Err(error) => debug!(%error, status = write.status, "the option's id may be stale"),
        }
        self.send_status_write(&*self.reload_layout()?, write)
    }

    fn send_status_write(&self, layout: &Layout, write: &StatusWrite) -> Result<wire::Item> {
        self.github.graphql::<MoveCard>(move_card::Variables {
            project: layout.project_id.clone(),
            item: write.item_id.to_owned(),
            field: layout.status_field_id.clone(),
            option: option_id(layout, write.status)?,
            clear_first: write.clear_first,
        })
    }
}

fn option_id(layout: &Layout, status: &str) -> Result<String> {
    let option = status_options::find(&layout.status_options, status);
    option.and_then(|option| option.id.clone()).ok_or_else(|| {
        Error::new(format!("The board has no status `{status}`"))
            .hint("Run `bm teams sync --repos` to add the statuses of botminter.yml to the board.")
    })
}

/// Returns how long to wait until GitHub's clock, which showed `server_time`, is past the second of `stamp`.
fn time_until_past(stamp: Option<Stamp>, server_time: Option<i64>) -> Duration {
    let (Some(stamp), Some(server_time)) = (stamp, server_time) else {
        return Duration::ZERO;
    };
    let seconds = stamp.0 - server_time + 1;
    Duration::from_secs(seconds.clamp(0, MAX_WAIT_SECONDS).unsigned_abs())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds_to_wait(stamp: Option<i64>, server_time: Option<i64>) -> u64 {
        time_until_past(stamp.map(Stamp), server_time).as_secs()
    }

    #[test]
    fn a_move_waits_only_while_the_old_stamp_is_not_yet_in_the_past() {
        assert_eq!(seconds_to_wait(Some(100), Some(101)), 0);
        assert_eq!(seconds_to_wait(Some(100), Some(100)), 1);
        assert_eq!(seconds_to_wait(Some(100), Some(99)), 2);
        assert_eq!(seconds_to_wait(Some(100), Some(0)), 3);
        assert_eq!(seconds_to_wait(None, Some(100)), 0);
        assert_eq!(seconds_to_wait(Some(100), None), 0);
    }
}
