//! Deploys a team's members to a cluster.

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

/// A Kubernetes formation that a team can be deployed with.
pub struct Cluster<'a> {
    local_team: &'a LocalTeam,
    /// The formation's name.
    pub name: String,
    pub namespace: String,
    settings: Settings,
}

/// Whether rendered Secrets have their values.
#[derive(Clone, Copy, PartialEq)]
enum SecretValues {
    Included,
    Blank,
}

impl<'a> Cluster<'a> {
    /// Does not contact the cluster.
    pub(super) fn new(local_team: &'a LocalTeam, name: &str, settings: Settings) -> Self {
        let namespace = match &settings.namespace {
            Some(namespace) => namespace.clone(),
            None => manifests::safe_name(&format!("{}-{}", settings.namespace_prefix, local_team.name())),
        };
        Self {
            local_team,
            name: name.to_owned(),
            namespace,
            settings,
        }
    }

    /// Returns the YAML that [`start`](Self::start) would apply, with each Secret's values left empty.
    ///
    /// It needs neither the cluster nor the team's remote.
    pub fn preview(&self, named: &[String], progress: Progress) -> Result<String> {
        let team = self.local_team.team_in_clone()?;
        let members = sync::select_members(&team, named)?;
        self.render(&team, &members, SecretValues::Blank, progress)
    }

    /// Makes the namespace, and checks that the operator is allowed to deploy members in it.
    pub fn prepare(&self) -> Result<()> {
        let kubectl = self.kubectl()?;
        if let Some(namespace) = self.namespace_to_create() {
            kubectl.apply(&yaml::write_for_any_reader(&namespace)?)?;
        }

        for kind in ["statefulsets", "secrets", "persistentvolumeclaims"] {
            if let Err(cause) = kubectl.run(&["auth", "can-i", "create", kind]) {
                return Err(
                    Error::new(format!("You may not make {kind} in {}. {cause}", self.namespace))
                        .hint("Ask for that right, or set `k8s.namespace` to one in which you have it.")
                        .caused_by(cause),
                );
            }
        }
        Ok(())
    }

    /// Deploys the named members, or every member if `named` is empty, and returns their names.
    ///
    /// It pushes the operator's commits first, because each pod reads the team from its remote.
    pub fn start(&self, named: &[String], progress: Progress) -> Result<Vec<String>> {
        let kubectl = self.kubectl()?;
        // A team that pods cannot reach is refused before anything is pushed.
        self.team_repo_argument(&self.local_team.team_in_clone()?)?;

        let team = sync::prepare_remote(self.local_team, progress)?;
        let members = sync::select_members(&team, named)?;
        let manifests = self.render(&team, &members, SecretValues::Included, progress)?;

        // The topology is saved first, so that `bm env delete` can find whatever a failed apply leaves.
        let member_names: Vec<_> = members.iter().map(|member| member.name.clone()).collect();
        Topology::save_pods(self.local_team, &self.name, &kubectl, &member_names)?;
        kubectl.apply(&manifests)?;
        Ok(member_names)
    }

    /// Returns a kubectl for this formation. Fails if the team is deployed in another context or namespace.
    ///
    /// The first start pins the context, so that a later `kubectl config use-context` cannot move the team.
    fn kubectl(&self) -> Result<Kubectl> {
        let topology = Topology::read(self.local_team)?;
        let deployed = topology.and_then(|topology| topology.deployed_to());
        let context = if let Some(context) = &self.settings.context {
            context.clone()
        } else if let Some(deployed) = &deployed {
            deployed.context.clone()
        } else {
            kubectl::current_context()?
        };
        let wanted = Kubectl {
            context,
            namespace: self.namespace.clone(),
        };

        if let Some(deployed) = deployed
            && deployed != wanted
        {
            return Err(Error::new(format!(
                "The team is deployed in {} of {}, and `{}` names another place",
                deployed.namespace, deployed.context, self.name
            ))
            .hint("Take it down there with `bm env delete`, or change the formation back."));
        }
        Ok(wanted)
    }

    /// Returns the Namespace object, unless the formation names a namespace that exists already.
    fn namespace_to_create(&self) -> Option<Value> {
        match self.settings.namespace {
            Some(_) => None,
            None => Some(manifests::namespace(&self.namespace)),
        }
    }

    /// Returns the members' objects as one YAML stream.
    fn render(
        &self,
        team: &Team,
        members: &[&Member],
        secret_values: SecretValues,
        progress: Progress,
    ) -> Result<String> {
        let team_repo_argument = self.team_repo_argument(team)?;
        let mut objects = Vec::new();
        if let Some(namespace) = self.namespace_to_create() {
            objects.push(namespace);
        }

        for member in members {
            let mut variables = self.secret_variables(team, member)?;
            let variable_names = code_list(variables.keys());
            progress(&format!("The Secret of {} holds: {variable_names}.", member.name));
            if secret_values == SecretValues::Blank {
                for value in variables.values_mut() {
                    value.clear();
                }
            }

            let workload = Workload {
                team: self.local_team.name(),
                member: &member.name,
                namespace: &self.namespace,
                settings: &self.settings,
                team_repo_argument: &team_repo_argument,
                variables: &variables,
                run_time_limit: team.workflow().limits.run,
            };
            objects.extend(workload.objects());
        }

        let mut documents = Vec::new();
        for object in &objects {
            documents.push(yaml::write_for_any_reader(object)?);
        }
        Ok(documents.join("---\n"))
    }

    /// Returns the environment variables that go in the member's Secret.
    fn secret_variables(&self, team: &Team, member: &Member) -> Result<BTreeMap<String, String>> {
        let mut variables = self.local_team.variables_for(team, member)?;
        for name in &self.settings.pass_env {
            // The cause is not kept, because it quotes a value that is not Unicode.
            let Ok(value) = std::env::var(name) else {
                return Err(Error::new(format!("{name} is not set")).hint("Set it, or take it out of `k8s.pass_env`."));
            };
            variables.insert(name.clone(), value);
        }
        Ok(variables)
    }

    /// Returns the flag that tells `bm pod run` where the team repo is.
    ///
    /// Fails if a project or the team repo is a folder on this machine.
    fn team_repo_argument(&self, team: &Team) -> Result<String> {
        let origin = self.local_team.working_clone().origin()?;
        for project in &team.manifest.projects {
            if project.fork_url != Project::TEAM_REPO {
                check_reachable_from_a_pod(&project.fork_url)?;
            }
        }
        check_reachable_from_a_pod(&origin)?;
        Ok(self.local_team.provider().pod_argument(&origin))
    }
}

fn check_reachable_from_a_pod(url: &str) -> Result<()> {
    if url.starts_with('/') || url.starts_with("file:") {
        return Err(
            Error::new(format!("A pod cannot reach {url}, which is a folder on this machine"))
                .hint("Keep the team and its projects on a git server, with `git push --mirror` for the team repo."),
        );
    }
    Ok(())
}
