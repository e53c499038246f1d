//! Reads the manifest's `guard`: a profile, and the settings that differ from that profile's defaults.
//!
//! An unknown key is an error everywhere in this section, because a typo would silently take a protection away.

use super::fields::{Field, Map};
use crate::guard::call::Tool;
use crate::guard::{Action, CommandPattern, Guard, Host, PathPattern, Profile, Rule, SandboxRequirement, Severity};
use crate::workflow::model::problem::Level;

const SANDBOX_REQUIREMENTS: [(&str, SandboxRequirement); 4] = [
    ("required", SandboxRequirement::Required),
    ("preferred", SandboxRequirement::Preferred),
    ("off", SandboxRequirement::Off),
    ("false", SandboxRequirement::Off),
];
const ACTIONS: [(&str, Action); 3] = [("allow", Action::Allow), ("ask", Action::Ask), ("deny", Action::Deny)];
const SEVERITIES: [(&str, Severity); 3] = [
    ("error", Severity::Error),
    ("warning", Severity::Warning),
    ("off", Severity::Off),
];

pub(super) fn read(field: Field) -> Guard {
    let mut map = field.map();
    let mut guard = match map.one_of("profile", &Profile::NAMED) {
        Some(profile) => Guard::for_profile(profile),
        None => Guard::default(),
    };
    guard.is_configured = true;

    read_sandbox(&mut map, &mut guard);
    guard.rules = map.list_of("rules", read_rule);
    guard.calls_per_minute = read_limit(map.get("calls_per_minute"), guard.calls_per_minute);
    guard.repeats = read_limit(map.get("repeats"), guard.repeats);
    guard.changed_files = read_limit(map.get("changed_files"), guard.changed_files);
    guard.changed_lines = read_limit(map.get("changed_lines"), guard.changed_lines);
    guard.tripwires = map.list_of("tripwires", read_path_pattern);
    guard.secrets_allowed_in = map.list_of("secrets_allowed_in", read_path_pattern);
    guard.skill_scan = map.one_of("skill_scan", &SEVERITIES).unwrap_or(guard.skill_scan);
    map.finish(Level::Error);
    guard
}

/// Reads a limit, which is a number or `off`.
fn read_limit(field: Option<Field>, default: Option<u32>) -> Option<u32> {
    match field {
        None => default,
        Some(field) if field.is_off() => None,
        Some(field) => field.positive_number(),
    }
}

/// Reads the settings of the sandbox, and reports the combinations that `bm` could not enforce.
fn read_sandbox(map: &mut Map, guard: &mut Guard) {
    let sandbox = map.get("sandbox");
    let stated_requirement = sandbox.and_then(|field| field.one_of(&SANDBOX_REQUIREMENTS));
    guard.sandbox = stated_requirement.unwrap_or(guard.sandbox);

    let wrapper = map.get("wrapper");
    let hosts = map.get("hosts");
    let hidden = map.get("hidden");
    let caches = map.get("caches");
    let readable = map.get("readable");
    guard.wrapper = wrapper.map(|field| field.list_of(Field::raw_text)).unwrap_or_default();
    guard.caches = read_absolute_paths(caches);
    guard.readable = read_absolute_paths(readable);
    guard.hidden = read_absolute_paths(hidden);

    // `hosts` is a list of hosts, or `any` for an open network. Without the key, the profile decides.
    let mut host_list = None;
    match hosts {
        Some(field) if is_any(field) => guard.hosts = None,
        Some(field) => {
            guard.hosts = Some(field.list_of(read_host));
            host_list = Some(field);
        }
        None => {}
    }

    if guard.sandbox == SandboxRequirement::Off {
        for field in [wrapper, caches, readable, hidden, host_list].into_iter().flatten() {
            field.warning(format!("`{}` has no effect without the sandbox", field.key));
        }
        guard.hosts = None;
    } else if wrapper.is_some() {
        for field in [host_list, hidden].into_iter().flatten() {
            field.error(format!(
                "bm cannot enforce `{}` through a `wrapper`; do that in the wrapper",
                field.key
            ));
        }
        let profile_limits_network = guard.hosts.is_some() && host_list.is_none();
        if profile_limits_network {
            let message = "only the `wrapper` can limit the network; add `hosts: any` once it does";
            map.field.warning(message);
        }
        guard.hosts = None;
    } else if guard.hosts.is_some() {
        // Without a sandbox the network would be open, so a list of hosts makes the sandbox required.
        if stated_requirement == Some(SandboxRequirement::Preferred)
            && let Some(field) = sandbox
        {
            field.error("limiting the network takes the sandbox; write `required`, or `hosts: any`");
        }
        guard.sandbox = SandboxRequirement::Required;
    }
}

fn is_any(field: Field) -> bool {
    field.is_text() && field.text().as_deref() == Some("any")
}

fn read_absolute_paths(field: Option<Field>) -> Vec<String> {
    field.map(|field| field.list_of(read_absolute_path)).unwrap_or_default()
}

fn read_absolute_path(field: Field) -> Option<String> {
    let path = field.text()?;
    if !path.starts_with('/') && !path.starts_with("~/") {
        return field.must_be("a path that starts with `/` or `~/`");
    }
    Some(path)
}

fn read_host(field: Field) -> Option<Host> {
    match Host::parse(&field.text()?) {
        Some(host) => Some(host),
        None => field.must_be("hosts such as `example.com`, `*.example.com` or `localhost:8080`"),
    }
}

fn read_path_pattern(field: Field) -> Option<PathPattern> {
    read_pattern(field, PathPattern::parse)
}

fn read_pattern<T>(field: Field, parse: fn(&str) -> Result<T, String>) -> Option<T> {
    let text = field.text()?;
    match parse(&text) {
        Ok(pattern) => Some(pattern),
        Err(reason) => {
            field.error(format!("`{text}` is not a valid pattern for `{}`: {reason}", field.key));
            None
        }
    }
}

fn read_rule(field: Field) -> Option<Rule> {
    let mut map = field.map();
    let tool = map.get("tool");
    let command = map.get("command");
    let path = map.get("path");
    let action = map.required("action");
    let reason = map.text("reason");
    map.finish(Level::Error);

    if tool.is_none() && command.is_none() && path.is_none() {
        field.error("a rule needs a `tool`, a `command` or a `path`");
    }
    let tool = tool.and_then(|tool| tool.one_of(&Tool::NAMED));
    if command.is_some() && tool.is_some_and(|tool| tool != Tool::Shell) {
        field.error("only the tool `shell` has a `command`, so this rule would never apply");
    }

    Some(Rule {
        tool,
        command: command.and_then(|command| read_pattern(command, CommandPattern::parse)),
        path: path.and_then(read_path_pattern),
        action: action?.one_of(&ACTIONS)?,
        reason: reason.unwrap_or_else(|| format!("the rule on line {} of the manifest says so", field.line)),
    })
}
