//! The manifest's `guard`: a profile, and the settings that depart from it.

use super::fields::{Field, Map};
use crate::guard::call::Tool;
use crate::guard::{Action, CommandPattern, Guard, Host, PathPattern, Profile, Rule, SandboxRequirement, Severity};
use crate::workflow::model::problem::Level;

const NEEDS: [(&str, SandboxRequirement); 4] = [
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
    let mut guard = map
        .get("profile")
        .and_then(|profile| profile.choice(&Profile::NAMED))
        .map(Guard::of)
        .unwrap_or_default();
    guard.is_chosen = true;
    read_sandbox(&mut map, &mut guard);
    guard.rules = map.items("rules").into_iter().filter_map(rule).collect();
    for (key, limit) in [
        ("calls_per_minute", &mut guard.calls_per_minute),
        ("repeats", &mut guard.repeats),
        ("changed_files", &mut guard.changed_files),
        ("changed_lines", &mut guard.changed_lines),
    ] {
        if let Some(given) = map.get(key) {
            *limit = if given.is_off() { None } else { given.positive_number() };
        }
    }
    guard.tripwires = map.items("tripwires").into_iter().filter_map(pattern).collect();
    guard.secrets_allowed_in = map
        .items("secrets_allowed_in")
        .into_iter()
        .filter_map(pattern)
        .collect();
    guard.skill_scan = map
        .get("skill_scan")
        .and_then(|level| level.choice(&SEVERITIES))
        .unwrap_or(guard.skill_scan);
    map.finish(Level::Error);
    guard
}

fn read_sandbox(map: &mut Map, guard: &mut Guard) {
    let chosen = map.get("sandbox").and_then(|need| need.choice(&NEEDS));
    let (wrapper, hosts, hidden) = (map.get("wrapper"), map.get("hosts"), map.get("hidden"));
    guard.wrapper = wrapper
        .into_iter()
        .flat_map(Field::items)
        .filter_map(Field::raw_text)
        .collect();
    for (key, paths) in [
        ("caches", &mut guard.caches),
        ("readable", &mut guard.readable),
        ("hidden", &mut guard.hidden),
    ] {
        *paths = map.items(key).into_iter().filter_map(place).collect();
    }
    let listed = hosts.filter(|hosts| !hosts.is_text() || hosts.text().as_deref() != Some("any"));
    if hosts.is_some() {
        guard.hosts = listed.map(|hosts| hosts.items().into_iter().filter_map(host).collect());
    }
    guard.sandbox = chosen.unwrap_or(guard.sandbox);
    if guard.sandbox == SandboxRequirement::Off {
        for field in ["wrapper", "caches", "readable", "hidden"]
            .into_iter()
            .filter_map(|key| map.get(key))
            .chain(listed)
        {
            field.report(
                Level::Warning,
                format!("`{}` has no effect without the sandbox", field.key),
            );
        }
        guard.hosts = None;
    } else if wrapper.is_some() {
        for field in listed.into_iter().chain(hidden) {
            field.error(format!(
                "bm cannot enforce `{}` through a `wrapper`; do that in the wrapper",
                field.key
            ));
        }
        if guard.hosts.take().is_some() && listed.is_none() {
            map.field.report(
                Level::Warning,
                "only the `wrapper` can limit the network; add `hosts: any` once it does",
            );
        }
    } else if guard.hosts.is_some() {
        if let Some(field) = map
            .get("sandbox")
            .filter(|_| chosen == Some(SandboxRequirement::Preferred))
        {
            field.error("limiting the network takes the sandbox; write `required`, or `hosts: any`");
        }
        guard.sandbox = SandboxRequirement::Required;
    }
}

fn place(field: Field) -> Option<String> {
    let path = field.text()?;
    if path.starts_with('/') || path.starts_with("~/") {
        Some(path)
    } else {
        field.expected("a path that starts with `/` or `~/`")
    }
}

fn host(field: Field) -> Option<Host> {
    Host::parse(&field.text()?)
        .or_else(|| field.expected("hosts such as `example.com`, `*.example.com` or `localhost:8080`"))
}

fn pattern(field: Field) -> Option<PathPattern> {
    parsed(field, PathPattern::parse)
}

fn parsed<T>(field: Field, parse: fn(&str) -> Result<T, String>) -> Option<T> {
    let text = field.text()?;
    parse(&text)
        .inspect_err(|why| field.error(format!("`{text}` is no pattern for `{}`: {why}", field.key)))
        .ok()
}

fn rule(field: Field) -> Option<Rule> {
    let mut map = field.map();
    let [tool, command, path] = ["tool", "command", "path"].map(|key| map.get(key));
    let (action, reason) = (map.required("action"), map.text("reason"));
    map.finish(Level::Error);
    if tool.or(command).or(path).is_none() {
        field.error("a rule needs a `tool`, a `command` or a `path`");
    }
    let tool = tool.and_then(|tool| tool.choice(&Tool::NAMED));
    if command.is_some() && tool.is_some_and(|tool| tool != Tool::Shell) {
        field.error("only the tool `shell` has a `command`, so this rule would never apply");
    }
    Some(Rule {
        tool,
        command: command.and_then(|command| parsed(command, CommandPattern::parse)),
        path: path.and_then(pattern),
        action: action?.choice(&ACTIONS)?,
        reason: reason.unwrap_or_else(|| format!("the rule on line {} of the manifest says so", field.line)),
    })
}
