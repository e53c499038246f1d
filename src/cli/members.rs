//! `bm members`: lists the members, or shows one member in detail.

use super::ui::{self, Format, or_dash};
use super::{TeamArg, knowledge};
use crate::admin::listing::{self, HatRow, MemberDetail};
use crate::host::checkouts::Checkout;
use crate::host::status::{self, MemberStatus};
use crate::util::error::Result;

/// What every listing of members says when the team has no members.
pub(super) const NO_MEMBERS: &str = "No members yet. Hire one with `bm hire <role>`.";

/// List the team's members, or show one member
#[derive(clap::Subcommand)]
pub enum Command {
    /// List the members, and whether each is running on this machine
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        team: TeamArg,
    },
    /// Show a member's state, workspace, hats and own knowledge
    Show {
        /// The member, such as engineer-01
        member: String,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        team: TeamArg,
    },
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::List { format, team } => {
            let (status, load_error) = status::gather(&team.local_team()?)?;
            if let Some(error) = load_error {
                ui::warn(error);
            }
            format.report(&status.members, |members| table(members))
        }
        Command::Show { member, format, team } => {
            let detail = listing::member(&team.local_team()?, member)?;
            format.report(&detail, describe)
        }
    }
}

fn table(members: &[MemberStatus]) -> String {
    if members.is_empty() {
        return NO_MEMBERS.to_owned();
    }
    ui::table(["Member", "Role", "Status"], members.iter().map(member_cells))
}

fn member_cells(member: &MemberStatus) -> [String; 3] {
    [
        member.name.clone(),
        or_dash(member.role.as_ref()),
        member.status.to_string(),
    ]
}

fn describe(detail: &MemberDetail) -> String {
    let member = &detail.state;
    let checkouts = member.checkouts.as_deref().unwrap_or_default();

    let mut workspace = member.workspace.display().to_string();
    if checkouts.is_empty() {
        workspace.push_str(" (not made yet; `bm start` makes it)");
    }

    let fields = ui::fields([
        ("Member", Some(member.name.clone())),
        ("Role", member.role.clone()),
        ("Status", Some(member.status.to_string())),
        ("PID", member.pid.map(|pid| pid.to_string())),
        ("Started", member.started_at.map(ui::timestamp)),
        ("Doing", member.activity.clone()),
        ("Held up", member.backoffs.last().map(ToString::to_string)),
        ("Coding agent", Some(detail.coding_agent.clone())),
        ("GitHub identity", detail.github_identity.map(describe_identity)),
        ("Workspace", Some(workspace)),
        ("Log", Some(member.log.display().to_string())),
    ]);

    let mut paragraphs = vec![fields];
    if !checkouts.is_empty() {
        let rows = checkouts.iter().map(checkout_cells);
        paragraphs.push(ui::table(["Folder", "Branch", "State", "From"], rows));
    }
    if !detail.hats.is_empty() {
        let rows = detail.hats.iter().map(hat_cells);
        paragraphs.push(ui::table(["Hat", "Access", "Agent", "GitHub", "Works"], rows));
    }
    paragraphs.push(knowledge::describe_own_files(&detail.files));
    paragraphs.join("\n\n")
}

/// Puts the JSON value of `github_identity` into words.
fn describe_identity(identity: &str) -> String {
    let description = match identity {
        "app" => "its own App",
        "shared-token" => "the shared token",
        _ => "unknown; `bm doctor` says why",
    };
    description.to_owned()
}

fn checkout_cells(checkout: &Checkout) -> [String; 4] {
    [
        checkout.folder.clone(),
        or_dash(checkout.branch.as_ref()),
        checkout.state.to_owned(),
        checkout.url.clone(),
    ]
}

fn hat_cells(hat: &HatRow) -> [String; 5] {
    [
        hat.id.clone(),
        hat.access.to_owned(),
        or_dash(hat.agent.as_ref()),
        or_dash(hat.permissions),
        ui::list(&hat.statuses),
    ]
}
