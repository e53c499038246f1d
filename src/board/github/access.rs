//! Who may write to the team repo. A comment's `authorAssociation` does not say.

use std::time::{Duration, Instant};

use serde::Deserialize;

use super::{GitHubBoard, text};
use crate::util::error::Result;

const TRUSTED_FOR: Duration = Duration::from_secs(5 * 60);

#[derive(Clone, Copy)]
pub struct Permission {
    may_write: bool,
    asked: Instant,
}

/// octocrab's type for this cannot parse `write`.
#[derive(Deserialize)]
struct Collaborator {
    permission: String,
}

impl GitHubBoard {
    pub(super) fn may_write(&self, login: &str) -> Result<bool> {
        let login = login.to_lowercase();
        if let Some(known) = self
            .memory()
            .permissions
            .get(&login)
            .filter(|known| known.asked.elapsed() < TRUSTED_FOR)
        {
            return Ok(known.may_write);
        }
        let repo = self.repo()?;
        let path = format!("/repos/{repo}/collaborators/{}/permission", text::escape(&login));
        let may_write = match self
            .github
            .find::<Collaborator>(&path, &format!("check the access of {login}"))?
        {
            Some(found) => matches!(found.permission.as_str(), "admin" | "maintain" | "write"),
            // A 404 means no such person only if the repository itself is still in sight.
            None => self.github.repository(&repo).map(|_| false)?,
        };
        self.memory().permissions.insert(
            login,
            Permission {
                may_write,
                asked: Instant::now(),
            },
        );
        Ok(may_write)
    }
}
