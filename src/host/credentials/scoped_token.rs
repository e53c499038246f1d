//! Asks the board's provider for the token of one run: limited to what the hat declares, or whole for a prose hat.

use crate::agent::TokenEnv;
use crate::engine::{ScopedToken, StepError};
use crate::host::LocalTeam;
use crate::host::provider::TokenOutcome;
use crate::team::{Permissions, Project};
use crate::util::error::Result;

/// Issues a token that is limited to `permissions`. If the team cannot issue one, a person has to act.
pub fn issue(
    local_team: &LocalTeam,
    member: &str,
    permissions: Permissions,
    project: Option<&Project>,
) -> Result<ScopedToken, StepError> {
    let provider = local_team.provider();
    match provider.issue_scoped_token(local_team, member, permissions, project)? {
        TokenOutcome::Issued(token) => Ok(token),
        TokenOutcome::Needs(what) => Err(StepError::needs_person(format!(
            "The hat asks for `permissions: {}`, which needs {what}.",
            permissions.name()
        ))),
    }
}

/// Returns the member's whole token, or `None` on a board that has no tokens.
pub fn unscoped(local_team: &LocalTeam, member: &str) -> Result<Option<TokenEnv>> {
    local_team.provider().unscoped_token(local_team, member)
}
