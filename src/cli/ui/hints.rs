//! Adds `-t TEAM` to the `bm` commands that output suggests, where they would otherwise act on another team.

use std::sync::OnceLock;

use clap::error::ErrorKind;
use clap::{Command, CommandFactory};

use crate::cli::Cli;
use crate::util::text::shell_word;

/// The team's name, quoted for a shell. It stays unset if suggested commands need no flag.
static TEAM: OnceLock<String> = OnceLock::new();

/// Makes suggested commands name this team from now on. Only the first call has an effect.
pub fn set_team(team: &str) {
    TEAM.get_or_init(|| shell_word(team));
}

/// Returns `text`, with the flag added to each command between backticks that needs it.
pub fn add_team_to_text(text: &str) -> String {
    match TEAM.get() {
        Some(team) => rewrite_text(text, team),
        None => text.to_owned(),
    }
}

/// Returns one command line, with the flag added if the command needs it.
pub fn add_team_to_command(command_line: &str) -> String {
    match TEAM.get() {
        Some(team) => rewrite_command(command_line, team),
        None => command_line.to_owned(),
    }
}

/// Rewrites each line, except for code blocks and quotations. Those hold text that someone else wrote.
fn rewrite_text(text: &str, team: &str) -> String {
    let mut is_in_code_block = false;
    let mut lines = Vec::new();
    for line in text.split('\n') {
        let trimmed = line.trim_start();
        if trimmed.starts_with("```") {
            is_in_code_block = !is_in_code_block;
        }

        let is_quotation = trimmed.starts_with("> ") || trimmed.starts_with("| ");
        if is_in_code_block || is_quotation {
            lines.push(line.to_owned());
        } else {
            lines.push(rewrite_line(line, team));
        }
    }
    lines.join("\n")
}

fn rewrite_line(line: &str, team: &str) -> String {
    let mut rewritten = String::new();
    let mut rest = line;
    while let Some(opening_backtick) = rest.find("`bm ") {
        let (before, from_command) = rest.split_at(opening_backtick + 1);
        let Some(closing_backtick) = from_command.find('`') else {
            break;
        };
        let (command_line, after) = from_command.split_at(closing_backtick);

        rewritten.push_str(before);
        rewritten.push_str(&rewrite_command(command_line, team));
        rest = after;
    }
    rewritten + rest
}

/// Appends the flag, unless the command takes no team or already names a team.
fn rewrite_command(command_line: &str, team: &str) -> String {
    let mut words: Vec<_> = command_line.split(' ').collect();
    if words.iter().any(|word| is_team_flag(word)) {
        return command_line.to_owned();
    }

    let mut program = Cli::command();
    program.build();
    if !acts_on_default_team(find_subcommand(&program, &words[1..])) {
        return command_line.to_owned();
    }

    // A folder may take the team's place, as in `bm check DIR`. Other errors are expected, from placeholders.
    words.extend(["-t", team]);
    match program.try_get_matches_from(&words) {
        Err(error) if error.kind() == ErrorKind::ArgumentConflict => command_line.to_owned(),
        _ => words.join(" "),
    }
}

fn is_team_flag(word: &str) -> bool {
    matches!(word, "-t" | "--team") || word.starts_with("--team=")
}

/// Returns the innermost subcommand that the first words name.
fn find_subcommand<'a>(program: &'a Command, words: &[&str]) -> &'a Command {
    let mut command = program;
    for word in words {
        match command.find_subcommand(word) {
            Some(subcommand) => command = subcommand,
            None => break,
        }
    }
    command
}

/// Returns true if the command falls back on the default team when it has no `-t`.
fn acts_on_default_team(command: &Command) -> bool {
    // Without `-t`, Minty talks about no team at all.
    if command.get_name() == "minty" {
        return false;
    }
    command.get_arguments().any(|arg| arg.get_id() == "team")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_suggested_command_gets_the_team_flag() {
        for (text, expected) in [
            ("Run `bm stop`, then `bm up`.", "Run `bm stop -t b`, then `bm up -t b`."),
            ("`bm issue move 3 <status>`", "`bm issue move 3 <status> -t b`"),
            ("`bm budget issue 3 40`", "`bm budget issue 3 40 -t b`"),
            ("`bm check`", "`bm check -t b`"),
        ] {
            assert_eq!(rewrite_text(text, "b"), expected);
        }
    }

    #[test]
    fn a_command_that_needs_no_team_flag_is_unchanged() {
        for text in [
            "`bm init` or `bm teams list` or `bm minty`",
            "`bm status -t a`",
            "`bm check ./profile`",
        ] {
            assert_eq!(rewrite_text(text, "b"), text);
        }
    }

    #[test]
    fn text_that_is_not_a_bm_command_is_unchanged() {
        for text in ["`/bm retry` or `bm retry`", "`bm status"] {
            assert_eq!(rewrite_text(text, "b"), text);
        }
    }

    #[test]
    fn a_command_in_a_quotation_or_code_block_is_unchanged() {
        for text in ["> `bm status`", "```\n`bm status`\n```"] {
            assert_eq!(rewrite_text(text, "b"), text);
        }
    }
}
