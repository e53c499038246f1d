//! Writes the wizard's answers as a `bm init` command line, for use in a script.

use std::fmt::Write;

use crate::cli::init::Args;
use crate::team::profile;
use crate::util::text::shell_word;

/// Returns the `bm init --non-interactive` command that has the effect of these answers.
pub fn equivalent_to(args: &Args) -> String {
    let mut line = String::from("bm init --non-interactive");
    let mut add_flag = |flag: &str, value: Option<&str>| {
        if let Some(value) = value {
            let _ = write!(line, " --{flag} {}", shell_word(value));
        }
    };

    add_flag("team-name", args.team_name.as_deref());
    if args.profile.as_deref() != Some(profile::DEFAULT) {
        add_flag("profile", args.profile.as_deref());
    }
    add_flag("agent", args.agent.as_deref());

    let board = args.board.map(|number| number.to_string());
    add_flag("remote", args.remote.as_deref());
    add_flag("host", args.host.as_deref());
    add_flag("org", args.org.as_deref());
    add_flag("repo", args.repo.as_deref());
    add_flag("board", board.as_deref());

    add_flag("project", args.project.as_deref());
    add_flag("bridge", args.bridge.as_deref());
    for command in &args.setup {
        add_flag("setup", Some(command));
    }
    for command in &args.verify {
        add_flag("verify", Some(command));
    }

    let roles = args.hire.join(",");
    if !roles.is_empty() {
        add_flag("hire", Some(&roles));
    }
    if let Some(dir) = &args.workzone {
        add_flag("workzone", Some(&dir.to_string_lossy()));
    }
    if let Some(file) = &args.credentials_file {
        add_flag("credentials-file", Some(&file.to_string_lossy()));
    }
    line
}
