//! The command reference, as markdown made from the definitions that also give `--help`.

use std::fmt::Write;

use clap::{Arg, Command};

use crate::util::text::{code_list, one_line};

const INTRODUCTION: &str = "# Commands

This page is made from the programs' own help by `cargo run -- man --markdown > docs/commands.md`.

Where a command's usage has `[-t TEAM]`, that flag, or `--team`, picks a team other than the default one or the folder's. `--json` prints
[JSON](files.md#output). Every command has `--help`.
";

pub fn markdown(programs: [Command; 2]) -> String {
    let (mut index, mut sections) = (String::from("| Command | Purpose |\n|---|---|\n"), String::new());
    for program in programs {
        let mut program = program.disable_help_subcommand(true);
        program.build();
        for command in visible(&program) {
            let name = format!("{} {}", program.get_name(), command.get_name());
            let _ = writeln!(
                index,
                "| [`{name}`](#{}) | {} |",
                name.replace(' ', "-"),
                cell(&about(command))
            );
            describe(command, &name, "##", &mut sections);
        }
    }
    format!("{INTRODUCTION}\n{index}{sections}")
}

fn visible(command: &Command) -> impl Iterator<Item = &Command> {
    command.get_subcommands().filter(|command| !command.is_hide_set())
}

fn about(command: &Command) -> String {
    command.get_about().map(ToString::to_string).unwrap_or_default()
}

fn describe(command: &Command, name: &str, heading: &str, page: &mut String) {
    let text = command
        .get_long_about()
        .map_or_else(|| about(command), ToString::to_string);
    let _ = writeln!(page, "\n{heading} {name}");
    for paragraph in text.split("\n\n") {
        let _ = writeln!(page, "\n{}.", prose(paragraph).trim_end_matches('.'));
    }
    let args: Vec<_> = command
        .get_arguments()
        .filter(|arg| !arg.is_hide_set() && arg.get_id() != "help")
        .collect();
    if !command.is_subcommand_required_set() {
        let aliases: String = command
            .get_visible_aliases()
            .flat_map(|alias| ["    # or ", alias])
            .collect();
        let notes = command
            .get_after_help()
            .map(|notes| format!("\n\n{notes}"))
            .unwrap_or_default();
        let _ = writeln!(page, "\n```text\n{}{aliases}{notes}\n```", usage(name, &args));
    }
    let rows = args
        .iter()
        .filter(|arg| !is_common(arg))
        .map(|arg| format!("| {} | {} |\n", spellings(arg), meaning(arg)));
    let rows: String = rows.collect();
    if !rows.is_empty() {
        let _ = write!(page, "\n| Argument | Meaning |\n|---|---|\n{rows}");
    }
    for inner in visible(command) {
        describe(inner, &format!("{name} {}", inner.get_name()), "###", page);
    }
}

fn is_common(arg: &Arg) -> bool {
    matches!(arg.get_long(), Some("team" | "json"))
}

fn usage(name: &str, args: &[&Arg]) -> String {
    let word = |arg: &&Arg| {
        let flag = arg
            .get_short()
            .map(|short| format!("-{short}"))
            .or(arg.get_long().map(|long| format!("--{long}")));
        let word = flag.into_iter().chain(value(arg)).collect::<Vec<_>>().join(" ");
        if arg.is_required_set() {
            word
        } else {
            format!("[{word}]")
        }
    };
    let is_named = |arg: &&&Arg| arg.is_positional() || arg.is_required_set();
    let mut words = vec![name.to_owned()];
    words.extend(args.iter().filter(is_named).map(word));
    words.extend(
        args.iter()
            .find(|arg| !is_named(arg) && !is_common(arg))
            .map(|_| "[OPTIONS]".to_owned()),
    );
    words.extend(args.iter().filter(|arg| is_common(arg)).map(word));
    words.join(" ")
}

fn value(arg: &Arg) -> Option<String> {
    let name = arg
        .get_value_names()?
        .first()
        .filter(|_| arg.get_action().takes_values())?;
    let repeats = arg.is_positional() && matches!(arg.get_action(), clap::ArgAction::Append);
    Some(format!("{name}{}", if repeats { "..." } else { "" }))
}

fn spellings(arg: &Arg) -> String {
    let shorts = arg
        .get_short()
        .into_iter()
        .chain(arg.get_visible_short_aliases().unwrap_or_default());
    let longs = arg
        .get_long()
        .into_iter()
        .chain(arg.get_visible_aliases().unwrap_or_default());
    let flags: Vec<_> = shorts
        .map(|short| format!("-{short}"))
        .chain(longs.map(|long| format!("--{long}")))
        .collect();
    format!(
        "`{}`",
        format!("{} {}", flags.join(", "), value(arg).unwrap_or_default())
            .trim()
            .replace('|', "\\|")
    )
}

fn meaning(arg: &Arg) -> String {
    let mut parts = Vec::from_iter(arg.get_long_help().or(arg.get_help()).map(ToString::to_string));
    if arg.get_action().takes_values() {
        let choices = arg.get_possible_values();
        let names = code_list(
            choices
                .iter()
                .filter(|choice| !choice.is_hide_set())
                .map(|choice| choice.get_name()),
        );
        parts.extend(choices.first().map(|_| format!("[one of {names}]")));
        parts.extend(
            arg.get_default_values()
                .first()
                .map(|value| format!("[default: {}]", value.display())),
        );
    }
    cell(&parts.join(" "))
}

fn cell(text: &str) -> String {
    prose(text).replace('|', "\\|")
}

/// Outside code, markdown would take `<team>` for a tag and `~` for a strike.
fn prose(text: &str) -> String {
    let escaped = |(index, part): (usize, &str)| {
        if index.is_multiple_of(2) {
            part.replace('<', "\\<").replace('~', "\\~")
        } else {
            part.to_owned()
        }
    };
    one_line(text)
        .split('`')
        .enumerate()
        .map(escaped)
        .collect::<Vec<_>>()
        .join("`")
}
