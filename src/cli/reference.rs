//! Writes the command reference as markdown, from the definitions that also give `--help`.

use std::fmt::Write;

use clap::{Arg, ArgAction, Command};

use super::help::GROUPS;
use crate::util::text::{code_list, one_line};

const INTRODUCTION: &str = "# Commands

This page is made from the programs' own help by `cargo run -- man --markdown > docs/commands.md`.

These flags are not repeated in the table of each command:

| Flag | Where | Meaning |
|---|---|---|
| `-h, --help` | Every command | Print the command's help |
| `--debug` | Every `bm` command | Log each step, git command and request to stderr, as `BM_LOG=debug` does |
| `-t, --team TEAM` | Where the usage shows it | Act on this team, instead of the default team or the current folder's team |
| `--json` | Where the usage shows it | Print [JSON](reference/files.md#output) |
";

/// The heading for the commands of `bm-agent` in the index.
const AGENT_HEADING: &str = "For agents and scripts";

/// The page, whose index comes before all of its sections.
#[derive(Default)]
struct Page {
    index: String,
    sections: String,
}

/// Returns the whole of `docs/commands.md`.
pub fn markdown(bm: Command, bm_agent: Command) -> String {
    let bm = build(bm);
    let bm_agent = build(bm_agent);

    let mut page = Page::default();
    for group in &GROUPS {
        page.add_group(group.heading, &bm, group.commands_of(&bm));
    }
    page.add_group(AGENT_HEADING, &bm_agent, visible_subcommands(&bm_agent));
    format!("{INTRODUCTION}{}{}", page.index, page.sections)
}

/// Has clap fill in the value names and other details that it derives.
fn build(program: Command) -> Command {
    let mut program = program.disable_help_subcommand(true);
    program.build();
    program
}

impl Page {
    fn add_group<'a>(&mut self, heading: &str, program: &Command, commands: impl Iterator<Item = &'a Command>) {
        let _ = write!(self.index, "\n| {heading} | Purpose |\n|---|---|\n");
        for command in commands {
            let name = format!("{} {}", program.get_name(), command.get_name());
            let anchor = name.replace(' ', "-");
            let _ = writeln!(
                self.index,
                "| [`{name}`](#{anchor}) | {} |",
                escape_cell(&about(command))
            );
            write_section(&mut self.sections, command, &name, "##");
        }
    }
}

fn visible_subcommands(command: &Command) -> impl Iterator<Item = &Command> {
    command.get_subcommands().filter(|command| !command.is_hide_set())
}

fn about(command: &Command) -> String {
    command.get_about().map(ToString::to_string).unwrap_or_default()
}

/// Writes a command's description, usage and arguments, followed by a section for each of its subcommands.
fn write_section(page: &mut String, command: &Command, name: &str, heading_mark: &str) {
    let _ = writeln!(page, "\n{heading_mark} {name}");

    let description = match command.get_long_about() {
        Some(long_about) => long_about.to_string(),
        None => about(command),
    };
    for paragraph in description.split("\n\n") {
        let _ = writeln!(page, "\n{}.", escape_markdown(paragraph).trim_end_matches('.'));
    }

    let args: Vec<_> = command
        .get_arguments()
        .filter(|arg| !arg.is_hide_set() && !is_on_every_command(arg))
        .collect();
    if !command.is_subcommand_required_set() {
        let mut block = usage(name, &args);
        for alias in command.get_visible_aliases() {
            let _ = write!(block, "    # or {alias}");
        }
        if let Some(notes) = command.get_after_help() {
            let _ = write!(block, "\n\n{notes}");
        }
        let _ = writeln!(page, "\n```text\n{block}\n```");
    }

    let own_args: Vec<_> = args.iter().filter(|arg| !is_shared(arg)).collect();
    if !own_args.is_empty() {
        page.push_str("\n| Argument | Meaning |\n|---|---|\n");
    }
    for arg in own_args {
        let _ = writeln!(page, "| {} | {} |", spellings(arg), meaning(arg));
    }

    for subcommand in visible_subcommands(command) {
        write_section(page, subcommand, &format!("{name} {}", subcommand.get_name()), "###");
    }
}

/// Returns true for a flag that only the introduction mentions.
fn is_on_every_command(arg: &Arg) -> bool {
    matches!(arg.get_long(), Some("help" | "debug"))
}

/// Returns true for a flag that the introduction explains, and that a command's usage shows.
fn is_shared(arg: &Arg) -> bool {
    matches!(arg.get_long(), Some("team" | "json"))
}

/// Returns a line such as `bm logs [MEMBER...] [OPTIONS] [--json] [-t TEAM]`.
fn usage(name: &str, args: &[&Arg]) -> String {
    let is_spelled_out = |arg: &Arg| arg.is_positional() || arg.is_required_set();

    let mut words = vec![name.to_owned()];
    words.extend(args.iter().filter(|arg| is_spelled_out(arg)).map(|arg| usage_word(arg)));
    if args.iter().any(|arg| !is_spelled_out(arg) && !is_shared(arg)) {
        words.push("[OPTIONS]".to_owned());
    }
    words.extend(args.iter().filter(|arg| is_shared(arg)).map(|arg| usage_word(arg)));
    words.join(" ")
}

fn usage_word(arg: &Arg) -> String {
    let flag = match arg.get_short() {
        Some(short) => Some(format!("-{short}")),
        None => arg.get_long().map(|long| format!("--{long}")),
    };
    let parts: Vec<_> = flag.into_iter().chain(placeholder(arg)).collect();
    let word = parts.join(" ");
    if arg.is_required_set() {
        word
    } else {
        format!("[{word}]")
    }
}

/// Returns what stands for the argument's value, such as `FILE`, `[FILE]` or `MEMBER...`.
fn placeholder(arg: &Arg) -> Option<String> {
    if !arg.get_action().takes_values() {
        return None;
    }
    let name = arg.get_value_names()?.first()?;
    let may_be_left_out = arg.get_num_args().is_some_and(|range| range.min_values() == 0);
    if arg.is_positional() && matches!(arg.get_action(), ArgAction::Append) {
        Some(format!("{name}..."))
    } else if !arg.is_positional() && may_be_left_out {
        Some(format!("[{name}]"))
    } else {
        Some(name.to_string())
    }
}

/// Returns every way to write the argument, as the first cell of its row.
fn spellings(arg: &Arg) -> String {
    let shorts = arg.get_short_and_visible_aliases().unwrap_or_default();
    let longs = arg.get_long_and_visible_aliases().unwrap_or_default();
    let mut flags: Vec<_> = shorts.iter().map(|short| format!("-{short}")).collect();
    flags.extend(longs.iter().map(|long| format!("--{long}")));

    let text = format!("{} {}", flags.join(", "), placeholder(arg).unwrap_or_default());
    format!("`{}`", text.trim().replace('|', "\\|"))
}

/// Returns the argument's help, with its choices and its default.
fn meaning(arg: &Arg) -> String {
    let mut parts = Vec::new();
    if let Some(help) = arg.get_long_help().or(arg.get_help()) {
        parts.push(help.to_string());
    }

    if arg.get_action().takes_values() {
        let choices = arg.get_possible_values();
        if !choices.is_empty() {
            let visible = choices.iter().filter(|choice| !choice.is_hide_set());
            parts.push(format!(
                "[one of {}]",
                code_list(visible.map(|choice| choice.get_name()))
            ));
        }
        if let Some(default) = arg.get_default_values().first() {
            parts.push(format!("[default: {}]", default.display()));
        }
    }
    escape_cell(&parts.join(" "))
}

/// Escapes help text for a cell of a markdown table.
fn escape_cell(text: &str) -> String {
    escape_markdown(text).replace('|', "\\|")
}

/// Escapes help text for markdown. Outside code, markdown would take `<team>` for a tag and `~` for a strikethrough.
fn escape_markdown(text: &str) -> String {
    let mut parts = Vec::new();
    for (index, part) in one_line(text).split('`').enumerate() {
        let is_code = index % 2 == 1;
        if is_code {
            parts.push(part.to_owned());
        } else {
            parts.push(part.replace('<', "\\<").replace('~', "\\~"));
        }
    }
    parts.join("`")
}
