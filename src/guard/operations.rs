//! Splits a tool call into operations, which are the smallest parts that a rule can match.
//!
//! `cat a/b > c; ls` has four operations: running `cat`, using `a/b`, using `c` and running `ls`. Each is checked
//! alone, so that a forbidden operation cannot hide behind an allowed operation.

use std::path::{Path, PathBuf};

use super::call::{Call, Tool};
use super::{GuardPaths, shell};

/// Programs whose arguments name files that need not exist yet.
const PROGRAMS_THAT_CREATE_FILES: &[&str] = &["touch", "mkdir", "cp", "mv", "tee", "install", "ln"];
/// Programs whose arguments are text or the names of tasks. `npm run deploy` does not use a folder `deploy`.
const PROGRAMS_THAT_TAKE_NAMES: &[&str] = &["echo", "printf", "npm", "pnpm", "yarn", "make", "just", "cargo"];
/// Programs whose first argument is a pattern or a script.
const PROGRAMS_THAT_TAKE_A_PATTERN: &[&str] = &["grep", "egrep", "rg", "sed", "awk"];
/// The variables that hold the paths of the checkouts, in the order of the checkouts.
const CHECKOUT_VARIABLES: [&str; 2] = ["BM_TEAM_DIR", "BM_PROJECT_DIR"];

/// The running of one command, or the use of one path.
pub(super) struct Operation<'a> {
    pub tool: Tool,
    /// The program and arguments of the command. Empty if the operation is not part of a command.
    pub words: &'a [String],
    /// The absolute path that is used. `None` for the operation of running the command or tool itself.
    pub path: Option<PathBuf>,
}

/// Returns the operations of a call, of which there is at least one. `commands` are those of the call's script.
pub(super) fn split<'a>(call: &Call, commands: &'a [shell::Command], places: &GuardPaths) -> Vec<Operation<'a>> {
    let tool = call.tool;
    let mut dir = call.working_dir(places);
    let mut operations = Vec::new();

    // The paths that an agent lists for a shell call only say where the command runs.
    if tool != Tool::Shell {
        for path in &call.paths {
            operations.push(Operation {
                tool,
                words: &[],
                path: Some(places.resolve(path, &dir)),
            });
        }
    }

    for command in commands {
        let words = &command.words;
        operations.push(Operation {
            tool,
            words,
            path: None,
        });

        let mut paths = path_arguments(words, &dir, places);
        for target in &command.redirections {
            paths.push(resolve_word(target, &dir, places));
        }
        for path in paths {
            operations.push(Operation {
                tool,
                words,
                path: Some(path),
            });
        }

        if let [program, target] = &words[..]
            && (program == "cd" || program == "pushd")
        {
            dir = resolve_word(target, &dir, places);
        }
    }

    // A rule that names only a tool still needs an operation to match.
    if operations.is_empty() {
        operations.push(Operation {
            tool,
            words: &[],
            path: None,
        });
    }
    operations
}

/// Guesses which of a command's arguments name files, and returns their absolute paths.
fn path_arguments(words: &[String], dir: &Path, places: &GuardPaths) -> Vec<PathBuf> {
    let Some((program, arguments)) = words.split_first() else {
        return Vec::new();
    };
    let creates_files = PROGRAMS_THAT_CREATE_FILES.contains(&program.as_str());
    let takes_names = PROGRAMS_THAT_TAKE_NAMES.contains(&program.as_str());
    let takes_a_pattern = PROGRAMS_THAT_TAKE_A_PATTERN.contains(&program.as_str());

    let values = arguments
        .iter()
        .map(|argument| argument_value(argument))
        .filter(|value| !value.is_empty() && !value.starts_with('-'));
    let values_to_skip = if takes_a_pattern { 1 } else { 0 };

    let mut paths = Vec::new();
    for value in values.skip(values_to_skip) {
        let path = resolve_word(value, dir, places);
        let looks_like_a_path = value.contains(['/', '~', '$']);
        if looks_like_a_path || creates_files || (!takes_names && places.may_exist(&path)) {
            paths.push(path);
        }
    }
    paths
}

/// Returns the part of an argument that could be a path, as in `--file=path` and `curl -d @path`.
fn argument_value(argument: &str) -> &str {
    argument.rsplit(['=', '@']).next().unwrap_or(argument)
}

/// Returns the absolute path that a shell word names, after expanding the variables that `bm` itself sets.
fn resolve_word(word: &str, dir: &Path, places: &GuardPaths) -> PathBuf {
    let mut expanded = word.to_owned();
    for (variable, checkout) in CHECKOUT_VARIABLES.into_iter().zip(&places.checkouts) {
        let checkout = checkout.to_string_lossy();
        expanded = expanded.replace(&format!("${variable}"), &checkout);
        expanded = expanded.replace(&format!("${{{variable}}}"), &checkout);
    }
    places.resolve(&expanded, dir)
}
