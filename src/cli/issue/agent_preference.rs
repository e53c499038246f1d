//! The flags that choose an issue's agent and model.

use crate::team::AgentPreference;

#[derive(clap::Args)]
pub struct AgentPreferenceArgs {
    /// The coding agent for this issue and its stories, stored as an `agent/` label. An empty value removes the label
    #[arg(long, value_name = "ID")]
    agent: Option<String>,
    /// The model for this issue and its stories, stored as a `model/` label
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
}

impl From<AgentPreferenceArgs> for AgentPreference {
    fn from(args: AgentPreferenceArgs) -> Self {
        Self {
            agent: args.agent,
            model: args.model,
        }
    }
}
