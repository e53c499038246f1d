//! A member's credentials, as the rest of `bm` asks a [`LocalTeam`] for them.

use std::collections::BTreeMap;
use std::path::Path;

use super::CredentialStore;
use crate::agent;
use crate::host::LocalTeam;
use crate::host::config::local_team::program_in;
use crate::team::{Member, Team};
use crate::util::error::Result;

impl LocalTeam {
    /// Returns the store of this team's GitHub Apps.
    pub fn credential_store(&self) -> Result<CredentialStore> {
        CredentialStore::of(&self.home, self.name())
    }

    /// Fails if the member could not log in to the board.
    pub fn check_identity(&self, member: &str) -> Result<()> {
        self.provider().check_identity(self, member)
    }

    /// Returns the board's tokens that this process holds, for redaction.
    pub fn cached_tokens(&self) -> Vec<String> {
        self.provider().cached_tokens()
    }

    /// Returns the environment that the member needs on another machine: its agents' keys, the variables that the
    /// projects pass on, and its login to the board.
    pub fn variables_for(&self, team: &Team, member: &Member) -> Result<BTreeMap<String, String>> {
        self.refuse_an_agent("copy keys")?;
        let mut variables = BTreeMap::new();

        if !member.hats.is_empty() {
            for coding_agent in &team.manifest.agents {
                variables.extend(agent::portable_variables(&program_in(Path::new(""), coding_agent)));
            }
        }

        for name in team.manifest.projects.iter().flat_map(|project| &project.pass_env) {
            if let Ok(value) = std::env::var(name) {
                variables.insert(name.clone(), value);
            }
        }

        variables.extend(self.provider().login_variables(self, &member.name)?);
        Ok(variables)
    }
}
