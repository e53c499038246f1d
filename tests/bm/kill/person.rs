//! The people at the gates. Before the real decision they often post an approval that must not count.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::tracker::{Comment, Issue};
use crate::world::{Forge, Running, World};

/// On the hub, the members use this account too.
pub const APPROVER: &str = "owner";
/// Has write access, but is no approver.
const COLLEAGUE: &str = "reviewer";
pub const APPROVAL: &str = "Approved";
pub const REJECTION: &str = "Rejected: Add part C";
const NEAR_MISS: &str = "Approved once CI passes";
/// Gives the members a few polls in which to fall for the colleague's approval.
const BAIT: Duration = Duration::from_secs(2);

pub struct Person<'a> {
    world: &'a World,
    /// Keeps an epic open for as long as the kills last.
    pub may_accept_the_first_epic: bool,
    /// One reply at a time, so that a slow one is not posted twice and holds up no kill.
    posting: Option<Running>,
    baited_at: HashMap<(u64, u64), Instant>,
}

impl<'a> Person<'a> {
    pub fn new(world: &'a World) -> Self {
        Self {
            world,
            may_accept_the_first_epic: false,
            posting: None,
            baited_at: HashMap::new(),
        }
    }

    /// Goes by the thread alone, so a reply that a fault swallowed is posted again.
    pub fn answer(&mut self, issues: &[Issue]) {
        // `issues` may be older than the reply, so the next one waits for another look.
        if let Some(posting) = self.posting.take_if(|posting| posting.has_ended()) {
            let posted = posting.finish();
            assert!(
                posted.code == Some(0) || matches!(self.world.forge, Forge::Hub(_)),
                "{}",
                posted.stderr
            );
        } else if self.posting.is_none()
            && let Some((issue, (login, body))) = issues
                .iter()
                .find_map(|issue| Some((issue.number, self.reply_to(issue)?)))
        {
            let mut command = self
                .world
                .bm_command(&["issue", "comment", &issue.to_string(), "--body", body]);
            self.posting = Some(Running::start(
                command.env("BM_USER", login).envs(self.world.forge.token_of(login)),
            ));
        }
    }

    fn reply_to(&mut self, issue: &Issue) -> Option<(&'static str, &'static str)> {
        let rounds = issue.rounds();
        let round = rounds.last().filter(|round| round.decision().is_none())?;
        let has = |is_it: &dyn Fn(&Comment) -> bool| round.replies.iter().any(is_it);
        match (issue.number + rounds.len() as u64) % 3 {
            0 if !has(&|reply| reply.body == NEAR_MISS) => return Some((APPROVER, NEAR_MISS)),
            0 if !has(&Comment::is_hint) => return None,
            2 if !has(&|reply| reply.author == COLLEAGUE) => return Some((COLLEAGUE, APPROVAL)),
            2 if self
                .baited_at
                .entry((issue.number, round.request.id))
                .or_insert_with(Instant::now)
                .elapsed()
                < BAIT =>
            {
                return None;
            }
            _ => {}
        }
        let is_first_time = rounds.iter().filter(|earlier| earlier.gate == round.gate).count() == 1;
        match (round.gate, issue.number) {
            ("accept", 1) if !self.may_accept_the_first_epic => None,
            ("design-gate", epic) if is_first_time && epic % 4 == 1 => Some((APPROVER, REJECTION)),
            ("accept", epic) if is_first_time && epic % 4 == 2 => Some((APPROVER, REJECTION)),
            _ => Some((APPROVER, APPROVAL)),
        }
    }
}
