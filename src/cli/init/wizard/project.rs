//! Asks for the project that the team works on, and for its `setup` and `verify` commands.

use super::parse_repository_url;
use crate::admin::detect_project::{self, Checkout, Proposal};
use crate::cli::init::Args;
use crate::cli::ui::ask::{self, Choice};
use crate::cli::ui::{self, progress};
use crate::git;
use crate::host::provider::github::{optional_credentials, sign_in, url_on_host};
use crate::util::error::Result;
use crate::util::text::code_list;

/// An answer to "Project to work on".
enum Answer {
    UrlOrPath(String),
    LetMeType,
    NoProject,
}

/// Fills in `--project`, `--setup` and `--verify`. `checkout` is the repository that `bm init` was run in.
pub fn choose(args: &mut Args, checkout: Option<&Checkout>) -> Result<()> {
    if args.project().is_none() {
        args.project = ask_for_project(args, checkout)?;
    }
    let Some(project) = args.project() else {
        return Ok(());
    };

    // A user who gives `--verify` has worked out the commands, and may need no `setup`.
    if !args.verify.is_empty() {
        return Ok(());
    }

    let proposal = propose_commands(args, project);
    if args.setup.is_empty() {
        args.setup = edit_commands("Command that prepares a fresh clone (empty for none)", &proposal.setup)?;
    }
    args.verify = edit_commands(
        "Command that must pass before code merges (empty for none)",
        &proposal.verify,
    )?;
    Ok(())
}

fn ask_for_project(args: &Args, checkout: Option<&Checkout>) -> Result<Option<String>> {
    let mut choices = Vec::new();
    if let Some(checkout) = checkout {
        choices.push(repository_choice("This checkout", &checkout.dir.to_string_lossy()));
        if let Some(origin) = &checkout.origin {
            choices.push(repository_choice("This checkout's origin", origin));
        }
    }

    // A hosted team prefers the origin: other machines cannot reach a folder, and a folder has no pull requests.
    let is_hosted = args.org.is_some() || args.remote.is_some();
    if is_hosted {
        choices.reverse();
    }

    choices.push(Choice::new("A repository that I name", Answer::LetMeType));
    if !args.has_command_flags() {
        choices.push(Choice::new("None yet", Answer::NoProject));
    }

    match ask::select("Project to work on", choices)? {
        Answer::UrlOrPath(url_or_path) => Ok(Some(url_or_path)),
        Answer::LetMeType => {
            let url = ask::text("Git URL or folder of the project", None, parse_repository_url)?;
            Ok(Some(url))
        }
        Answer::NoProject => Ok(None),
    }
}

fn repository_choice(description: &str, url_or_path: &str) -> Choice<Answer> {
    let label = format!("{description}, {url_or_path}");
    Choice::new(label, Answer::UrlOrPath(url_or_path.to_owned()))
}

/// Proposes commands from the project's files. If those cannot be read, the user can still type commands.
fn propose_commands(args: &Args, project: &str) -> Proposal {
    let proposal = match progress::with_spinner("Reading the project", || read_proposal(args, project)) {
        Ok(proposal) => proposal,
        Err(error) => {
            ui::warn(format!(
                "no commands are proposed, since the project could not be read: {error}"
            ));
            Proposal::default()
        }
    };

    if !proposal.missing.is_empty() {
        let missing = code_list(&proposal.missing);
        ui::eprint(&format!(
            "This project uses programs that are not installed, so no proposal needs them: {missing}."
        ));
    }
    proposal
}

fn read_proposal(args: &Args, project: &str) -> Result<Proposal> {
    if args.org.is_none() {
        let url = git::resolve_url(project)?;
        return detect_project::propose_commands(&url, optional_credentials());
    }

    // A team on GitHub may name its project as OWNER/NAME.
    let host = args.github_host()?;
    let credentials = sign_in(&host)?.credentials;
    let url = match url_on_host(&host, project) {
        Some(url) => url,
        None => git::resolve_url(project)?,
    };
    detect_project::propose_commands(&url, Some(credentials))
}

/// Lets the user edit or delete each proposed command. With no proposals, it asks for one command.
fn edit_commands(prompt: &str, proposed: &[String]) -> Result<Vec<String>> {
    let mut commands = Vec::new();
    if proposed.is_empty() {
        commands.extend(ask::edit_text(prompt, "")?);
    }
    for command in proposed {
        commands.extend(ask::edit_text(prompt, command)?);
    }
    Ok(commands)
}
