//! The questions of `bm init`. Each fills in a flag that was not given, and nothing is created before the last answer.

mod command_line;
mod github;
mod hosting;
mod profile;
mod project;

use std::path::PathBuf;

use super::Args;
use crate::admin::detect_project::{self, Checkout};
use crate::admin::init;
use crate::cli::ui::{self, ask};
use crate::git;
use crate::host::Home;
use crate::util::error::{Error, Result};
use crate::util::text::slug;
use hosting::TeamRepo;

/// Asks for whatever the flags leave out, and stores the answers in `args`. Fails if the user cancels.
pub fn complete(home: &Home, args: &mut Args) -> Result<()> {
    let checkout = detect_project::current_checkout();
    let team_name = choose_team_name(home, args, checkout.as_ref())?;

    let team_repo = hosting::choose(args, &team_name)?;
    if team_repo == TeamRepo::HoldsTeam {
        ui::eprint("That repository holds a team already, so this machine joins it.");
    }

    // A team that BotMinter made is recognised only once it is cloned, but a credentials file always means joining.
    let is_joining = team_repo == TeamRepo::HoldsTeam || args.credentials_file.is_some();
    if !is_joining {
        configure_new_team(args, checkout.as_ref())?;
    } else if args.has_command_flags() {
        project::choose(args, checkout.as_ref())?;
    }

    if args.workzone.is_none() {
        args.workzone = choose_workzone(home)?;
    }
    args.team_name = Some(team_name);

    let command_line = command_line::equivalent_to(args);
    ui::eprint(&format!("\nThe same without questions:\n  {command_line}\n"));
    ask::confirm_or_cancel(if is_joining { "Join the team?" } else { "Make the team?" })
}

fn choose_team_name(home: &Home, args: &Args, checkout: Option<&Checkout>) -> Result<String> {
    let validate = |name: &str| -> Result<String> {
        init::check_name(home, name)?;
        Ok(name.to_owned())
    };
    if let Some(name) = &args.team_name {
        return validate(name);
    }

    // The current checkout's name is the default, if it is a valid name and no team has it.
    let folder_name = checkout.and_then(|checkout| checkout.dir.file_name());
    let suggestion = folder_name.map(|name| slug(&name.to_string_lossy()));
    let default = suggestion.filter(|name| validate(name).is_ok());
    ask::text("Team name", default.as_deref(), validate)
}

/// Asks the questions that a team which exists has already answered in its manifest.
fn configure_new_team(args: &mut Args, checkout: Option<&Checkout>) -> Result<()> {
    let team = profile::choose(args)?;
    args.agent = Some(profile::choose_agent(args, &team)?);
    project::choose(args, checkout)?;

    if args.bridge.is_none() {
        args.bridge = profile::choose_bridge(&team)?;
    }
    if args.hire.is_empty() {
        args.hire = profile::choose_roles(&team)?;
    }
    Ok(())
}

/// Asks for the folder that holds the team's folder. Returns `None` if the user keeps the default.
fn choose_workzone(home: &Home) -> Result<Option<PathBuf>> {
    let default = home.workzone()?;
    let chosen = ask::text("Folder for the team's workspaces", default.to_str(), |dir| {
        Ok(PathBuf::from(expand_tilde(dir)))
    })?;
    if chosen == default { Ok(None) } else { Ok(Some(chosen)) }
}

/// Turns a typed URL or path into the URL of a repository.
fn parse_repository_url(answer: &str) -> Result<String> {
    if answer.is_empty() {
        return Err(Error::new("That names no repository"));
    }
    git::resolve_url(&expand_tilde(answer))
}

/// Replaces a leading `~` with the home folder. An answer does not pass through a shell, which would usually do that.
fn expand_tilde(path: &str) -> String {
    let below_home = if path == "~" { Some("") } else { path.strip_prefix("~/") };
    if let Some(below_home) = below_home
        && let Some(home_dir) = std::env::home_dir()
    {
        return home_dir.join(below_home).to_string_lossy().into_owned();
    }
    path.to_owned()
}
