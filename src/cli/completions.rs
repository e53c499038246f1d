//! `bm completions`, and the answers that its script asks `bm` for at each Tab.

use std::path::Path;

use clap::{Arg, Command};
use clap_complete::CompleteEnv;
use clap_complete::engine::{ArgValueCandidates, CompletionCandidate};
use clap_complete::env::Shells;

use super::ui;
use crate::admin::listing;
use crate::admin::profiles::ProfileStore;
use crate::host::config::team_choice::{Caller, FolderTeams};
use crate::host::{Home, LocalTeam};
use crate::kubernetes;
use crate::team::files::Folder;
use crate::team::{Team, library};
use crate::util::error::{Context, Error, Result};
use crate::util::text::one_line;

const VARIABLE: &str = "BM_COMPLETE";

/// Print a shell script for Tab completion
///
/// It completes commands and flags, and the names of your teams, members, roles and projects.
#[derive(clap::Args)]
#[command(after_help = "To switch it on:
  bash        echo 'eval \"$(bm completions bash)\"' >> ~/.bashrc
  zsh         echo 'eval \"$(bm completions zsh)\"' >> ~/.zshrc
  fish        echo 'bm completions fish | source' > ~/.config/fish/completions/bm.fish
  powershell  echo 'bm completions powershell | Out-String | Invoke-Expression' >> $PROFILE
  elvish      echo 'eval (bm completions elvish | slurp)' >> ~/.config/elvish/rc.elv")]
pub struct Args {
    /// Your shell
    #[arg(value_parser = ["bash", "zsh", "fish", "powershell", "elvish"])]
    shell: String,
}

pub fn run(args: &Args) -> Result<()> {
    let shells = Shells::builtins();
    let shell = shells
        .completer(&args.shell)
        .ok_or_else(|| Error::new(format!("`{}` is not known", args.shell)))?;
    // A bare name is looked up at each Tab, so the script outlives a move of the program.
    let called = std::env::args_os()
        .next()
        .map(|name| name.to_string_lossy().into_owned());
    let program = called
        .filter(|name| name.contains('/'))
        .and_then(|path| std::path::absolute(path).ok());
    let program = program.as_deref().unwrap_or(Path::new("bm")).to_string_lossy();
    let mut script = Vec::new();
    shell
        .write_registration(VARIABLE, "bm", "bm", &program, &mut script)
        .context(|| "Could not write the script")?;
    ui::print(String::from_utf8_lossy(&script).trim())
}

/// Ends the process if a shell is asking.
pub fn answer_if_asked(command: fn() -> Command) {
    CompleteEnv::with_factory(|| with_names(command()))
        .var(VARIABLE)
        .complete();
}

/// An argument is known by its id, so a new command's `member` completes with no more code.
fn with_names(command: Command) -> Command {
    let name = command.get_name().to_owned();
    command
        .mut_subcommands(with_names)
        .mut_args(|arg| offer_names(&name, arg))
}

fn offer_names(command: &str, arg: Arg) -> Arg {
    let names: fn() -> Option<Vec<String>> = match (command, arg.get_id().as_str()) {
        (_, "team") | ("show", "name") => || listing::team_names(&Home::find().ok()?).ok(),
        (_, "member" | "members") => || Some(team()?.members.into_iter().map(|member| member.name).collect()),
        (_, "role") => || Some(team()?.manifest.roles.into_iter().map(|role| role.name).collect()),
        (_, "hat") => || {
            Some(
                team()?
                    .members
                    .into_iter()
                    .flat_map(|member| member.hats)
                    .map(|hat| hat.id)
                    .collect(),
            )
        },
        (_, "profile") => || Some(ProfileStore::find().names().into_iter().collect()),
        (_, "formation") => || Some(vec![kubernetes::LOCAL.to_owned(), kubernetes::KUBERNETES.to_owned()]),
        ("init", _) => return arg,
        (_, "project") => || {
            Some(
                team()?
                    .manifest
                    .projects
                    .into_iter()
                    .map(|project| project.name)
                    .collect(),
            )
        },
        (_, "issue_type") => || {
            Some(
                team()?
                    .manifest
                    .workflow
                    .entry
                    .into_iter()
                    .map(|edge| edge.on)
                    .collect(),
            )
        },
        ("show", "path") => || {
            Some(
                library::list(&Folder(&local_team()?.clone_dir()))
                    .ok()?
                    .into_iter()
                    .map(|file| file.path)
                    .collect(),
            )
        },
        _ => return arg,
    };
    arg.add(ArgValueCandidates::new(move || {
        let mut names = names().unwrap_or_default();
        names.sort();
        names.dedup();
        names
            .iter()
            .map(|name| CompletionCandidate::new(one_line(name)))
            .collect()
    }))
}

fn team() -> Option<Team> {
    local_team()?.team_in_clone().ok()
}

/// The team that the line being typed names, or else the one that it would act on.
fn local_team() -> Option<LocalTeam> {
    let line: Vec<_> = std::env::args_os()
        .map(|word| word.to_string_lossy().replace('=', " "))
        .collect();
    let mut words = line.iter().flat_map(|word| word.split_whitespace());
    let named = words
        .find(|word| matches!(*word, "-t" | "--team"))
        .and_then(|_| words.next());
    let home = Home::find().ok()?;
    if named.is_some() {
        return home.local_team(named).ok();
    }
    home.local_team(FolderTeams::find(&home, Caller::Terminal).ok()?.implied_team().ok()?)
        .ok()
}
