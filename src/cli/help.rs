//! Lists the commands in `bm --help` under headings. clap itself has only one heading for all subcommands.

use clap::Command;

/// The widest that help text gets, in columns.
pub const MAX_WIDTH: usize = 110;

/// A heading, and its commands in the order that they are shown.
pub struct Group {
    pub heading: &'static str,
    pub commands: &'static [&'static str],
}

/// Every visible command is in exactly one group, which a test checks. Daily commands come first.
pub const GROUPS: [Group; 7] = [
    Group {
        heading: "Everyday work",
        commands: &[
            "status",
            "board",
            "issue",
            "approve",
            "reject",
            "explain",
            "logs",
            "dashboard",
        ],
    },
    Group {
        heading: "Start and stop",
        commands: &["start", "stop", "run", "pause", "resume", "daemon"],
    },
    Group {
        heading: "Set up a team",
        commands: &[
            "demo", "init", "hire", "fire", "projects", "members", "roles", "teams", "doctor",
        ],
    },
    Group {
        heading: "Talk to agents, and get notified",
        commands: &["tell", "chat", "minty", "bridge", "notifications", "mcp"],
    },
    Group {
        heading: "Costs and history",
        commands: &["cost", "budget", "audit"],
    },
    Group {
        heading: "Customise the workflow",
        commands: &["profiles", "knowledge", "check", "graph", "prompt", "schema", "migrate"],
    },
    Group {
        heading: "Other machines, and your shell",
        commands: &["credentials", "env", "attach", "completions", "man"],
    },
];

/// Returns the program with help that lists its commands by group. Parsing is not affected.
pub fn with_groups(program: Command) -> Command {
    let header = *program.get_styles().get_header();
    let names = program.get_subcommands().map(Command::get_name);
    let name_width = names.map(str::len).max().unwrap_or_default();

    let mut template = String::from("{about-with-newline}\n{usage-heading} {usage}\n\n");
    for group in &GROUPS {
        let list = list_commands(&program, group, name_width);
        template.push_str(&format!("{header}{}:{header:#}\n{list}\n", group.heading));
    }
    template.push_str(&format!("{header}Options:{header:#}\n{{options}}{{after-help}}"));
    program.help_template(template)
}

/// Has clap list one group as the subcommands of a separate program, so that it wraps and styles them as usual.
fn list_commands(program: &Command, group: &Group, name_width: usize) -> String {
    let mut list = Command::new(group.heading)
        .help_template("{subcommands}")
        .max_term_width(MAX_WIDTH)
        .disable_help_subcommand(true);

    for (position, command) in group.commands_of(program).enumerate() {
        // Padding the names lines the descriptions up across the groups.
        let entry = Command::new(format!("{:name_width$}", command.get_name()))
            .about(command.get_about().cloned().unwrap_or_default())
            .visible_aliases(command.get_visible_aliases().map(str::to_owned))
            .display_order(position);
        list = list.subcommand(entry);
    }
    list.render_help().ansi().to_string()
}

impl Group {
    /// Returns the definitions of this group's commands.
    pub fn commands_of<'a>(&self, program: &'a Command) -> impl Iterator<Item = &'a Command> {
        self.commands.iter().filter_map(|name| program.find_subcommand(name))
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;
    use crate::cli::Cli;

    #[test]
    fn every_visible_command_is_in_exactly_one_group() {
        let program = Cli::command();
        let visible = program.get_subcommands().filter(|command| !command.is_hide_set());
        let mut visible: Vec<_> = visible.map(Command::get_name).collect();
        let mut grouped: Vec<_> = GROUPS.iter().flat_map(|group| group.commands).copied().collect();
        visible.sort_unstable();
        grouped.sort_unstable();
        assert_eq!(grouped, visible, "Add each new command to `GROUPS` in src/cli/help.rs");
    }

    #[test]
    fn the_help_shows_each_command_below_its_heading() {
        let help = with_groups(Cli::command()).render_help().to_string();
        let mut rest = help.as_str();
        for group in &GROUPS {
            let heading = format!("\n{}:", group.heading);
            let entries = group.commands.iter().map(|name| format!("\n  {name} "));
            for expected in std::iter::once(heading).chain(entries) {
                let Some((_, after)) = rest.split_once(&expected) else {
                    panic!("{expected:?} is missing or out of order in:\n{help}");
                };
                rest = after;
            }
        }
        assert!(rest.contains("--debug"), "{help}");
    }
}
