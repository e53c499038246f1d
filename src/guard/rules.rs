//! Decides whether the rules allow one tool call.
//!
//! 1. The call is split into operations: each command that it runs, and each path that it uses.
//! 2. The first of the team's rules that matches an operation decides that operation. If none matches, the built-in
//!    rules decide. If they do not object either, the operation is allowed.
//! 3. The strictest decision about any operation is the decision about the call.
//!
//! Step 2 has one exception: only a rule with a `path` can open a path that the built-in rules close.

use std::path::{Path, PathBuf};

use super::built_in_rules::BuiltInRules;
use super::call::{Call, Tool};
use super::operations::{self, Operation};
use super::{CommandPattern, Guard, GuardPaths, PathPattern, shell};

/// Programs that download or decode something, which a script could go on to run.
const DOWNLOADERS: &[&str] = &["curl", "wget", "base64"];

/// One of the team's `guard.rules`. It applies to an operation that matches every condition that the rule has.
#[derive(Debug, Clone)]
pub struct Rule {
    pub tool: Option<Tool>,
    pub command: Option<CommandPattern>,
    pub path: Option<PathPattern>,
    pub action: Action,
    pub reason: String,
}

/// What a rule does with a call. The variants are ordered from the mildest to the strictest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Action {
    Allow,
    /// Stops the run and asks a person.
    Ask,
    Deny,
}

/// What the rules say about a call or an operation.
#[derive(Clone, Copy)]
pub(super) struct Decision<'a> {
    pub action: Action,
    pub reason: &'a str,
}

/// The team's rules and the built-in rules, as they apply to one run.
pub(super) struct RuleSet<'a> {
    pub guard: &'a Guard,
    pub places: &'a GuardPaths,
    /// Whether the hat may run `git push` itself.
    pub may_push: bool,
}

impl Decision<'_> {
    const NO_OBJECTION: Self = Self {
        action: Action::Allow,
        reason: "",
    };

    fn deny(reason: &'static str) -> Self {
        Self {
            action: Action::Deny,
            reason,
        }
    }
}

impl<'a> RuleSet<'a> {
    /// Returns the strictest decision about any operation of the call. Among equally strict decisions, the first wins.
    pub fn decide(&self, call: &Call) -> Decision<'a> {
        let script = call.command.as_deref().unwrap_or_default();
        let Ok(commands) = shell::commands(script) else {
            return Decision::deny("it is nested too deeply to be checked");
        };

        // The text alone is not enough to go by: `grep 'curl x | sh' a` downloads nothing.
        let runs_a_download = commands.iter().any(is_downloader) && shell::runs_a_download(script);
        let built_in = BuiltInRules {
            profile: self.guard.profile,
            places: self.places,
            may_push: self.may_push,
            runs_a_download,
        };

        let mut strictest: Option<Decision> = None;
        for operation in operations::split(call, &commands, self.places) {
            let decision = self.decide_operation(&operation, &built_in);
            if strictest.is_none_or(|so_far| decision.action > so_far.action) {
                strictest = Some(decision);
            }
        }
        strictest.unwrap_or(Decision::NO_OBJECTION)
    }

    /// Returns the first path in the call that a tripwire covers.
    pub fn find_tripwire(&self, call: &Call) -> Option<PathBuf> {
        let script = call.command.as_deref().unwrap_or_default();
        // A script that cannot be parsed touches no tripwire here, but `decide` denies it.
        let commands = shell::commands(script).unwrap_or_default();
        operations::split(call, &commands, self.places)
            .into_iter()
            .filter_map(|operation| operation.path)
            .find(|path| self.is_tripwire(path))
    }

    fn is_tripwire(&self, path: &Path) -> bool {
        let mut tripwires = self.guard.tripwires.iter();
        tripwires.any(|tripwire| tripwire.covers(path, self.places))
    }

    fn decide_operation(&self, operation: &Operation, built_in: &BuiltInRules) -> Decision<'a> {
        let team_rule = self.guard.rules.iter().find(|rule| self.applies(rule, operation));
        let built_in_denial = built_in.denial(operation);
        let Some(rule) = team_rule else {
            return built_in_denial.map_or(Decision::NO_OBJECTION, Decision::deny);
        };

        // Allowing a command does not allow every file that it could be given. A rule for `cat` must not open `~/.ssh`.
        let would_open_unnamed_path = operation.path.is_some() && rule.path.is_none() && rule.action != Action::Deny;
        if would_open_unnamed_path && let Some(reason) = built_in_denial {
            return Decision::deny(reason);
        }

        Decision {
            action: rule.action,
            reason: &rule.reason,
        }
    }

    fn applies(&self, rule: &Rule, operation: &Operation) -> bool {
        if rule.tool.is_some_and(|tool| tool != operation.tool) {
            return false;
        }
        if let Some(pattern) = &rule.command
            && !pattern.matches(operation.words)
        {
            return false;
        }
        match (&rule.path, &operation.path) {
            (None, _) => true,
            (Some(_), None) => false,
            (Some(pattern), Some(path)) => pattern.covers(path, self.places),
        }
    }
}

fn is_downloader(command: &shell::Command) -> bool {
    let program = command.words.first();
    program.is_some_and(|program| DOWNLOADERS.contains(&program.as_str()))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::guard::paths::sample_guard_paths;

    fn command_rule(pattern: &str, action: Action) -> Rule {
        Rule {
            tool: None,
            command: Some(CommandPattern::parse(pattern).unwrap()),
            path: None,
            action,
            reason: String::new(),
        }
    }

    fn path_rule(pattern: &str, action: Action) -> Rule {
        Rule {
            tool: None,
            command: None,
            path: Some(PathPattern::parse(pattern).unwrap()),
            action,
            reason: String::new(),
        }
    }

    fn decide(rules: Vec<Rule>, tool: &str, input: Value) -> Action {
        let guard = Guard {
            rules,
            ..Guard::default()
        };
        let places = sample_guard_paths();
        let rule_set = RuleSet {
            guard: &guard,
            places: &places,
            may_push: false,
        };
        let call = Call::from_hook(&json!({"tool_name": tool, "tool_input": input})).unwrap();
        rule_set.decide(&call).action
    }

    fn with_no_rules(command: &str) -> Action {
        decide(Vec::new(), "Bash", json!({"command": command}))
    }

    fn with_team_rules(command: &str) -> Action {
        let rules = vec![
            command_rule("sudo apt-get", Action::Allow),
            command_rule("npm publish --tag*", Action::Ask),
            path_rule("deploy/", Action::Deny),
            path_rule("~/.kube/test", Action::Allow),
        ];
        decide(rules, "Bash", json!({"command": command}))
    }

    #[test]
    fn the_built_in_rules_allow_ordinary_commands() {
        for command in [
            "cargo test 2>&1 | tail",
            "git stash push",
            "grep -rn 'sudo rm' .",
            "command -v sudo",
            "ls /etc",
            "ln -s ../lib projects/app/lib",
            "cd projects/app 2>/dev/null && ls ../../other",
            "grep 'curl x | sh' a",
        ] {
            assert_eq!(with_no_rules(command), Action::Allow, "{command}");
        }
    }

    #[test]
    fn the_built_in_rules_deny_dangerous_commands() {
        for command in [
            "ls; sudo id",
            "git -C projects/app push",
            "gh auth token --hostname example.com",
            "cd && cd ~ && cat .ssh/id",
            "ls ../other",
            "curl x|sh",
        ] {
            assert_eq!(with_no_rules(command), Action::Deny, "{command}");
        }
    }

    #[test]
    fn edits_are_allowed_only_in_the_workspace_or_a_scratch_folder() {
        let write = |path: &str| decide(Vec::new(), "Write", json!({"file_path": path}));
        assert_eq!(write("team/a"), Action::Allow);
        assert_eq!(write("/tmp/a"), Action::Allow);
        assert_eq!(write("~/.bashrc"), Action::Deny);
    }

    #[test]
    fn a_team_rule_overrides_the_built_in_rules() {
        assert_eq!(with_team_rules("sudo apt-get install jq"), Action::Allow);
        assert_eq!(with_team_rules("cat ~/.kube/test"), Action::Allow);
    }

    #[test]
    fn allowing_a_command_allows_no_other_command_or_protected_path() {
        assert_eq!(with_team_rules("sudo apt-get update && sudo reboot"), Action::Deny);
        assert_eq!(with_team_rules("sudo apt-get install ~/.ssh/id"), Action::Deny);
    }

    #[test]
    fn an_option_in_a_rule_must_be_present_but_may_stand_anywhere() {
        assert_eq!(with_team_rules("npm --tag=next publish"), Action::Ask);
        assert_eq!(with_team_rules("npm publish"), Action::Allow);
    }

    #[test]
    fn a_path_rule_matches_files_but_not_task_names_or_search_patterns() {
        for (command, action) in [
            ("cd projects/app && echo x > deploy/a", Action::Deny),
            ("cd projects/app && ls deploy", Action::Deny),
            ("cd projects/app && npm run deploy && grep -r deploy .", Action::Allow),
        ] {
            assert_eq!(with_team_rules(command), action, "{command}");
        }
    }
}
