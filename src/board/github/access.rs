//! Finds out who may write to the team repo. It asks GitHub, because a comment's `authorAssociation` does not say.

use std::time::{Duration, Instant};

use serde::Deserialize;

use super::{GitHubBoard, text};
use crate::util::error::Result;

const PERMISSION_MAX_AGE: Duration = Duration::from_mins(5);

#[derive(Clone, Copy)]
pub struct CachedPermission {
    may_write: bool,
    checked_at: Instant,
}

/// octocrab has a type for this reply, but that type cannot parse the permission `write`.
#[derive(Deserialize)]
struct Collaborator {
    permission: String,
}

impl GitHubBoard {
    pub(super) fn may_write(&self, login: &str) -> Result<bool> {
        let login = login.to_lowercase();
        let cached = self.memory().permissions.get(&login).copied();
        if let Some(cached) = cached
            && cached.checked_at.elapsed() < PERMISSION_MAX_AGE
        {
            return Ok(cached.may_write);
        }

        let may_write = self.fetch_may_write(&login)?;
        let permission = CachedPermission {
            may_write,
            checked_at: Instant::now(),
        };
        self.memory().permissions.insert(login, permission);
        Ok(may_write)
    }

    fn fetch_may_write(&self, login: &str) -> Result<bool> {
        let repo = self.repo()?;
        let path = format!("/repos/{repo}/collaborators/{}/permission", text::percent_encode(login));
        let doing = format!("check the access of {login}");

        match self.github.find::<Collaborator>(&path, &doing)? {
            Some(collaborator) => Ok(matches!(
                collaborator.permission.as_str(),
                "admin" | "maintain" | "write"
            )),
            None => {
                // GitHub also answers 404 if the token can no longer see the repository, which must be an error.
                self.github.repository(&repo)?;
                Ok(false)
            }
        }
    }
}
