//! Reads a pull request as the workflow may see it: with only the comments and reviews of approvers.

use crate::board::PullRequests;
use crate::engine::TeamBackend;
use crate::team::Team;
use crate::util::error::Result;
use crate::workflow::model::record::PullLink;
use crate::workflow::rules::pull::{Pull, PullState};

impl TeamBackend {
    /// Reads the pull request without its checks. Returns `None` if there is no link, or the board has no pull requests.
    pub fn read_pull(&self, team: &Team, link: Option<&PullLink>) -> Result<Option<Pull>> {
        self.read_pull_with(team, link, |pulls, number| pulls.read(number))
    }

    /// Like [`read_pull`](Self::read_pull), but cheaper, since it does not find out whether the pull request can merge.
    pub fn read_pull_feedback(&self, team: &Team, link: Option<&PullLink>) -> Result<Option<Pull>> {
        self.read_pull_with(team, link, |pulls, number| pulls.read_feedback(number))
    }

    /// Like [`read_pull`](Self::read_pull), and reads the checks too if the pull request is open.
    pub fn read_pull_with_checks(&self, team: &Team, link: Option<&PullLink>) -> Result<Option<Pull>> {
        let Some(mut pull) = self.read_pull(team, link)? else {
            return Ok(None);
        };
        if pull.state == PullState::Open
            && let Some(link) = link
            && let Some(pulls) = self.board.pull_requests(&link.repository)
        {
            pull.checks = pulls.checks(link.number)?;
        }
        Ok(Some(pull))
    }

    fn read_pull_with(
        &self,
        team: &Team,
        link: Option<&PullLink>,
        read: impl Fn(&dyn PullRequests, u64) -> Result<Pull>,
    ) -> Result<Option<Pull>> {
        let Some(link) = link else {
            return Ok(None);
        };
        let Some(pulls) = self.board.pull_requests(&link.repository) else {
            return Ok(None);
        };

        let mut pull = read(&*pulls, link.number)?;
        for comment in std::mem::take(&mut pull.comments) {
            if self.is_approver(team, &comment.author)? {
                pull.comments.push(comment);
            }
        }
        Ok(Some(pull))
    }
}
