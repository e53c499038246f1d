//! The flags that choose an issue's agent and model.

use crate::team::AgentPreference;

#[derive(clap::Args)]
pub struct WishArgs {
    /// The coding agent for its hats and its stories, as an `agent/` label. An empty one takes the label off
    #[arg(long, value_name = "ID")]
    agent: Option<String>,
    /// Their model, as a `model/` label
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
}

impl From<WishArgs> for AgentPreference {
    fn from(WishArgs { agent, model }: WishArgs) -> Self {
        Self { agent, model }
    }
}
