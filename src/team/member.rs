//! Reads the folder of a member or a role: who the member is, and which hats it has.
//!
//! A hat is a set of instructions for one kind of step. A status names an event, and a member works that status with
//! the hat whose `triggers` match the event.

use std::collections::BTreeSet;

use super::agent_choice::AgentPreference;
use super::fields::{Document, Field, Map, Reporter};
use super::files::{Files, ignore_unreadable};
use super::{Manifest, profile};
use crate::util::error::Result;
use crate::util::text::{is_plain_name, same_name};
use crate::workflow::lint::check;
use crate::workflow::model::problem::Level;
use crate::workflow::model::record::Record;
use crate::workflow::rules::next::Work;
use crate::workflow::{Status, Step, Workflow};

const DEFAULT_EMOJI: &str = "🦸";

// The keys of `ralph.yml` that Ralph acts on and `bm` does not.
const IGNORED_TOP_LEVEL_KEYS: [&str; 8] = [
    "cli", "skills", "memories", "tasks", "RObot", "events", "hooks", "adapters",
];
const IGNORED_EVENT_LOOP_KEYS: [&str; 5] = [
    "prompt_file",
    "max_iterations",
    "max_runtime_seconds",
    "starting_event",
    "completion_promise",
];
const IGNORED_HAT_KEYS: [&str; 6] = [
    "publishes",
    "default_publishes",
    "backend",
    "timeout",
    "max_activations",
    "disallowed_tools",
];

#[derive(Debug, Clone)]
pub struct Member {
    /// The name of the member's folder.
    pub name: String,
    pub role: String,
    pub emoji: String,
    /// Whether the member's background loop keeps running when it has nothing to do.
    pub is_persistent: bool,
    pub preference: AgentPreference,
    /// Rules in prose that go into the prompt of every hat.
    pub guardrails: Vec<String>,
    pub hats: Vec<Hat>,
    /// The path of the file that holds the guardrails and hats.
    pub hat_file: String,
    /// The delegated statuses that the member works, most urgent first. Each is a status's name and its event.
    pub delegated: Vec<(String, String)>,
}

#[derive(Debug, Clone)]
pub struct Hat {
    pub id: String,
    pub name: String,
    /// The events that this hat works. A `*` stands for one part of an event's name, or alone for any event.
    pub triggers: Vec<String>,
    /// The name of the shared hat whose text the instructions start with.
    pub uses: Option<String>,
    pub instructions: String,
    pub access: Access,
    /// `None` gives the hat no GitHub token.
    pub permissions: Option<Permissions>,
    pub preference: AgentPreference,
    /// The hat's line in its member's hat file.
    pub line: usize,
}

/// What a hat may do on GitHub. Each level includes the levels before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Permissions {
    Read,
    IssuesWrite,
    ReviewWrite,
    RepoWrite,
}

/// Whether a hat may change the project's code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

/// What the `botminter.yml` in a member's folder says.
#[derive(Default)]
struct Identity {
    role: Option<String>,
    emoji: Option<String>,
    preference: AgentPreference,
}

/// The text of a file under `hats/`, which a hat can start its instructions with.
struct SharedHat {
    name: String,
    text: String,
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

impl Access {
    const NAMED: [(&str, Self); 2] = [("read", Self::Read), ("write", Self::Write)];
}

impl Member {
    /// Returns the hat with which this member works a status.
    pub fn hat_for(&self, status: &Status) -> Option<&Hat> {
        self.hat_for_event(self.event_for(status)?)
    }

    /// Returns the event of a hat step, or of a status that is delegated to this member.
    pub fn event_for<'a>(&'a self, status: &'a Status) -> Option<&'a str> {
        if let Step::Hat(step) = &status.step {
            return Some(&step.event);
        }
        let (_, event) = &self.delegated[self.priority_of(status)?];
        Some(event)
    }

    /// Returns the hat that an event triggers. A trigger that spells the event out wins over a trigger with a `*`.
    pub fn hat_for_event(&self, event: &str) -> Option<&Hat> {
        self.hat_with_trigger(|trigger| same_name(trigger, event))
            .or_else(|| self.hat_with_trigger(|trigger| matches_wildcard(trigger, event)))
    }

    fn hat_with_trigger(&self, is_match: impl Fn(&str) -> bool) -> Option<&Hat> {
        self.hats
            .iter()
            .find(|hat| hat.triggers.iter().any(|trigger| is_match(trigger)))
    }

    /// Returns the priority of a status that is delegated to this member. A lower number is more urgent.
    pub fn priority_of(&self, status: &Status) -> Option<usize> {
        self.delegated.iter().position(|(name, _)| *name == status.name)
    }

    /// Returns the files that tell the agent who it is: the member's prompt, then the team's and the member's context.
    ///
    /// Each of the three is a list of alternative paths, of which the first that exists is used.
    pub fn role_files(&self, context_files: &[&str]) -> [Vec<String>; 3] {
        let in_own_folder = |file: &str| format!("members/{}/{file}", self.name);
        let prompt = vec![in_own_folder("PROMPT.md")];
        let team_context = context_files.iter().map(ToString::to_string).collect();
        let member_context = context_files.iter().map(|file| in_own_folder(file)).collect();
        [prompt, team_context, member_context]
    }

    /// Returns the guardrails as a markdown list.
    pub fn guardrail_list(&self) -> String {
        self.guardrails.iter().map(|rule| format!("- {rule}\n")).collect()
    }

    /// Returns whether this member can do the work that an issue needs next.
    pub fn can_do(&self, work: &Work, record: &Record, workflow: &Workflow) -> bool {
        let status = record.status_in(workflow);
        match work {
            Work::RunHat => status.is_some_and(|status| status.steps().any(|step| self.may_work(step, record))),
            _ => work.is_allowed_for_role(&self.role, status),
        }
    }

    /// Returns whether this member has the hat for a status, and would not be reviewing its own code there.
    pub fn may_work(&self, status: &Status, record: &Record) -> bool {
        let must_be_independent = matches!(&status.step, Step::Hat(step) if step.is_independent);
        if must_be_independent && record.code_authors.contains(&self.name) {
            return false;
        }
        self.hat_for(status).is_some()
    }
}

fn matches_wildcard(trigger: &str, event: &str) -> bool {
    if trigger == "*" {
        return true;
    }
    if trigger.split('.').count() != event.split('.').count() {
        return false;
    }
    let mut pairs = trigger.split('.').zip(event.split('.'));
    pairs.all(|(pattern, part)| pattern == "*" || same_name(pattern, part))
}

/// Loads every folder under `parent`, which is `members` or `roles`, in the order of their names.
pub(super) fn load_all(
    files: &dyn Files,
    parent: &str,
    manifest: &Manifest,
    reporter: &Reporter,
) -> Result<Vec<Member>> {
    let paths = files.list(parent)?;
    let mut names = BTreeSet::new();
    for path in &paths {
        let below_parent = &path[parent.len() + 1..];
        if let Some((name, _)) = below_parent.split_once('/')
            && !name.starts_with('.')
        {
            names.insert(name);
        }
    }

    let mut members = Vec::new();
    for name in names {
        let folder = format!("{parent}/{name}");
        // The workspace of a member named `team` would be the operator's clone.
        if is_plain_name(name) && folder != "members/team" {
            members.push(load(files, &folder, name, manifest, reporter));
        } else {
            reporter.warning(&folder, 1, "this name cannot be used, so the folder is skipped");
        }
    }
    Ok(members)
}

fn load(files: &dyn Files, folder: &str, name: &str, manifest: &Manifest, reporter: &Reporter) -> Member {
    let identity = load_identity(files, folder, manifest, reporter);
    let mut member = Member {
        name: name.to_owned(),
        role: resolve_role(name, identity.role, manifest),
        emoji: identity.emoji.unwrap_or_else(|| DEFAULT_EMOJI.to_owned()),
        is_persistent: true,
        preference: identity.preference,
        guardrails: Vec::new(),
        hats: Vec::new(),
        hat_file: format!("{folder}/ralph.yml"),
        delegated: Vec::new(),
    };
    if let Some(document) = Document::load(files, &format!("{folder}/ralph"), reporter) {
        member.hat_file.clone_from(&document.file);
        read_hat_file(&mut member, document.root(reporter).map(), files, manifest);
    }
    member
}

fn load_identity(files: &dyn Files, folder: &str, manifest: &Manifest, reporter: &Reporter) -> Identity {
    let document = Document::load(files, &format!("{folder}/botminter"), reporter)
        .or_else(|| Document::load(files, &format!("{folder}/.botminter"), reporter));
    let Some(document) = document else {
        return Identity::default();
    };

    let mut map = document.root(reporter).map();
    map.allow_descriptive_keys(&["name"]);
    let identity = Identity {
        role: map.text("role"),
        emoji: map.text("comment_emoji"),
        preference: AgentPreference::read(&mut map, manifest),
    };
    map.finish(Level::Warning);
    identity
}

/// Works out a member's role, preferring a role that the manifest lists.
fn resolve_role(folder_name: &str, stated_role: Option<String>, manifest: &Manifest) -> String {
    if let Some(stated_role) = &stated_role
        && let Some(role) = manifest.role(stated_role)
    {
        return role.name.clone();
    }

    // A folder is named `<role>` or `<role>-<name>`. Roles contain hyphens too, so the name cannot simply be split.
    let hyphenated_name = format!("{folder_name}-");
    let longest_match = manifest
        .roles
        .iter()
        .filter(|role| hyphenated_name.starts_with(&format!("{}-", role.name)))
        .max_by_key(|role| role.name.len());
    if let Some(role) = longest_match {
        return role.name.clone();
    }

    stated_role.unwrap_or_else(|| folder_name.to_owned())
}

/// Reads a member's `ralph.yml` into the member.
fn read_hat_file(member: &mut Member, mut map: Map, files: &dyn Files, manifest: &Manifest) {
    map.warn_about_ignored_keys(&IGNORED_TOP_LEVEL_KEYS);

    if let Some(mut event_loop) = map.get("event_loop").map(Field::map) {
        member.is_persistent = event_loop.flag("persistent").unwrap_or(true);
        event_loop.warn_about_ignored_keys(&IGNORED_EVENT_LOOP_KEYS);
        event_loop.finish(Level::Warning);
    }

    if let Some(mut core) = map.get("core").map(Field::map) {
        member.guardrails = core.texts("guardrails");
        core.finish(Level::Warning);
    }

    for field in map.entries("hats") {
        let hat = read_hat(field, files, manifest);
        for trigger in &hat.triggers {
            if let Some(earlier) = member.hat_with_trigger(|other| same_name(other, trigger)) {
                let message = format!("`{trigger}` triggers both `{}` and `{}`", earlier.id, hat.id);
                field.error_with_fix(message, "take it out of the `triggers` of one");
            }
        }
        member.hats.push(hat);
    }
    map.finish(Level::Warning);
}

fn read_hat(field: Field, files: &dyn Files, manifest: &Manifest) -> Hat {
    let id = field.key;
    if !is_plain_name(id) {
        field.error(format!(
            "the hat id `{id}` must be made of letters, digits, `-`, `_` and `.`"
        ));
    }

    let mut map = field.map();
    map.allow_descriptive_keys(&["description"]);
    map.warn_about_ignored_keys(&IGNORED_HAT_KEYS);
    let access = map.one_of("access", &Access::NAMED).unwrap_or(Access::Read);
    let shared_hat = map.get("uses").and_then(|uses| read_shared_hat(uses, files));
    let own_instructions = map.text("instructions");
    let name = map.text("name").unwrap_or_else(|| id.to_owned());
    let triggers = map.texts("triggers");
    let permissions = map.one_of("permissions", &Permissions::NAMED).flatten();
    let preference = AgentPreference::read(&mut map, manifest);
    map.finish(Level::Warning);

    let mut instructions = Vec::new();
    instructions.extend(shared_hat.as_ref().map(|shared| shared.text.trim()));
    instructions.extend(own_instructions.as_deref());
    let instructions = instructions.join("\n\n");

    Hat {
        id: id.to_owned(),
        name,
        triggers,
        uses: shared_hat.map(|shared| shared.name),
        instructions,
        access,
        permissions,
        preference,
        line: field.line,
    }
}

/// Reads `uses`, which names a file in the team's `hats/` folder or else a built-in hat.
fn read_shared_hat(field: Field, files: &dyn Files) -> Option<SharedHat> {
    let name = field.plain_name()?;
    let path = profile::hat_path(&name);
    let library = profile::library();
    let sources = [files, &library];

    for source in sources {
        // If the team's file cannot be read, the built-in hat is used, or else the hat is reported as missing.
        if let Some(text) = ignore_unreadable(source.text(&path), &path) {
            return Some(SharedHat { name, text });
        }
    }

    let mut hat_paths = Vec::new();
    for source in sources {
        match source.list("hats") {
            Ok(paths) => hat_paths.extend(paths),
            Err(error) => tracing::debug!(%error, "cannot list the shared hats, so fewer names can be suggested"),
        }
    }
    let hat_names = hat_paths
        .iter()
        .filter_map(|path| path.strip_prefix("hats/")?.strip_suffix(".md"));
    let did_you_mean = check::suggestion(&name, hat_names);
    field.error(format!("there is no `{path}`, here or built in{did_you_mean}"));
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_in_a_trigger_matches_exactly_one_part() {
        assert!(matches_wildcard("dev.*", "dev.review"));
        assert!(!matches_wildcard("dev.*", "dev.review.again"));
        assert!(!matches_wildcard("*.plan", "dev.review"));
    }

    #[test]
    fn a_star_alone_matches_any_event() {
        assert!(matches_wildcard("*", "dev.review"));
    }
}
