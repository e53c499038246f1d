//! Chooses the coding agent and the model for a step.
//!
//! The most specific preference wins: the issue's labels, then the hat, then the member, then the default agent.

use super::agents::is_model_name;
use super::fields::{Field, Map};
use super::{CodingAgent, Hat, Manifest, Member};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, same_name};
use crate::workflow::lint::check::suggestion;
use crate::workflow::model::issue::Issue;

/// The agent and the model that a member, a hat or an issue asks for. `None` leaves that part of the choice open.
#[derive(Debug, Clone, Default)]
pub struct AgentPreference {
    pub agent: Option<String>,
    pub model: Option<String>,
}

/// The agent and the model that work a step.
#[derive(Debug, Clone)]
pub struct AgentChoice<'a> {
    pub agent: &'a CodingAgent,
    pub model: Option<String>,
}

impl AgentPreference {
    /// Reads the keys `coding_agent` and `model` of a member or a hat.
    pub(super) fn read(map: &mut Map, manifest: &Manifest) -> Self {
        Self {
            agent: map.get("coding_agent").and_then(|field| read_agent_id(field, manifest)),
            model: map.get("model").and_then(Field::model_name),
        }
    }

    /// Reads an issue's `agent/` and `model/` labels. The error says what is wrong with them.
    fn from_labels(issue: &Issue) -> Result<Self, String> {
        Ok(Self {
            agent: single_label_value(issue, "agent")?,
            model: single_label_value(issue, "model")?,
        })
    }
}

fn read_agent_id(field: Field, manifest: &Manifest) -> Option<String> {
    let id = field.text()?;
    if manifest.agent(&id).is_none() {
        let did_you_mean = suggestion(&id, manifest.agent_ids());
        field.error(format!("the manifest's `coding_agents` has no `{id}`{did_you_mean}"));
    }
    Some(id)
}

/// Returns the value of an issue's `<prefix>/<value>` label. An issue may have at most one such label.
fn single_label_value(issue: &Issue, prefix: &str) -> Result<Option<String>, String> {
    let values: Vec<_> = issue.label_values(prefix).collect();
    match values[..] {
        [] => Ok(None),
        [value] if is_model_name(value) => Ok(Some(value.to_owned())),
        [value] => Err(format!("Its label `{prefix}/{value}` names no {prefix}.")),
        _ => Err(format!("It has more than one `{prefix}/` label.")),
    }
}

impl<'a> AgentChoice<'a> {
    fn with_default_model(agent: &'a CodingAgent) -> Self {
        Self {
            agent,
            model: agent.model.clone(),
        }
    }

    /// Returns the name under which this choice is shown and paused.
    ///
    /// A model that is not the agent's default is part of the name, so that its failures pause only that model.
    pub fn name(&self) -> String {
        match &self.model {
            Some(model) if self.model != self.agent.model => format!("{} ({model})", self.agent.id),
            _ => self.agent.id.clone(),
        }
    }
}

impl Manifest {
    /// Checks that a preference names a listed agent and a valid model. An empty name counts as no preference.
    pub fn check_preference(&self, preference: &AgentPreference) -> Result<()> {
        if let Some(id) = &preference.agent
            && !id.is_empty()
            && self.agent(id).is_none()
        {
            let agents = code_list(self.agent_ids());
            return Err(Error::new(format!("There is no coding agent `{id}`. Agents: {agents}"))
                .hint("Name one of those, or add it under `coding_agents` in botminter.yml."));
        }
        if let Some(model) = &preference.model
            && !model.is_empty()
            && !is_model_name(model)
        {
            return Err(Error::new(format!("`{model}` is not a valid model name"))
                .hint("Give it as the agent's own `--model` takes it."));
        }
        Ok(())
    }

    /// Chooses the agent and the model for a step. `default_agent` is this machine's default.
    ///
    /// The error says what is wrong with the issue's labels.
    pub fn choose_agent<'a>(
        &'a self,
        default_agent: &'a CodingAgent,
        member: &Member,
        hat: &Hat,
        issue: Option<&Issue>,
    ) -> Result<AgentChoice<'a>, String> {
        let from_labels = match issue {
            Some(issue) => AgentPreference::from_labels(issue)?,
            None => AgentPreference::default(),
        };

        let mut choice = AgentChoice::with_default_model(default_agent);
        for preference in [&member.preference, &hat.preference, &from_labels] {
            if let Some(id) = &preference.agent
                && !same_name(id, &choice.agent.id)
            {
                let Some(agent) = self.agent(id) else {
                    let agents = code_list(self.agent_ids());
                    return Err(format!(
                        "Its label `agent/{id}` names none of the team's agents: {agents}."
                    ));
                };
                // A model that was meant for another agent does not carry over.
                choice = AgentChoice::with_default_model(agent);
            }
            if let Some(model) = &preference.model {
                choice.model = Some(model.clone());
            }
        }
        Ok(choice)
    }

    /// Returns the choice, followed by its agent's chain of fallbacks. The chain ends where it would repeat an agent.
    pub fn with_fallbacks<'a>(&'a self, choice: AgentChoice<'a>) -> Vec<AgentChoice<'a>> {
        let mut current = choice.agent;
        let mut choices = vec![choice];
        while let Some(fallback) = self.fallback_of(current) {
            if choices.iter().any(|earlier| earlier.agent.id == fallback.id) {
                break;
            }
            choices.push(AgentChoice::with_default_model(fallback));
            current = fallback;
        }
        choices
    }

    fn fallback_of(&self, agent: &CodingAgent) -> Option<&CodingAgent> {
        self.agent(agent.fallback.as_deref()?)
    }

    fn agent_ids(&self) -> impl Iterator<Item = &str> {
        self.agents.iter().map(|agent| agent.id.as_str())
    }
}
