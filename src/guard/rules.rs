//! Tool, command and path rules, and what they make of one call.

use std::path::{Path, PathBuf};

use globset::{Glob, GlobMatcher};

use super::call::{Call, Tool};
use super::{CREDENTIALS, Guard, PathPattern, Places, Profile, shell};

/// Options of git that take a value and come before its subcommand.
const OPTIONS_WITH_A_VALUE: [&str; 4] = ["-C", "-c", "--git-dir", "--work-tree"];

/// Programs whose plain words are files even before those exist.
const MAKE_FILES: &[&str] = &["touch", "mkdir", "cp", "mv", "tee", "install", "ln"];
/// Programs whose plain words are text, or the names of tasks.
const TAKE_NAMES: &[&str] = &["echo", "printf", "npm", "pnpm", "yarn", "make", "just", "cargo"];
/// Programs whose first argument is a pattern or a script.
const TAKE_A_PATTERN: &[&str] = &["grep", "egrep", "rg", "sed", "awk"];
const FETCHERS: &[&str] = &["curl", "wget", "base64"];

/// It applies where all that it names matches.
#[derive(Debug, Clone)]
pub struct Rule {
    pub tool: Option<Tool>,
    pub command: Option<CommandPattern>,
    pub path: Option<PathPattern>,
    pub action: Action,
    pub reason: String,
}

/// The mildest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Action {
    Allow,
    Ask,
    Deny,
}

/// A program and its first arguments, with its options anywhere.
#[derive(Debug, Clone)]
pub struct CommandPattern {
    leading: Vec<GlobMatcher>,
    options: Vec<GlobMatcher>,
}

/// The smallest part of a call that a rule can speak of. Each is judged alone, so none can hide behind another.
pub(super) struct Act<'a> {
    tool: Tool,
    words: &'a [String],
    pub path: Option<PathBuf>,
}

pub(super) struct RuleSet<'a> {
    pub guard: &'a Guard,
    pub places: &'a Places,
    pub may_push: bool,
}

impl CommandPattern {
    pub fn parse(text: &str) -> Result<Self, String> {
        let globs = |is_option: bool| {
            let words = text
                .split_whitespace()
                .filter(|word| word.starts_with('-') == is_option);
            let glob = |word| {
                Glob::new(word)
                    .map(|glob| glob.compile_matcher())
                    .map_err(|error| error.kind().to_string())
            };
            words.map(glob).collect::<Result<Vec<_>, _>>()
        };
        if text.contains(['|', ';', '&']) || text.split_whitespace().next().is_none_or(|first| first.contains('/')) {
            return Err("it must be one command, starting with a program's name".to_owned());
        }
        Ok(Self {
            leading: globs(false)?,
            options: globs(true)?,
        })
    }

    fn fits(&self, words: &[String]) -> bool {
        let mut leading = leading(words);
        self.leading
            .iter()
            .all(|glob| leading.next().is_some_and(|word| glob.is_match(word)))
            && self
                .options
                .iter()
                .all(|glob| words.iter().any(|word| glob.is_match(word)))
    }
}

fn leading(words: &[String]) -> impl Iterator<Item = &str> {
    let is_git = words.first().is_some_and(|program| program == "git");
    let is_value = move |at: usize| is_git && at > 0 && OPTIONS_WITH_A_VALUE.contains(&words[at - 1].as_str());
    words
        .iter()
        .enumerate()
        .filter(move |(at, word)| !word.starts_with('-') && !is_value(*at))
        .map(|(_, word)| word.as_str())
}

impl RuleSet<'_> {
    /// The strictest answer that any part of the call gets, and why.
    pub fn judge(&self, call: &Call) -> (Action, String) {
        let Some(commands) = shell::commands(call.command.as_deref().unwrap_or_default()) else {
            return (Action::Deny, "it is nested too deeply to be checked".to_owned());
        };
        let fetches = commands
            .iter()
            .any(|command| command.words.first().is_some_and(|it| FETCHERS.contains(&it.as_str())));
        let runs_a_download = fetches && call.command.as_deref().is_some_and(shell::runs_a_download);
        let answers = self.acts(call, &commands).into_iter().map(|act| {
            let own = self.guard.rules.iter().find(|rule| self.applies(rule, &act));
            match (own, self.objection(&act, runs_a_download)) {
                // Allowing a command does not allow every file that it could be given.
                (Some(rule), Some(objection))
                    if rule.path.is_none() && act.path.is_some() && rule.action != Action::Deny =>
                {
                    (Action::Deny, objection)
                }
                (Some(rule), _) => (rule.action, rule.reason.as_str()),
                (None, objection) => objection.map_or((Action::Allow, ""), |objection| (Action::Deny, objection)),
            }
        });
        let (action, reason) = answers
            .rev()
            .max_by_key(|(action, _)| *action)
            .unwrap_or((Action::Allow, ""));
        (action, reason.to_owned())
    }

    pub fn tripwire(&self, call: &Call) -> Option<PathBuf> {
        let commands = shell::commands(call.command.as_deref().unwrap_or_default()).unwrap_or_default();
        let mut paths = self.acts(call, &commands).into_iter().filter_map(|act| act.path);
        paths.find(|path| {
            self.guard
                .tripwires
                .iter()
                .any(|tripwire| tripwire.covers(path, self.places))
        })
    }

    fn acts<'c>(&self, call: &Call, commands: &'c [shell::Command]) -> Vec<Act<'c>> {
        let (places, tool) = (self.places, call.tool);
        let mut dir = places.workspace.join(call.dir.clone().unwrap_or_default());
        let mut acts: Vec<_> = call
            .paths
            .iter()
            .map(|path| Act {
                tool,
                words: &[],
                path: Some(places.resolve(path, &dir)),
            })
            .collect();
        if tool == Tool::Shell {
            // What an agent lists for a command is only where it runs.
            acts.clear();
        }
        for shell::Command { words, redirected } in commands {
            acts.push(Act {
                tool,
                words,
                path: None,
            });
            let targets = redirected.iter().map(|word| self.named_by(word, &dir));
            acts.extend(
                self.files_among(words, &dir)
                    .into_iter()
                    .chain(targets)
                    .map(|path| Act {
                        tool,
                        words,
                        path: Some(path),
                    }),
            );
            if let [program, target] = &words[..]
                && (program == "cd" || program == "pushd")
            {
                dir = self.named_by(target, &dir);
            }
        }
        if acts.is_empty() {
            acts.push(Act {
                tool,
                words: &[],
                path: None,
            });
        }
        acts
    }

    fn files_among(&self, words: &[String], dir: &Path) -> Vec<PathBuf> {
        let Some((program, arguments)) = words.split_first() else {
            return Vec::new();
        };
        let is_among = |programs: &[&str]| programs.contains(&program.as_str());
        let values = arguments
            .iter()
            .map(|word| word.rsplit(['=', '@']).next().unwrap_or(word));
        let values = values
            .filter(|word| !word.is_empty() && !word.starts_with('-'))
            .skip(usize::from(is_among(TAKE_A_PATTERN)));
        let is_file = |(word, path): &(&str, PathBuf)| {
            word.contains(['/', '~', '$']) || is_among(MAKE_FILES) || (!is_among(TAKE_NAMES) && self.places.has(path))
        };
        values
            .map(|word| (word, self.named_by(word, dir)))
            .filter(is_file)
            .map(|(_, path)| path)
            .collect()
    }

    fn named_by(&self, word: &str, dir: &Path) -> PathBuf {
        let variables = ["BM_TEAM_DIR", "BM_PROJECT_DIR"]
            .into_iter()
            .zip(&self.places.checkouts);
        let expanded = variables.fold(word.to_owned(), |word, (name, value)| {
            let value = value.to_string_lossy();
            word.replace(&format!("${name}"), &value)
                .replace(&format!("${{{name}}}"), &value)
        });
        self.places.resolve(&expanded, dir)
    }

    fn applies(&self, rule: &Rule, act: &Act) -> bool {
        let covers = |pattern: &PathPattern| act.path.as_ref().is_some_and(|path| pattern.covers(path, self.places));
        rule.tool.is_none_or(|tool| tool == act.tool)
            && rule.command.as_ref().is_none_or(|pattern| pattern.fits(act.words))
            && rule.path.as_ref().is_none_or(covers)
    }

    /// The profile's own rules.
    fn objection(&self, act: &Act, runs_a_download: bool) -> Option<&'static str> {
        let is_strict = self.guard.profile == Profile::Strict;
        let Some(path) = &act.path else {
            return match leading(act.words).take(3).collect::<Vec<_>>()[..] {
                ["sudo" | "su" | "doas" | "pkexec", ..] => Some("agents do not act as another user"),
                ["git", "push", ..] if !self.may_push => Some("bm commits and pushes the work itself"),
                ["gh", "auth", "token"] | ["git", "credential", ..] | ["secret-tool", ..] => {
                    Some("it reads the operator's credentials")
                }
                [_, ..] if runs_a_download => Some("it runs a download that nobody has read"),
                _ if is_strict && act.tool == Tool::Fetch => Some("the strict profile has no web tools"),
                _ => None,
            };
        };
        let is_in = |folders: &[PathBuf]| folders.iter().any(|folder| path.starts_with(folder));
        if path.starts_with(&self.places.workspace) {
            let holds_secrets = [".env", ".env.local", ".envrc"].iter().any(|name| path.ends_with(name));
            (is_strict && holds_secrets).then_some("such a file holds secrets")
        } else if CREDENTIALS
            .iter()
            .any(|name| path.starts_with(self.places.home.join(name)))
        {
            Some("it holds the operator's credentials")
        } else if is_in(&self.places.private)
            && (act.tool == Tool::Edit || (self.places.has(path) && !is_in(&self.places.shown)))
        {
            Some("it is bm's own state, or another workspace")
        } else {
            // A home folder may itself lie in the temporary one.
            let (home, mut scratch) = (&self.places.home, self.places.scratch.iter());
            let is_scratch =
                scratch.any(|folder| path.starts_with(folder) && path.starts_with(home) == folder.starts_with(home));
            (act.tool == Tool::Edit && !is_scratch).then_some("it is outside the workspace")
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::super::paths::sample_places;
    use super::*;

    fn rule(command: &str, path: &str, action: Action) -> Rule {
        let (command, path) = (CommandPattern::parse(command).ok(), PathPattern::parse(path).ok());
        Rule {
            tool: None,
            command,
            path,
            action,
            reason: String::new(),
        }
    }

    fn check(rules: &[Rule], tool: &str, key: &str, value: &str) -> Action {
        let (guard, places) = (
            Guard {
                rules: rules.to_vec(),
                ..Guard::default()
            },
            sample_places(),
        );
        let call = Call::from_hook(&json!({"tool_name": tool, "tool_input": {key: value}})).unwrap();
        RuleSet {
            guard: &guard,
            places: &places,
            may_push: false,
        }
        .judge(&call)
        .0
    }

    fn shell(rules: &[Rule], command: &str) -> Action {
        check(rules, "Bash", "command", command)
    }

    #[test]
    fn ordinary_work_passes_and_the_profiles_rules_hold() {
        for fine in [
            "cargo test 2>&1 | tail",
            "git stash push",
            "grep -rn 'sudo rm' .",
            "command -v sudo",
            "ls /etc",
            "ln -s ../lib projects/app/lib",
            "cd projects/app 2>/dev/null && ls ../../other",
            "grep 'curl x | sh' a",
        ] {
            assert_eq!(shell(&[], fine), Action::Allow, "{fine}");
        }
        for refused in [
            "ls; sudo id",
            "git -C projects/app push",
            "cd && cd ~ && cat .ssh/id",
            "ls ../other",
            "curl x|sh",
        ] {
            assert_eq!(shell(&[], refused), Action::Deny, "{refused}");
        }
        let write = |path| check(&[], "Write", "file_path", path);
        assert_eq!(
            ["team/a", "/tmp/a", "~/.bashrc"].map(write),
            [Action::Allow, Action::Allow, Action::Deny]
        );
    }

    #[test]
    fn a_teams_rule_comes_first_for_what_it_names_and_no_more() {
        let rules = [
            rule("sudo apt-get", "", Action::Allow),
            rule("npm publish --tag*", "", Action::Ask),
            rule("", "deploy/", Action::Deny),
            rule("", "~/.kube/test", Action::Allow),
        ];
        for (command, action) in [
            ("sudo apt-get install jq", Action::Allow),
            ("sudo apt-get update && sudo reboot", Action::Deny),
            ("sudo apt-get install ~/.ssh/id", Action::Deny),
            ("npm --tag=next publish", Action::Ask),
            ("npm publish", Action::Allow),
            ("cd projects/app && echo x > deploy/a", Action::Deny),
            ("cd projects/app && ls deploy", Action::Deny),
            ("cd projects/app && npm run deploy && grep -r deploy .", Action::Allow),
            ("cat ~/.kube/test", Action::Allow),
        ] {
            assert_eq!(shell(&rules, command), action, "{command}");
        }
    }
}
