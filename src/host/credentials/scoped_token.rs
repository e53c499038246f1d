//! Asks the board's provider for the token of one run: limited to what the hat declares, or whole for a prose hat.

use crate::agent::TokenEnv;
use crate::engine::ScopedToken;
use crate::host::LocalTeam;
use crate::host::provider::TokenOutcome;
use crate::team::{Permissions, Project};
use crate::util::error::Result;

/// Issues a token that is limited to `permissions`. The inner error is a reason that only a person can remove.
pub fn issue(
    local_team: &LocalTeam,
    member: &str,
    permissions: Permissions,
    project: Option<&Project>,
) -> Result<Result<ScopedToken, String>> {
    let provider = local_team.provider();
    match provider.issue_scoped_token(local_team, member, permissions, project)? {
        TokenOutcome::Issued(token) => Ok(Ok(token)),
        TokenOutcome::Needs(what) => Ok(Err(format!(
            "The hat asks for `permissions: {}`, which needs {what}.",
            permissions.name()
        ))),
    }
}

/// Returns the member's whole token, or `None` on a board that has no tokens.
pub fn unscoped(local_team: &LocalTeam, member: &str) -> Result<Option<TokenEnv>> {
    local_team.provider().unscoped_token(local_team, member)
}
