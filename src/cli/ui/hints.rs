//! Adds `-t TEAM` to the `bm` commands that output suggests, where they would otherwise act on another team.

use std::sync::OnceLock;

use clap::CommandFactory;
use clap::error::ErrorKind;

use crate::cli::Cli;
use crate::util::text::shell_word;

/// Unset for as long as a suggested command needs no flag.
static TEAM: OnceLock<String> = OnceLock::new();

/// From now on, suggested commands name this team.
pub fn set_team(team: &str) {
    let _ = TEAM.set(shell_word(team));
}

/// `text`, with the flag in each command that stands between backticks.
pub fn add_team_to_text(text: &str) -> String {
    if TEAM.get().is_some() {
        rewrite_commands(text, &add_team_to_command)
    } else {
        text.to_owned()
    }
}

/// One command line, with the flag if it needs one.
pub fn add_team_to_command(line: &str) -> String {
    TEAM.get()
        .and_then(|team| add_to_command(line, team))
        .unwrap_or_else(|| line.to_owned())
}

fn rewrite_commands(text: &str, rewrite: &dyn Fn(&str) -> String) -> String {
    let mut is_in_code_block = false;
    let mut lines = Vec::new();
    for line in text.split('\n') {
        let start = line.trim_start();
        if start.starts_with("```") {
            is_in_code_block = !is_in_code_block;
        }
        let is_quoted = is_in_code_block || start.starts_with("> ") || start.starts_with("| ");
        lines.push(if is_quoted {
            line.to_owned()
        } else {
            rewrite_in_line(line, rewrite)
        });
    }
    lines.join("\n")
}

fn rewrite_in_line(line: &str, rewrite: &dyn Fn(&str) -> String) -> String {
    let mut done = String::new();
    let mut rest = line;
    while let Some(start) = rest.find("`bm ") {
        let (before, from_command) = rest.split_at(start + 1);
        let Some(end) = from_command.find('`') else { break };
        let (command, after) = from_command.split_at(end);
        done.push_str(before);
        done.push_str(&rewrite(command));
        rest = after;
    }
    done + rest
}

/// `None` if the command takes no team, or names one already.
fn add_to_command(line: &str, team: &str) -> Option<String> {
    let words: Vec<_> = line.split(' ').collect();
    if words
        .iter()
        .any(|word| matches!(*word, "-t" | "--team") || word.starts_with("--team="))
    {
        return None;
    }
    let mut cli = Cli::command();
    cli.build();
    let mut subcommand = &cli;
    for word in &words[1..] {
        let Some(inner) = subcommand.find_subcommand(word) else {
            break;
        };
        subcommand = inner;
    }
    // Without `-t`, Minty speaks of no team rather than of the default one.
    if subcommand.get_name() == "minty" || !subcommand.get_arguments().any(|arg| arg.get_id() == "team") {
        return None;
    }
    let flagged = [&words[..], &["-t", team]].concat();
    // A folder may stand in for the team, as in `bm check DIR`.
    if cli
        .try_get_matches_from(&flagged)
        .is_err_and(|error| error.kind() == ErrorKind::ArgumentConflict)
    {
        return None;
    }
    Some(flagged.join(" "))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add_to_text(text: &str, team: &str) -> String {
        rewrite_commands(text, &|line| {
            add_to_command(line, team).unwrap_or_else(|| line.to_owned())
        })
    }

    #[test]
    fn a_suggested_command_gets_the_flag() {
        for (text, expected) in [
            ("Run `bm stop`, then `bm up`.", "Run `bm stop -t b`, then `bm up -t b`."),
            ("`bm issue move 3 <status>`", "`bm issue move 3 <status> -t b`"),
            ("`bm budget issue 3 40`", "`bm budget issue 3 40 -t b`"),
            ("`bm check`", "`bm check -t b`"),
        ] {
            assert_eq!(add_to_text(text, "b"), expected);
        }
    }

    #[test]
    fn other_text_stays_as_it_is() {
        for text in [
            "`bm init` or `bm teams list` or `bm minty`",
            "`bm status -t a`",
            "`bm check ./profile`",
            "`/bm retry` or `bm retry`",
            "`bm status",
            "> `bm status`",
            "```\n`bm status`\n```",
        ] {
            assert_eq!(add_to_text(text, "b"), text);
        }
    }
}
