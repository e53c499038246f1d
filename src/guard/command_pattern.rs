//! The `command` of a rule: a pattern for a program, its first arguments and its options.

use globset::{Glob, GlobMatcher};

/// The options of git that come before its subcommand and take a value, as in `git -C app push`.
const GIT_OPTIONS_WITH_A_VALUE: [&str; 4] = ["-C", "-c", "--git-dir", "--work-tree"];

/// A pattern such as `npm publish --tag*`. Each word is a glob.
#[derive(Debug, Clone)]
pub struct CommandPattern {
    /// The program and its first arguments, which must match in this order.
    positional: Vec<GlobMatcher>,
    /// The words that start with `-`, which may match anywhere in the command.
    options: Vec<GlobMatcher>,
}

impl CommandPattern {
    /// Parses a pattern. The error says what is wrong with it.
    pub fn parse(text: &str) -> Result<Self, String> {
        // A pattern is compared with one command at a time, whose program has lost its folder. So a pattern with an
        // operator, or with a program's path, could never match.
        let has_operator = text.contains(['|', ';', '&']);
        let program = text.split_whitespace().next();
        if has_operator || program.is_none_or(|program| program.contains('/')) {
            return Err("it must be one command, starting with a program's name".to_owned());
        }

        let (options, positional): (Vec<_>, Vec<_>) = text.split_whitespace().partition(|word| is_option(word));
        Ok(Self {
            positional: compile_globs(&positional)?,
            options: compile_globs(&options)?,
        })
    }

    /// Returns whether a command matches. The command may have more arguments and options than the pattern.
    pub(super) fn matches(&self, words: &[String]) -> bool {
        let positional = positional_words(words);
        if positional.len() < self.positional.len() {
            return false;
        }

        let mut pairs = self.positional.iter().zip(positional);
        let has_option = |option: &GlobMatcher| words.iter().any(|word| option.is_match(word));
        pairs.all(|(glob, word)| glob.is_match(word)) && self.options.iter().all(has_option)
    }
}

/// Returns a command's program and arguments, without its options.
///
/// An option's value is left out too where it is known to be one, which is only for git.
pub(super) fn positional_words(words: &[String]) -> Vec<&str> {
    let is_git = words.first().is_some_and(|program| program == "git");
    let mut positional = Vec::new();
    let mut previous = "";
    for word in words {
        let is_option_value = is_git && GIT_OPTIONS_WITH_A_VALUE.contains(&previous);
        if !is_option(word) && !is_option_value {
            positional.push(word.as_str());
        }
        previous = word;
    }
    positional
}

fn is_option(word: &str) -> bool {
    word.starts_with('-')
}

fn compile_globs(words: &[&str]) -> Result<Vec<GlobMatcher>, String> {
    let mut matchers = Vec::new();
    for word in words {
        let glob = Glob::new(word).map_err(|error| error.kind().to_string())?;
        matchers.push(glob.compile_matcher());
    }
    Ok(matchers)
}
