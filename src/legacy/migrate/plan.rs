//! Which step each of a team's statuses gets, and which must stay prose.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;

use crate::team::{Hat, Member, Team};
use crate::util::error::Result;
use crate::util::text::{code_list, yaml};
use crate::workflow::documents::plan;
use crate::workflow::{ERROR_STATUS, Status, Step, outcome};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Stock {
    entry: BTreeMap<String, Vec<String>>,
    artifacts: BTreeMap<String, String>,
    steps: Vec<Pattern>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Pattern {
    statuses: Vec<String>,
    gate: Option<Vec<String>>,
    action: Option<String>,
    close: Option<String>,
    reads: Vec<String>,
    writes: Option<String>,
    changes_code: bool,
    verify: bool,
    next: BTreeMap<String, Vec<String>>,
    note: Option<String>,
}

/// Keys with their values, as YAML on one line each.
pub type Keys = Vec<(String, String)>;

#[derive(Default)]
pub struct Plan<'a> {
    pub entry: Keys,
    pub artifacts: Keys,
    pub steps: Vec<(&'a Status, Keys)>,
    /// The statuses that get a hat step, and whether it changes code.
    pub hat_steps: Vec<(&'a Status, bool)>,
    pub judgement: Vec<String>,
}

struct Planner<'a> {
    team: &'a Team,
    stock: Stock,
}

pub fn make(team: &Team) -> Result<Plan<'_>> {
    let (planner, mut plan) = (
        Planner {
            team,
            stock: yaml::read(include_str!("stock.yml"), "the stock steps")?,
        },
        Plan::default(),
    );
    let mut chosen = Vec::new();
    for status in team
        .workflow()
        .statuses
        .iter()
        .filter(|status| !status.step.is_declared())
    {
        match planner.pattern_for(status) {
            Ok(pattern) => chosen.push((status, pattern)),
            Err(why) if status.step == Step::Delegated => {
                plan.judgement.push(format!("`{}` stays prose: {why}.", status.name))
            }
            Err(_) => {}
        }
    }
    let written: BTreeSet<_> = chosen
        .iter()
        .filter_map(|(_, pattern)| pattern.writes.as_deref())
        .collect();
    let exists = |artifact: &str| written.contains(artifact) || team.workflow().artifact(artifact).is_some();
    for (issue_type, targets) in planner
        .stock
        .entry
        .iter()
        .filter(|(it, _)| team.workflow().entry_for(it).is_none())
    {
        plan.entry.extend(
            planner
                .target(targets)
                .map(|status| (issue_type.clone(), quoted(&status.name))),
        );
    }
    let has_stories = team.workflow().entry_for(plan::DEFAULT_TYPE).is_some()
        || plan.entry.iter().any(|(it, _)| it == plan::DEFAULT_TYPE);
    for (status, pattern) in chosen {
        if pattern.action.as_deref() == Some("create-stories") && !(has_stories && exists("plan")) {
            plan.judgement.push(format!(
                "`{}` stays prose: no declared step writes a plan, or takes in stories.",
                status.name
            ));
            continue;
        }
        plan.steps.push((status, planner.keys(status, pattern, exists)));
        plan.hat_steps
            .extend(pattern.writes.is_some().then_some((status, pattern.changes_code)));
        plan.judgement
            .extend(pattern.note.as_ref().map(|note| format!("`{}` {note}", status.name)));
    }
    let is_new =
        |(name, _): &(String, String)| written.contains(name.as_str()) && team.workflow().artifact(name).is_none();
    plan.artifacts = planner.stock.artifacts.clone().into_iter().filter(is_new).collect();
    Ok(plan)
}

impl<'a> Planner<'a> {
    /// The error says why the status cannot be declared.
    fn pattern_for(&self, status: &Status) -> Result<&Pattern, String> {
        let pattern = self
            .stock_pattern(status)
            .ok_or("bm knows no step that does its work")?;
        if pattern.writes.is_some() && self.workers(status).next().is_none() {
            return Err("no hat works it".to_owned());
        }
        if let Some(missing) = pattern.next.values().find(|targets| self.target(targets).is_none()) {
            return Err(format!("it would lead to {}, which the team lacks", code_list(missing)));
        }
        // A stock edge would lead past a status that the team has added.
        let is_named = |other: &&Status| {
            let is_in_a_hat = self
                .workers(status)
                .any(|(_, hat)| names(&hat.instructions, &other.name));
            is_in_a_hat || status.next.iter().any(|edge| edge.to == other.name)
        };
        match self
            .team
            .workflow()
            .statuses
            .iter()
            .filter(|other| !self.is_stock(other))
            .find(is_named)
        {
            Some(own) => Err(format!("it can lead to `{}`, which is the team's own status", own.name)),
            None => Ok(pattern),
        }
    }

    fn keys(&self, status: &Status, pattern: &Pattern, exists: impl Fn(&str) -> bool) -> Keys {
        let list = |names: &[String]| {
            names
                .iter()
                .filter(|name| exists(name))
                .cloned()
                .collect::<Vec<_>>()
                .join(", ")
        };
        let event = self.workers(status).find_map(|(member, _)| member.event_for(status));
        let roles: BTreeSet<_> = self
            .team
            .members
            .iter()
            .filter(|it| it.hat_for(status).is_some())
            .map(|it| &it.role)
            .collect();
        let is_one_roles = pattern.action.as_deref() == Some("merge") && roles.len() == 1;
        let role = roles
            .first()
            .filter(|role| is_one_roles && self.team.role(role).is_ok());
        let edges = pattern
            .next
            .iter()
            .filter_map(|(on, to)| Some((on.as_str(), quoted(&self.target(to)?.name))));
        let next = match &edges.collect::<Vec<_>>()[..] {
            [] => None,
            [(outcome::DONE, to)] => Some(to.clone()),
            edges => Some(format!(
                "{{{}}}",
                edges
                    .iter()
                    .map(|(on, to)| format!("{on}: {to}"))
                    .collect::<Vec<_>>()
                    .join(", ")
            )),
        };
        let keys = [
            ("event", event.filter(|_| pattern.writes.is_some()).map(str::to_owned)),
            (
                "gate",
                pattern
                    .gate
                    .as_ref()
                    .map(|review| format!("{{review: [{}]}}", list(review))),
            ),
            ("action", pattern.action.clone()),
            ("close", pattern.close.clone()),
            ("role", role.map(|role| quoted(role))),
            (
                "reads",
                Some(list(&pattern.reads))
                    .filter(|reads| !reads.is_empty())
                    .map(|reads| format!("[{reads}]")),
            ),
            ("writes", pattern.writes.clone()),
            ("verify", pattern.verify.then(|| "true".to_owned())),
            ("next", next),
        ];
        keys.into_iter()
            .filter_map(|(key, value)| Some((key.to_owned(), value?)))
            .collect()
    }

    /// The first of these that something will work, or else the last that the team has.
    fn target(&self, names: &[String]) -> Option<&'a Status> {
        let statuses = &self.team.workflow().statuses;
        let present: Vec<_> = names
            .iter()
            .filter_map(|name| statuses.iter().find(|it| unowned(&it.name) == *name))
            .collect();
        let needs_no_hat = |status: &Status| {
            self.stock_pattern(status)
                .is_some_and(|pattern| pattern.writes.is_none())
        };
        present
            .iter()
            .find(|status| status.step != Step::Rest || needs_no_hat(status))
            .or(present.last())
            .copied()
    }

    fn stock_pattern(&self, status: &Status) -> Option<&Pattern> {
        self.stock
            .steps
            .iter()
            .find(|pattern| pattern.statuses.contains(&unowned(&status.name)))
    }

    fn is_stock(&self, status: &Status) -> bool {
        let name = unowned(&status.name);
        self.stock_pattern(status).is_some()
            || name == ERROR_STATUS
            || self.stock.entry.values().flatten().any(|it| *it == name)
    }

    fn workers(&self, status: &'a Status) -> impl Iterator<Item = (&'a Member, &'a Hat)> {
        self.team
            .members
            .iter()
            .chain(&self.team.skeletons)
            .filter_map(|member| Some((member, member.hat_for(status)?)))
    }
}

fn unowned(status: &str) -> String {
    let name = status
        .split_once(':')
        .filter(|(_, rest)| rest.contains(':'))
        .map_or(status, |(_, rest)| rest);
    name.to_lowercase()
}

/// As a status, and not as part of a longer one or as an ordinary word.
fn names(text: &str, status: &str) -> bool {
    let mut words = text.split(|c: char| !(c.is_alphanumeric() || ":-_".contains(c)));
    text.contains(&format!("`{status}`")) || (status.contains(':') && words.any(|word| word == status))
}

fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
