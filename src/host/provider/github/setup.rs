//! Finds or creates a new team's repository and board on GitHub.

use super::{board_title, other_repo};
use crate::board::github::{GitHub, Host};
use crate::host::config::Registration;
use crate::host::provider::BoardSetup;
use crate::host::{LocalTeam, Progress};
use crate::util::error::{Error, Result};

/// Sets up a team on GitHub.
pub struct GitHubSetup {
    pub host: Host,
    /// The organisation or user that owns the team repo and the board.
    pub owner: String,
    /// The team repo's name, without its owner.
    pub repo: String,
    /// An existing board's number. Without it, the board with the team's title is found or made.
    pub board: Option<u64>,
}

impl GitHubSetup {
    fn full_name(&self) -> String {
        format!("{}/{}", self.owner, self.repo)
    }
}

impl BoardSetup for GitHubSetup {
    fn register(&self, entry: &mut Registration) {
        entry.github_repo = self.full_name();
        entry.github_host = Some(self.host.clone());
        entry.project_number = self.board;
    }

    fn check_access(&self, local_team: &LocalTeam) -> Result<()> {
        client(local_team)?.check_access(&self.owner)?;
        Ok(())
    }

    fn missing_repo(&self, local_team: &LocalTeam) -> Result<Option<String>> {
        let repo = self.full_name();
        if client(local_team)?.has_repository(&repo)? {
            Ok(None)
        } else {
            Ok(Some(repo))
        }
    }

    fn check_named_board(&self, local_team: &LocalTeam) -> Result<()> {
        let Some(named) = self.board else {
            return Ok(());
        };
        let boards = client(local_team)?.open_boards(&self.owner)?;
        if boards.iter().any(|(number, _)| *number == named) {
            return Ok(());
        }

        let open: Vec<_> = boards
            .iter()
            .map(|(number, title)| format!("{number} ({title})"))
            .collect();
        let alternative = if open.is_empty() {
            String::new()
        } else {
            format!(", or give it one of {}", open.join(", "))
        };
        Err(Error::new(format!("{} has no open board {named}", self.owner))
            .hint(format!("Leave out `--board` to have one made{alternative}.")))
    }

    fn ensure_repo(&self, local_team: &LocalTeam, progress: Progress) -> Result<String> {
        let repo = self.full_name();
        let is_new = client(local_team)?.ensure_repository(&repo)?;
        if is_new {
            progress(&format!("Created the private repository {repo}."));
        } else {
            progress(&format!("Using the repository {repo}."));
        }
        Ok(self.host.clone_url(&repo))
    }

    fn other_repo(&self, origin: &str) -> Result<Option<String>> {
        Ok(other_repo(&self.host, &self.full_name(), origin))
    }

    fn repo_name(&self) -> Option<String> {
        Some(self.full_name())
    }

    fn ensure_board(
        &self,
        local_team: &LocalTeam,
        _url: &str,
        known_number: Option<u64>,
        progress: Progress,
    ) -> Result<Option<u64>> {
        if let Some(number) = known_number {
            progress(&format!("Using board {number}."));
            return Ok(Some(number));
        }

        let title = board_title(local_team.name());
        let (number, is_new) = client(local_team)?.ensure_project(&self.full_name(), &title)?;
        let verb = if is_new { "Created" } else { "Using" };
        progress(&format!("{verb} board {number}, \"{title}\"."));
        Ok(Some(number))
    }
}

fn client(local_team: &LocalTeam) -> Result<&GitHub> {
    let provider = local_team.provider().github();
    let provider = provider.expect("`register` has made this a team on GitHub");
    provider.client(local_team)
}
