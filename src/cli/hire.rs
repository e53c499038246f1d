//! `bm hire`: adds a member, or gives an existing member a GitHub App.

use std::path::PathBuf;

use clap::ArgGroup;

use super::bridge::identity;
use super::ui::ask;
use super::{TeamArg, ui};
use crate::admin::github_apps::{self, AppSource};
use crate::admin::staffing::{self, HirePlan};
use crate::chat::Bridge;
use crate::host::LocalTeam;
use crate::util::error::Result;

/// Add a member with one of the team's roles
///
/// The member uses the shared GitHub token, unless --app or --reuse-app gives it its own GitHub App. To give an App to
/// an existing member, use either flag with that member's role and name.
#[derive(clap::Args)]
#[command(group(ArgGroup::new("with_app").args(["app", "reuse_app"])))]
pub struct Args {
    /// The member's role, from `bm roles list`
    role: String,
    /// The end of the member's name, which is ROLE-NAME [default: the lowest free number, such as 01]
    #[arg(long)]
    name: Option<String>,
    /// Create a GitHub App for the member. You confirm and install it in the browser
    #[arg(long, conflicts_with_all = ["app_id", "client_id", "private_key_file", "installation_id"])]
    app: bool,
    /// Use an existing GitHub App
    #[arg(long, requires_all = ["app_id", "client_id", "private_key_file", "installation_id"])]
    reuse_app: bool,
    /// The existing App's id
    #[arg(long, value_name = "ID", requires = "reuse_app")]
    app_id: Option<u64>,
    /// The App's client id
    #[arg(long, value_name = "ID", requires = "reuse_app")]
    client_id: Option<String>,
    /// A file with the App's private key, in PEM format
    #[arg(long, value_name = "PATH", requires = "reuse_app")]
    private_key_file: Option<PathBuf>,
    /// The id of the App's installation in the team's organisation
    #[arg(long, value_name = "ID", requires = "reuse_app")]
    installation_id: Option<u64>,
    /// Also write the App's credentials to this file, for `bm init --credentials-file`
    #[arg(long, value_name = "PATH", requires = "with_app")]
    save_credentials: Option<PathBuf>,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let name = args.name.as_deref();

    let Some(app_source) = args.app_source() else {
        let member = staffing::hire(&local_team, &args.role, name)?;
        return finish_hiring(&local_team, &member);
    };

    let hire = HirePlan::plan(&local_team, &args.role, name)?;
    let credentials_file = args.save_credentials.as_deref();
    github_apps::hire(&local_team, &hire, &app_source, credentials_file, &ui::eprint)?;

    if hire.is_already_hired {
        report_connected_app(&local_team, &hire.member)
    } else {
        finish_hiring(&local_team, &hire.member)
    }
}

/// Reports that an existing member now has a GitHub App.
fn report_connected_app(local_team: &LocalTeam, member: &str) -> Result<()> {
    ui::print(&format!("Connected {member} to the App."))?;

    let is_running = local_team.member_lock(member).owner().is_some();
    if is_running {
        ui::eprint(&format!(
            "The running member starts to use the App after `bm stop {member}` and `bm start {member}`."
        ));
    }
    Ok(())
}

/// Reports a new member, and offers to give it a chat account if the team has a bridge.
fn finish_hiring(local_team: &LocalTeam, member: &str) -> Result<()> {
    ui::print(&format!("Hired {member}."))?;
    ui::eprint("`bm start` pushes this and starts the member.");

    let bridge = match Bridge::required(local_team) {
        Ok(bridge) => bridge,
        Err(error) => {
            // Chat is optional, and the member is hired already.
            tracing::debug!(%error, "not offering a chat account");
            return Ok(());
        }
    };

    if !bridge.is_local()
        && ask::is_possible()
        && let Some(token) = ask::secret("Its chat token, if it has one yet")?
    {
        return identity::add(&bridge, member, Some(&token));
    }
    ui::eprint(&format!(
        "`bm bridge identity add {member}` gives it its own name in chat."
    ));
    Ok(())
}

impl Args {
    /// Returns where the member's GitHub App comes from, or `None` if the member uses the shared token.
    fn app_source(&self) -> Option<AppSource> {
        if self.app {
            return Some(AppSource::New);
        }
        if !self.reuse_app {
            return None;
        }

        // clap has checked that `--reuse-app` comes with all four of these flags.
        Some(AppSource::Existing {
            app_id: self.app_id?,
            client_id: self.client_id.clone()?,
            key_file: self.private_key_file.clone()?,
            installation_id: self.installation_id?,
        })
    }
}
