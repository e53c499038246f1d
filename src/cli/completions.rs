//! `bm completions`, and the answers that its script asks `bm` for at each Tab.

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

/// The script sets this environment variable when it runs `bm` to ask for completions.
const COMPLETE_VARIABLE: &str = "BM_COMPLETE";

/// A function that lists the possible values of an argument.
type NameSource = fn() -> Result<Vec<String>>;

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
    let Some(shell) = shells.completer(&args.shell) else {
        return Err(Error::new(format!("`{}` is not known", args.shell)));
    };

    let mut script = Vec::new();
    shell
        .write_registration(COMPLETE_VARIABLE, "bm", "bm", &program_for_script(), &mut script)
        .context(|| "Could not write the script")?;
    ui::print(String::from_utf8_lossy(&script).trim())
}

/// Returns how the script should call `bm`: by its absolute path if it was started by a path, or else by its name.
///
/// The shell looks a bare name up at each Tab, so the script still works after the program has moved.
fn program_for_script() -> String {
    let first_argument = std::env::args_os().next().unwrap_or_default();
    let called_as = first_argument.to_string_lossy();
    if !called_as.contains('/') {
        return "bm".to_owned();
    }

    match std::path::absolute(called_as.as_ref()) {
        Ok(path) => path.to_string_lossy().into_owned(),
        Err(error) => {
            tracing::debug!(%error, "cannot make the program's path absolute, so the script looks it up by name");
            "bm".to_owned()
        }
    }
}

/// Prints the completions and ends the process, if a shell started `bm` to ask for them.
pub fn answer_if_asked(program: fn() -> Command) {
    CompleteEnv::with_factory(|| with_name_completions(program()))
        .var(COMPLETE_VARIABLE)
        .complete();
}

/// Makes the arguments of a command and its subcommands complete the names of teams, members and so on.
fn with_name_completions(command: Command) -> Command {
    let command_name = command.get_name().to_owned();
    command.mut_subcommands(with_name_completions).mut_args(|arg| {
        match name_source(&command_name, arg.get_id().as_str()) {
            Some(source) => with_candidates(arg, source),
            None => arg,
        }
    })
}

/// Chooses the names for an argument by its id. So a new command's `member` completes with no more code.
fn name_source(command_name: &str, argument_id: &str) -> Option<NameSource> {
    match (command_name, argument_id) {
        (_, "team") | ("show", "name") => Some(team_names),
        (_, "member" | "members") => Some(member_names),
        (_, "role") => Some(role_names),
        (_, "hat") => Some(hat_ids),
        (_, "profile") => Some(profile_names),
        (_, "formation") => Some(formation_names),
        // The `--project` of `bm init` is a URL or a path, not the name of a project.
        ("init", _) => None,
        (_, "project") => Some(project_names),
        (_, "issue_type") => Some(issue_types),
        ("show", "path") => Some(knowledge_paths),
        _ => None,
    }
}

fn with_candidates(arg: Arg, source: NameSource) -> Arg {
    arg.add(ArgValueCandidates::new(move || {
        // An error would be printed into the line that is being typed, and the debug log has not started yet.
        let mut names = source().unwrap_or_default();
        names.sort();
        names.dedup();
        names
            .iter()
            .map(|name| CompletionCandidate::new(one_line(name)))
            .collect()
    }))
}

fn team_names() -> Result<Vec<String>> {
    listing::team_names(&Home::find()?)
}

fn member_names() -> Result<Vec<String>> {
    let members = load_team()?.members;
    Ok(members.into_iter().map(|member| member.name).collect())
}

fn role_names() -> Result<Vec<String>> {
    let roles = load_team()?.manifest.roles;
    Ok(roles.into_iter().map(|role| role.name).collect())
}

fn hat_ids() -> Result<Vec<String>> {
    let members = load_team()?.members;
    let hats = members.into_iter().flat_map(|member| member.hats);
    Ok(hats.map(|hat| hat.id).collect())
}

fn profile_names() -> Result<Vec<String>> {
    Ok(ProfileStore::find().names().into_iter().collect())
}

fn formation_names() -> Result<Vec<String>> {
    Ok(vec![kubernetes::LOCAL.to_owned(), kubernetes::KUBERNETES.to_owned()])
}

fn project_names() -> Result<Vec<String>> {
    let projects = load_team()?.manifest.projects;
    Ok(projects.into_iter().map(|project| project.name).collect())
}

fn issue_types() -> Result<Vec<String>> {
    let entry_edges = load_team()?.manifest.workflow.entry;
    Ok(entry_edges.into_iter().map(|edge| edge.on).collect())
}

fn knowledge_paths() -> Result<Vec<String>> {
    let clone_dir = local_team()?.clone_dir();
    let files = library::list(&Folder(&clone_dir))?;
    Ok(files.into_iter().map(|file| file.path).collect())
}

fn load_team() -> Result<Team> {
    local_team()?.team_in_clone()
}

/// Returns the team that the line being typed names, or else the team that the line would act on.
fn local_team() -> Result<LocalTeam> {
    let home = Home::find()?;
    if let Some(name) = typed_team_name() {
        return home.local_team(Some(&name));
    }

    let folder_teams = FolderTeams::find(&home, Caller::Terminal)?;
    home.local_team(folder_teams.implied_team()?)
}

/// Returns the value of `-t` or `--team` in the line being typed, which the shell passes as this process's arguments.
fn typed_team_name() -> Option<String> {
    // Replacing `=` makes `--team=NAME` read as `--team NAME`.
    let arguments: Vec<_> = std::env::args_os()
        .map(|argument| argument.to_string_lossy().replace('=', " "))
        .collect();
    let words = arguments.iter().flat_map(|argument| argument.split_whitespace());

    let mut from_flag = words.skip_while(|word| !matches!(*word, "-t" | "--team"));
    from_flag.nth(1).map(str::to_owned)
}
