//! `bm members`

use super::ui::{self, Format, or_dash};
use super::{TeamArg, knowledge};
use crate::admin::listing::{self, HatRow, MemberDetail};
use crate::host::checkouts::Checkout;
use crate::host::status::{self, MemberStatus};
use crate::util::error::Result;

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
            let (status, broken) = status::gather(&team.local_team()?)?;
            broken.iter().for_each(|error| ui::eprint(&format!("warning: {error}")));
            format.report(&status.members, |members| table(members))
        }
        Command::Show { member, format, team } => {
            format.report(&listing::member(&team.local_team()?, member)?, describe)
        }
    }
}

fn table(members: &[MemberStatus]) -> String {
    if members.is_empty() {
        return "No members yet. Hire one with `bm hire <role>`.".to_owned();
    }
    let cells = |member: &MemberStatus| {
        [
            member.name.clone(),
            or_dash(member.role.as_ref()),
            member.status.to_string(),
        ]
    };
    ui::table(["Member", "Role", "Status"], members.iter().map(cells))
}

fn describe(
    MemberDetail {
        state,
        coding_agent,
        github_identity,
        hats,
        files,
    }: &MemberDetail,
) -> String {
    let checkouts = state.checkouts.as_deref().unwrap_or_default();
    let unmade = if checkouts.is_empty() {
        " (not made yet; `bm start` makes it)"
    } else {
        ""
    };
    let identity = github_identity.map(|identity| match identity {
        "app" => "its own App",
        "shared-token" => "the shared token",
        _ => "unknown; `bm doctor` says why",
    });
    let head = ui::fields([
        ("Member", Some(state.name.clone())),
        ("Role", state.role.clone()),
        ("Status", Some(state.status.to_string())),
        ("PID", state.pid.map(|pid| pid.to_string())),
        ("Started", state.started_at.map(|at| format!("{at:.0}"))),
        ("Doing", state.activity.clone()),
        ("Held up", state.held_up.last().map(ToString::to_string)),
        ("Coding agent", Some(coding_agent.clone())),
        ("GitHub identity", identity.map(str::to_owned)),
        ("Workspace", Some(format!("{}{unmade}", state.workspace.display()))),
        ("Log", Some(state.log.display().to_string())),
    ]);
    let checkout = |c: &Checkout| {
        [
            c.folder.clone(),
            or_dash(c.branch.as_ref()),
            c.state.to_owned(),
            c.url.clone(),
        ]
    };
    let hat = |hat: &HatRow| {
        [
            hat.id.clone(),
            hat.access.to_owned(),
            ui::or_dash(hat.agent.as_ref()),
            ui::or_dash(hat.permissions),
            ui::list(&hat.statuses),
        ]
    };
    ui::paragraphs([
        Some(head),
        checkouts
            .first()
            .map(|_| ui::table(["Folder", "Branch", "State", "From"], checkouts.iter().map(checkout))),
        hats.first()
            .map(|_| ui::table(["Hat", "Access", "Agent", "GitHub", "Works"], hats.iter().map(hat))),
        Some(knowledge::own(files)),
    ])
}
