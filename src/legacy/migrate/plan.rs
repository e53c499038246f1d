//! Decides which step each of a team's statuses gets, and which statuses must stay prose.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;

use super::edit::Keys;
use crate::team::{Hat, Member, Team};
use crate::util::error::Result;
use crate::util::text::{code_list, yaml};
use crate::workflow::documents::plan::DEFAULT_TYPE as STORY_TYPE;
use crate::workflow::{ERROR_STATUS, Status, Step, outcome};

/// What the migration adds to the manifest.
#[derive(Default)]
pub struct Plan<'a> {
    pub entry: Keys,
    pub artifacts: Keys,
    pub steps: Vec<PlannedStep<'a>>,
    pub hat_steps: Vec<HatStep<'a>>,
    /// What a person should look at before merging.
    pub review_notes: Vec<String>,
}

/// A status, and the keys that declare its step.
pub struct PlannedStep<'a> {
    pub status: &'a Status,
    pub keys: Keys,
}

/// A status whose planned step runs a hat.
pub struct HatStep<'a> {
    pub status: &'a Status,
    pub changes_code: bool,
}

/// The content of `stock.yml`: the steps for the statuses of BotMinter's stock profiles.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Stock {
    entry: BTreeMap<String, Vec<String>>,
    artifacts: BTreeMap<String, String>,
    steps: Vec<StockStep>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct StockStep {
    statuses: Vec<String>,
    gate: Option<Vec<String>>,
    action: Option<String>,
    close: Option<String>,
    reads: Vec<String>,
    writes: Option<String>,
    changes_code: bool,
    verify: bool,
    /// The statuses that each outcome could lead to, the best first.
    next: BTreeMap<String, Vec<String>>,
    note: Option<String>,
}

struct Planner<'a> {
    team: &'a Team,
    stock: Stock,
}

pub fn make(team: &Team) -> Result<Plan<'_>> {
    let stock = yaml::read(include_str!("stock.yml"), "the stock steps")?;
    let planner = Planner { team, stock };
    let workflow = team.workflow();
    let mut plan = Plan {
        entry: planner.missing_entries(),
        ..Plan::default()
    };

    let mut chosen = Vec::new();
    for status in workflow.statuses.iter().filter(|status| !status.step.is_declared()) {
        match planner.choose_step(status) {
            Ok(step) => chosen.push((status, step)),
            Err(reason) if status.step == Step::Delegated => {
                plan.review_notes
                    .push(format!("`{}` stays prose: {reason}.", status.name));
            }
            // Nothing works this status today, so nothing is lost by leaving it without a step.
            Err(_) => {}
        }
    }

    let written_artifacts: BTreeSet<_> = chosen.iter().filter_map(|(_, step)| step.writes.as_deref()).collect();
    for (name, definition) in &planner.stock.artifacts {
        if written_artifacts.contains(name.as_str()) && workflow.artifact(name).is_none() {
            plan.artifacts.push((name.clone(), definition.clone()));
        }
    }

    let has_artifact = |name: &str| written_artifacts.contains(name) || workflow.artifact(name).is_some();
    let adds_story_entry = plan.entry.iter().any(|(issue_type, _)| issue_type == STORY_TYPE);
    let has_story_entry = adds_story_entry || workflow.entry_for(STORY_TYPE).is_some();
    let can_create_stories = has_story_entry && has_artifact("plan");

    for (status, step) in chosen {
        if step.action.as_deref() == Some("create-stories") && !can_create_stories {
            plan.review_notes.push(format!(
                "`{}` stays prose: no declared step writes a plan, or takes in stories.",
                status.name
            ));
            continue;
        }

        let keys = planner.keys(status, step, has_artifact);
        plan.steps.push(PlannedStep { status, keys });
        if step.runs_hat() {
            plan.hat_steps.push(HatStep {
                status,
                changes_code: step.changes_code,
            });
        }
        if let Some(note) = &step.note {
            plan.review_notes.push(format!("`{}` {note}", status.name));
        }
    }
    Ok(plan)
}

impl PlannedStep<'_> {
    pub fn closes_issue(&self) -> bool {
        self.keys.iter().any(|(key, _)| key == "close")
    }
}

impl StockStep {
    /// Every stock hat step writes an artifact, and no other stock step does.
    fn runs_hat(&self) -> bool {
        self.writes.is_some()
    }
}

impl<'a> Planner<'a> {
    /// Returns an entry status for each stock issue type that the manifest gives no entry.
    fn missing_entries(&self) -> Keys {
        let mut entries = Keys::new();
        for (issue_type, targets) in &self.stock.entry {
            let is_missing = self.team.workflow().entry_for(issue_type).is_none();
            if is_missing && let Some(status) = self.target(targets) {
                entries.push((issue_type.clone(), quoted(&status.name)));
            }
        }
        entries
    }

    /// Returns the stock step for a status. The error says why the status cannot be declared.
    fn choose_step(&self, status: &Status) -> Result<&StockStep, String> {
        let step = self.stock_step(status).ok_or("bm knows no step that does its work")?;
        if step.runs_hat() && self.workers(status).next().is_none() {
            return Err("no hat works it".to_owned());
        }
        if let Some(missing) = step.next.values().find(|targets| self.target(targets).is_none()) {
            return Err(format!("it would lead to {}, which the team lacks", code_list(missing)));
        }

        // A stock edge would lead past a status that the team has added.
        for other in &self.team.workflow().statuses {
            if !self.is_stock(other) && self.may_lead_to(status, other) {
                return Err(format!(
                    "it can lead to `{}`, which is the team's own status",
                    other.name
                ));
            }
        }
        Ok(step)
    }

    /// Returns whether a hat or an auto-advance of `status` names `target`.
    fn may_lead_to(&self, status: &Status, target: &Status) -> bool {
        let is_named_by_hat = self
            .workers(status)
            .any(|(_, hat)| names_status(&hat.instructions, &target.name));
        is_named_by_hat || status.next.iter().any(|edge| edge.to == target.name)
    }

    /// Returns the keys that declare the step, in the order in which they are written to the manifest.
    fn keys(&self, status: &Status, step: &StockStep, has_artifact: impl Fn(&str) -> bool) -> Keys {
        let artifact_list = |names: &[String]| {
            let existing: Vec<_> = names
                .iter()
                .map(String::as_str)
                .filter(|name| has_artifact(name))
                .collect();
            existing.join(", ")
        };
        let mut keys = Keys::new();
        let mut add = |key: &str, value: &str| keys.push((key.to_owned(), value.to_owned()));

        let event = self.workers(status).find_map(|(member, _)| member.event_for(status));
        if step.runs_hat()
            && let Some(event) = event
        {
            add("event", event);
        }
        if let Some(reviewed) = &step.gate {
            add("gate", &format!("{{review: [{}]}}", artifact_list(reviewed)));
        }
        if let Some(action) = &step.action {
            add("action", action);
        }
        if let Some(closure) = &step.close {
            add("close", closure);
        }
        if step.action.as_deref() == Some("merge")
            && let Some(role) = self.only_role_for(status)
        {
            add("role", &quoted(role));
        }
        let reads = artifact_list(&step.reads);
        if !reads.is_empty() {
            add("reads", &format!("[{reads}]"));
        }
        if let Some(artifact) = &step.writes {
            add("writes", artifact);
        }
        if step.verify {
            add("verify", "true");
        }
        if let Some(next) = self.next_value(step) {
            add("next", &next);
        }
        keys
    }

    /// Returns the role of the members that work the status, if they all have the same role and the manifest lists it.
    fn only_role_for(&self, status: &Status) -> Option<&'a str> {
        let members = self
            .team
            .members
            .iter()
            .filter(|member| member.hat_for(status).is_some());
        let roles: BTreeSet<_> = members.map(|member| member.role.as_str()).collect();
        let role = *roles.first()?;
        if roles.len() > 1 || self.team.role(role).is_err() {
            return None;
        }
        Some(role)
    }

    /// Returns the value of `next`: a status if `done` is the only outcome, and otherwise a map from outcome to status.
    fn next_value(&self, step: &StockStep) -> Option<String> {
        let mut edges = Vec::new();
        for (outcome, targets) in &step.next {
            if let Some(target) = self.target(targets) {
                edges.push((outcome.as_str(), quoted(&target.name)));
            }
        }

        match edges.as_slice() {
            [] => None,
            [(outcome::DONE, target)] => Some(target.clone()),
            _ => {
                let pairs: Vec<_> = edges
                    .iter()
                    .map(|(outcome, target)| format!("{outcome}: {target}"))
                    .collect();
                Some(format!("{{{}}}", pairs.join(", ")))
            }
        }
    }

    /// Returns the first of the named statuses that something will work, or else the last that the team has.
    fn target(&self, names: &[String]) -> Option<&'a Status> {
        let statuses = &self.team.workflow().statuses;
        let find_status = |name: &String| statuses.iter().find(|status| without_owner(&status.name) == *name);
        let present: Vec<_> = names.iter().filter_map(find_status).collect();

        let needs_no_hat = |status: &Status| self.stock_step(status).is_some_and(|step| !step.runs_hat());
        let first_worked = present
            .iter()
            .find(|status| status.step != Step::Manual || needs_no_hat(status));
        first_worked.or(present.last()).copied()
    }

    fn stock_step(&self, status: &Status) -> Option<&StockStep> {
        let name = without_owner(&status.name);
        self.stock.steps.iter().find(|step| step.statuses.contains(&name))
    }

    fn is_stock(&self, status: &Status) -> bool {
        let name = without_owner(&status.name);
        let is_stock_entry = self.stock.entry.values().any(|targets| targets.contains(&name));
        self.stock_step(status).is_some() || name == ERROR_STATUS || is_stock_entry
    }

    /// Returns each member and role that has a hat for the status, with that hat.
    fn workers(&self, status: &'a Status) -> impl Iterator<Item = (&'a Member, &'a Hat)> {
        let everyone = self.team.members.iter().chain(&self.team.role_templates);
        everyone.filter_map(|member| Some((member, member.hat_for(status)?)))
    }
}

/// Returns the status in lower case and without its owner, so `eng:dev:implement` becomes `dev:implement`.
fn without_owner(status: &str) -> String {
    match status.split_once(':') {
        Some((_, rest)) if rest.contains(':') => rest.to_lowercase(),
        _ => status.to_lowercase(),
    }
}

/// Returns whether the text names the status. Part of a longer status does not count, nor does an ordinary word.
fn names_status(text: &str, status: &str) -> bool {
    let mut words = text.split(|c: char| !(c.is_alphanumeric() || ":-_".contains(c)));
    text.contains(&format!("`{status}`")) || (status.contains(':') && words.any(|word| word == status))
}

/// Returns the text as a YAML string in single quotes.
fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
