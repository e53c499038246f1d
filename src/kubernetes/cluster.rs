//! Deploying a team's members to a cluster.

use std::collections::BTreeMap;

use serde_json::Value;

use super::kubectl::{self, Kubectl};
use super::manifests::{self, Workload};
use super::settings::Settings;
use super::topology::Topology;
use crate::host::{LocalTeam, Progress, sync};
use crate::team::{Member, Project, Team};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, yaml};

pub struct Cluster<'a> {
    local_team: &'a LocalTeam,
    pub name: String,
    pub namespace: String,
    settings: Settings,
}

impl<'a> Cluster<'a> {
    pub(super) fn planned(local_team: &'a LocalTeam, name: &str, settings: Settings) -> Self {
        let own = || manifests::name_for(&format!("{}-{}", settings.namespace_prefix, local_team.name()));
        Self {
            local_team,
            name: name.to_owned(),
            namespace: settings.namespace.clone().unwrap_or_else(own),
            settings,
        }
    }

    /// As YAML, with each Secret's values left empty. It needs neither the cluster nor the team's remote.
    pub fn preview(&self, named: &[String], say: Progress) -> Result<String> {
        let team = self.local_team.team_in_clone()?;
        let blank =
            |variables: BTreeMap<String, String>| variables.into_keys().map(|key| (key, String::new())).collect();
        self.render(&team, &sync::members(&team, named)?, blank, say)
    }

    /// Makes the namespace, and checks that members could be deployed in it.
    pub fn prepare(&self) -> Result<()> {
        let kubectl = self.kubectl()?;
        self.own_namespace()
            .try_for_each(|namespace| kubectl.apply(&yaml::write_for_any_reader(&namespace)?))?;
        for kind in ["statefulsets", "secrets", "persistentvolumeclaims"] {
            kubectl.run(&["auth", "can-i", "create", kind]).map_err(|error| {
                Error::new(format!("You may not make {kind} in {}. {error}", self.namespace))
                    .hint("Ask for that right, or set `k8s.namespace` to one in which you have it.")
            })?;
        }
        Ok(())
    }

    /// Pushes the operator's commits first, since each pod reads the team from its remote. Gives the members.
    pub fn start(&self, named: &[String], say: Progress) -> Result<Vec<String>> {
        let kubectl = self.kubectl()?;
        self.source(&self.local_team.team_in_clone()?)?;
        let team = sync::prepare_the_remote(self.local_team, say)?;
        let members = sync::members(&team, named)?;
        let (manifests, names) = (
            self.render(&team, &members, |variables| variables, say)?,
            members.iter().map(|it| it.name.clone()),
        );
        // Noted first, so that `bm env delete` can find whatever a failure leaves.
        Topology::note_pods(self.local_team, &self.name, &kubectl, names.clone())?;
        kubectl.apply(&manifests).map(|()| names.collect())
    }

    /// The context is pinned at the first start, so that a later `kubectl config use-context` cannot move the team.
    fn kubectl(&self) -> Result<Kubectl> {
        let deployed = Topology::read(self.local_team)?.and_then(|topology| topology.place());
        let known = self
            .settings
            .context
            .clone()
            .or(deployed.as_ref().map(|place| place.context.clone()));
        let wanted = Kubectl {
            context: known.map_or_else(kubectl::current_context, Ok)?,
            namespace: self.namespace.clone(),
        };
        match deployed.filter(|deployed| *deployed != wanted) {
            None => Ok(wanted),
            Some(Kubectl { context, namespace }) => Err(Error::new(format!(
                "The team is deployed in {namespace} of {context}, and `{}` names another place",
                self.name
            ))
            .hint("Take it down there with `bm env delete`, or change the formation back.")),
        }
    }

    fn own_namespace(&self) -> impl Iterator<Item = Value> {
        self.settings
            .namespace
            .is_none()
            .then(|| manifests::namespace(&self.namespace))
            .into_iter()
    }

    fn render(
        &self,
        team: &Team,
        members: &[&Member],
        shown: impl Fn(BTreeMap<String, String>) -> BTreeMap<String, String>,
        say: Progress,
    ) -> Result<String> {
        let (source, mut objects): (_, Vec<_>) = (&self.source(team)?, self.own_namespace().collect());
        for member in members {
            let mut variables = self.local_team.variables_for(team, member)?;
            for name in &self.settings.pass_env {
                let unset =
                    |_| Error::new(format!("{name} is not set")).hint("Set it, or take it out of `k8s.pass_env`.");
                variables.insert(name.clone(), std::env::var(name).map_err(unset)?);
            }
            say(&format!(
                "The Secret of {} holds: {}.",
                member.name,
                code_list(variables.keys())
            ));
            let workload = Workload {
                team: self.local_team.name(),
                member: &member.name,
                namespace: &self.namespace,
                settings: &self.settings,
                source,
                variables: &shown(variables),
                longest_run: team.workflow().limits.run,
            };
            objects.extend(workload.objects());
        }
        Ok(objects
            .iter()
            .map(yaml::write_for_any_reader)
            .collect::<Result<Vec<_>>>()?
            .join("---\n"))
    }

    fn source(&self, team: &Team) -> Result<Vec<String>> {
        let origin = self.local_team.working_clone().origin()?;
        let projects = team
            .manifest
            .projects
            .iter()
            .map(|project| &project.fork_url)
            .filter(|url| *url != Project::TEAM_REPO);
        if let Some(folder) = projects
            .chain([&origin])
            .find(|url| url.starts_with('/') || url.starts_with("file:"))
        {
            return Err(Error::new(format!(
                "A pod cannot reach {folder}, which is a folder on this machine"
            ))
            .hint("Keep the team and its projects on a git server, with `git push --mirror` for the team repo."));
        }
        Ok(vec![self.local_team.provider().pod_argument(&origin)])
    }
}
