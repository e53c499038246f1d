//! Which agent and model work a step. The narrowest wish wins: the issue's labels, the hat, the member, the team.

use super::agents::is_model_name;
use super::fields::{Field, Map};
use super::{CodingAgent, Hat, Manifest, Member};
use crate::util::error::Error;
use crate::util::text::{code_list, same_name};
use crate::workflow::lint::check::suggestion;
use crate::workflow::model::issue::Issue;

#[derive(Debug, Clone, Default)]
pub struct AgentPreference {
    pub agent: Option<String>,
    pub model: Option<String>,
}

#[derive(Debug, Clone)]
pub struct Choice<'a> {
    pub agent: &'a CodingAgent,
    pub model: Option<String>,
}

impl AgentPreference {
    pub(super) fn read(map: &mut Map, manifest: &Manifest) -> Self {
        let agent = map.get("coding_agent").and_then(|field| {
            let id = field.text()?;
            if manifest.agent(&id).is_none() {
                let ids = manifest.agents.iter().map(|agent| agent.id.as_str());
                field.error(format!(
                    "the manifest's `coding_agents` has no `{id}`{}",
                    suggestion(&id, ids)
                ));
            }
            Some(id)
        });
        Self {
            agent,
            model: map.get("model").and_then(Field::model),
        }
    }

    fn of(issue: &Issue) -> Result<Self, String> {
        let only = |prefix| match issue.labelled(prefix).collect::<Vec<_>>()[..] {
            [] => Ok(None),
            [name] if is_model_name(name) => Ok(Some(name.to_owned())),
            [name] => Err(format!("Its label `{prefix}/{name}` names no {prefix}.")),
            _ => Err(format!("It has more than one `{prefix}/` label.")),
        };
        Ok(Self {
            agent: only("agent")?,
            model: only("model")?,
        })
    }
}

impl Choice<'_> {
    /// A model of its own is paused on its own, since the fault may lie with that model.
    pub fn name(&self) -> String {
        match &self.model {
            Some(model) if self.model != self.agent.model => format!("{} ({model})", self.agent.id),
            _ => self.agent.id.clone(),
        }
    }
}

impl Manifest {
    pub fn agent(&self, id: &str) -> Option<&CodingAgent> {
        self.agents.iter().find(|agent| same_name(&agent.id, id))
    }

    /// An empty name is no wish.
    pub fn check_preference(
        &self,
        AgentPreference { agent, model }: &AgentPreference,
    ) -> crate::util::error::Result<()> {
        if let Some(id) = agent.as_ref().filter(|id| !id.is_empty() && self.agent(id).is_none()) {
            let known = code_list(self.agents.iter().map(|agent| &agent.id));
            return Err(Error::new(format!("There is no coding agent `{id}`. Agents: {known}"))
                .hint("Name one of those, or add it under `coding_agents` in botminter.yml."));
        }
        match model.as_ref().filter(|name| !name.is_empty() && !is_model_name(name)) {
            Some(name) => Err(Error::new(format!("`{name}` is no model's name"))
                .hint("Give it as the agent's own `--model` takes it.")),
            None => Ok(()),
        }
    }

    /// `usual` is this machine's default. The error is a fault in the issue's labels.
    pub fn choose<'a>(
        &'a self,
        usual: &'a CodingAgent,
        member: &Member,
        hat: &Hat,
        issue: Option<&Issue>,
    ) -> Result<Choice<'a>, String> {
        let mut choice = Choice {
            agent: usual,
            model: usual.model.clone(),
        };
        for wish in [
            &member.wish,
            &hat.wish,
            &issue.map(AgentPreference::of).transpose()?.unwrap_or_default(),
        ] {
            // A model that was meant for another agent does not carry over.
            if let Some(id) = wish.agent.as_ref().filter(|id| !same_name(id, &choice.agent.id)) {
                let known = || code_list(self.agents.iter().map(|agent| &agent.id));
                let agent = self
                    .agent(id)
                    .ok_or_else(|| format!("Its label `agent/{id}` names none of the team's agents: {}.", known()))?;
                choice = Choice {
                    agent,
                    model: agent.model.clone(),
                };
            }
            choice.model = wish.model.clone().or(choice.model);
        }
        Ok(choice)
    }

    /// The choice, and then each fallback once.
    pub fn with_fallbacks<'a>(&'a self, choice: Choice<'a>) -> Vec<Choice<'a>> {
        let mut all = vec![choice];
        while let Some(agent) = all.last().and_then(|last| self.agent(last.agent.fallback.as_deref()?)) {
            if all.iter().any(|earlier| earlier.agent.id == agent.id) {
                break;
            }
            all.push(Choice {
                agent,
                model: agent.model.clone(),
            });
        }
        all
    }
}
