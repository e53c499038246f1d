//! A member's folder, or a role's: who it is and which hats it has.

use std::collections::BTreeSet;

use super::choice::AgentPreference;
use super::fields::{Document, Field, Findings};
use super::files::Files;
use super::{Manifest, profile};
use crate::util::error::Result;
use crate::util::text::{is_plain_name, same_name};
use crate::workflow::lint::check;
use crate::workflow::model::problem::{Level, Problem};
use crate::workflow::model::record::Record;
use crate::workflow::rules::next::Work;
use crate::workflow::{Status, Step, Workflow};

const DEFAULT_EMOJI: &str = "🦸";

#[derive(Debug, Clone)]
pub struct Member {
    /// The folder's name.
    pub name: String,
    pub role: String,
    pub emoji: String,
    /// Whether its background loop stays when it has nothing to do.
    pub is_persistent: bool,
    pub wish: AgentPreference,
    pub guardrails: Vec<String>,
    pub hats: Vec<Hat>,
    /// The path of the file that holds the guardrails and hats.
    pub hat_file: String,
    /// The delegated statuses that it works, most urgent first, each with its event.
    pub delegated: Vec<(String, String)>,
}

#[derive(Debug, Clone)]
pub struct Hat {
    pub id: String,
    pub name: String,
    pub triggers: Vec<String>,
    /// The shared hat that its instructions start with.
    pub uses: Option<String>,
    pub instructions: String,
    pub access: Access,
    pub permissions: Option<Permissions>,
    pub wish: AgentPreference,
    pub line: usize,
}

/// What a hat may do on GitHub. Each includes those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Permissions {
    Read,
    IssuesWrite,
    ReviewWrite,
    RepoWrite,
}

impl Permissions {
    const NAMED: [(&str, Option<Self>); 5] = [
        ("none", None),
        ("read", Some(Self::Read)),
        ("issues-write", Some(Self::IssuesWrite)),
        ("review-write", Some(Self::ReviewWrite)),
        ("repo-write", Some(Self::RepoWrite)),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED
            .iter()
            .find(|(_, permissions)| *permissions == Some(self))
            .map_or("", |(name, _)| name)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    /// May change the project's code.
    Write,
}

impl Member {
    pub fn hat_for(&self, status: &Status) -> Option<&Hat> {
        self.hat_on(self.event_for(status)?)
    }

    pub fn event_for<'a>(&'a self, status: &'a Status) -> Option<&'a str> {
        match &status.step {
            Step::Hat(step) => Some(&step.event),
            _ => self.priority_of(status).map(|place| self.delegated[place].1.as_str()),
        }
    }

    /// A trigger that spells the event out beats one with a `*`.
    pub fn hat_on(&self, event: &str) -> Option<&Hat> {
        let find = |fits: fn(&str, &str) -> bool| {
            self.hats
                .iter()
                .find(|hat| hat.triggers.iter().any(|trigger| fits(trigger, event)))
        };
        find(same_name).or_else(|| find(fits_wildcard))
    }

    /// Lower goes first. Only a delegated status has one.
    pub fn priority_of(&self, status: &Status) -> Option<usize> {
        self.delegated.iter().position(|(name, _)| *name == status.name)
    }

    /// The files whose text tells the agent who it is. Of each group, the first that exists counts.
    pub fn role_files(&self, context_files: &[&str]) -> [Vec<String>; 3] {
        let own = |file: &&str| format!("members/{}/{file}", self.name);
        [
            vec![own(&"PROMPT.md")],
            context_files.iter().map(ToString::to_string).collect(),
            context_files.iter().map(own).collect(),
        ]
    }

    pub fn guardrail_list(&self) -> String {
        self.guardrails.iter().flat_map(|rule| ["- ", rule, "\n"]).collect()
    }

    pub fn can_do(&self, work: &Work, record: &Record, workflow: &Workflow) -> bool {
        let status = record.status_in(workflow);
        match work {
            Work::RunHat => status
                .into_iter()
                .flat_map(Status::steps)
                .any(|step| self.may_work(step, record)),
            _ => work.is_open_to(&self.role, status),
        }
    }

    /// It has the hat, and would not be judging its own code.
    pub fn may_work(&self, status: &Status, record: &Record) -> bool {
        let is_barred =
            matches!(&status.step, Step::Hat(step) if step.is_independent) && record.authors.contains(&self.name);
        self.hat_for(status).is_some() && !is_barred
    }
}

fn fits_wildcard(trigger: &str, event: &str) -> bool {
    let (pattern, parts) = (trigger.split('.'), event.split('.'));
    let is_same_length = pattern.clone().count() == parts.clone().count();
    trigger == "*"
        || (is_same_length
            && pattern
                .zip(parts)
                .all(|(want, part)| want == "*" || same_name(want, part)))
}

/// `parent` is `members` or `roles`.
pub(super) fn load_all(
    files: &dyn Files,
    parent: &str,
    manifest: &Manifest,
    findings: &Findings,
) -> Result<Vec<Member>> {
    let paths = files.list(parent)?;
    let folders = paths
        .iter()
        .filter_map(|path| Some(path[parent.len() + 1..].split_once('/')?.0));
    let mut members = Vec::new();
    for name in folders.filter(|name| !name.starts_with('.')).collect::<BTreeSet<_>>() {
        let folder = format!("{parent}/{name}");
        // The workspace of a member named `team` would be the operator's clone.
        if is_plain_name(name) && folder != "members/team" {
            members.push(load(files, &folder, name, manifest, findings));
        } else {
            findings.add(Problem::new(
                Level::Warning,
                &folder,
                1,
                "this name cannot be used, so the folder is skipped",
            ));
        }
    }
    Ok(members)
}

fn load(files: &dyn Files, folder: &str, name: &str, manifest: &Manifest, findings: &Findings) -> Member {
    let identity = ["botminter", ".botminter"]
        .iter()
        .find_map(|stem| Document::load(files, &format!("{folder}/{stem}"), findings));
    let (stated_role, emoji, wish) = identity.map_or_else(Default::default, |document| {
        let mut map = document.root(findings);
        map.descriptive(&["name"]);
        let identity = (
            map.text("role"),
            map.text("comment_emoji"),
            AgentPreference::read(&mut map, manifest),
        );
        map.finish(Level::Warning);
        identity
    });
    let mut member = Member {
        name: name.to_owned(),
        role: role_of(name, stated_role, manifest),
        emoji: emoji.unwrap_or_else(|| DEFAULT_EMOJI.to_owned()),
        is_persistent: true,
        wish,
        guardrails: Vec::new(),
        hats: Vec::new(),
        hat_file: format!("{folder}/ralph.yml"),
        delegated: Vec::new(),
    };
    if let Some(document) = Document::load(files, &format!("{folder}/ralph"), findings) {
        read_hats(&mut member, &document, files, manifest, findings);
    }
    member
}

/// Roles contain hyphens, so the folder's name is matched against them, never split.
fn role_of(folder: &str, stated: Option<String>, manifest: &Manifest) -> String {
    let names = manifest.roles.iter().map(|role| role.name.as_str());
    let by_folder = names
        .filter(|role| format!("{folder}-").starts_with(&format!("{role}-")))
        .max_by_key(|role| role.len());
    let listed = stated
        .as_deref()
        .and_then(|role| manifest.role(role))
        .map(|role| role.name.as_str());
    listed
        .or(by_folder)
        .map(str::to_owned)
        .or(stated)
        .unwrap_or_else(|| folder.to_owned())
}

fn read_hats(member: &mut Member, document: &Document, files: &dyn Files, manifest: &Manifest, findings: &Findings) {
    member.hat_file.clone_from(&document.file);
    let mut map = document.root(findings);
    map.without_effect(&[
        "cli", "skills", "memories", "tasks", "RObot", "events", "hooks", "adapters",
    ]);
    if let Some(mut event_loop) = map.get("event_loop").map(Field::map) {
        member.is_persistent = event_loop.get("persistent").and_then(Field::flag).unwrap_or(true);
        event_loop.without_effect(&[
            "prompt_file",
            "max_iterations",
            "max_runtime_seconds",
            "starting_event",
            "completion_promise",
        ]);
        event_loop.finish(Level::Warning);
    }
    if let Some(mut core) = map.get("core").map(Field::map) {
        member.guardrails = core.texts("guardrails");
        core.finish(Level::Warning);
    }
    for field in map.entries("hats") {
        let hat = hat(field, files, manifest);
        for trigger in &hat.triggers {
            if let Some(rival) = member
                .hats
                .iter()
                .find(|other| other.triggers.iter().any(|t| same_name(t, trigger)))
            {
                let message = format!("`{trigger}` triggers both `{}` and `{}`", rival.id, hat.id);
                field.error_with_fix(message, "take it out of the `triggers` of one");
            }
        }
        member.hats.push(hat);
    }
    map.finish(Level::Warning);
}

/// The team's own file of that name, or else the built-in one.
fn shared_hat(field: Field, files: &dyn Files) -> Option<(String, String)> {
    let name = field.plain_name()?;
    let (path, library) = (profile::hat_path(&name), profile::library());
    let text = [files, &library]
        .into_iter()
        .find_map(|files| files.text(&path).ok().flatten());
    if text.is_none() {
        let paths: Vec<_> = [files, &library]
            .into_iter()
            .flat_map(|files| files.list("hats").unwrap_or_default())
            .collect();
        let names = paths
            .iter()
            .filter_map(|path| path.strip_prefix("hats/")?.strip_suffix(".md"));
        field.error(format!(
            "there is no `{path}`, here or built in{}",
            check::suggestion(&name, names)
        ));
    }
    Some((name, text?))
}

fn hat(field: Field, files: &dyn Files, manifest: &Manifest) -> Hat {
    if !is_plain_name(field.key) {
        field.error(format!(
            "the hat id `{}` must be made of letters, digits, `-`, `_` and `.`",
            field.key
        ));
    }
    let mut map = field.map();
    map.descriptive(&["description"]);
    map.without_effect(&[
        "publishes",
        "default_publishes",
        "backend",
        "timeout",
        "max_activations",
        "disallowed_tools",
    ]);
    let access = map
        .get("access")
        .and_then(|access| access.choice(&[("read", Access::Read), ("write", Access::Write)]));
    let (uses, shared) = map.get("uses").and_then(|uses| shared_hat(uses, files)).unzip();
    let instructions: Vec<_> = shared
        .into_iter()
        .chain(map.text("instructions"))
        .map(|text| text.trim().to_owned())
        .collect();
    let hat = Hat {
        id: field.key.to_owned(),
        name: map.text("name").unwrap_or_else(|| field.key.to_owned()),
        triggers: map.texts("triggers"),
        uses,
        instructions: instructions.join("\n\n"),
        access: access.unwrap_or(Access::Read),
        permissions: map
            .get("permissions")
            .and_then(|permissions| permissions.choice(&Permissions::NAMED)?),
        wish: AgentPreference::read(&mut map, manifest),
        line: field.line,
    };
    map.finish(Level::Warning);
    hat
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_one_segment_or_alone_for_anything() {
        assert!(fits_wildcard("dev.*", "dev.review") && fits_wildcard("*", "dev.review"));
        assert!(!fits_wildcard("dev.*", "dev.review.again") && !fits_wildcard("*.plan", "dev.review"));
    }
}
