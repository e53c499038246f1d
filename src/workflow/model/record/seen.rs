//! What a record has seen of the issue's card, by which it tells a new move from a stale read of the board.

use serde::{Deserialize, Serialize};

use crate::util::text::same_name;
use crate::workflow::model::issue::{Card, Stamp};

/// The newest state of a card that `bm` has accounted for.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct SeenCard {
    pub stamp: Stamp,
    /// Every status that was seen with that stamp, the latest last. It is empty if no card was ever seen.
    ///
    /// This is a list because two moves within one second can have the same stamp.
    pub statuses: Vec<String>,
}

impl SeenCard {
    /// Returns whether the card shows a state that is not accounted for yet.
    pub fn is_unseen(&self, card: &Card) -> bool {
        if self.statuses.is_empty() || card.stamp > self.stamp {
            return true;
        }
        let is_known_status = self.statuses.iter().any(|status| same_name(status, &card.status));
        card.stamp == self.stamp && !is_known_status
    }

    /// Accounts for the card's state.
    pub fn mark_seen(&mut self, card: &Card) {
        if self.statuses.is_empty() || card.stamp > self.stamp {
            self.stamp = card.stamp;
            self.statuses.clear();
        }
        self.statuses.retain(|status| !same_name(status, &card.status));
        self.statuses.push(card.status.clone());
    }
}
