//! `bm status`: shows the team's state on this machine, and what each member is doing.

use std::fmt::Write;

use super::members::NO_MEMBERS;
use super::ui::{self, Format, or_dash};
use super::{TeamArg, budget};
use crate::host::LocalTeam;
use crate::host::status::{self, MemberStatus, SeenQuota, Status};
use crate::host::unpushed::ProjectCheckout;
use crate::kubernetes::Pods;
use crate::util::error::Result;
use crate::util::text::{count, shorten};

const MAX_ACTIVITY_LENGTH: usize = 200;

/// Show the team, and what each member is doing
#[derive(clap::Args)]
pub struct Args {
    /// Also show each member's workspace, checkouts and log file, and the team's limits
    #[arg(short, long)]
    verbose: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let (mut status, load_error) = status::gather(&local_team)?;
    if args.verbose {
        status::add_checkouts(&local_team, &mut status);
    }
    if let Err(error) = add_pod_states(&local_team, &mut status) {
        ui::warn(format!("Members in a cluster are not shown. {error}"));
    }
    if let Some(error) = load_error {
        ui::warn(error);
    }

    args.format.report(&status, |status| {
        let mut text = format!("{}\n{}\n", header(status), members_table(&status.members));
        text.push_str(&describe_backoffs(&status.members));
        if args.verbose {
            text.push_str(&verbose_tables(status));
        }
        text
    })?;

    // A crash is shown only once.
    status::clear_crashes(&local_team, &status);
    Ok(())
}

fn add_pod_states(local_team: &LocalTeam, status: &mut Status) -> Result<()> {
    match Pods::of(local_team)? {
        Some(pods) => pods.update_statuses(&mut status.members),
        None => Ok(()),
    }
}

/// Returns the labelled lines above the table of members.
fn header(status: &Status) -> String {
    let projects = if status.projects.is_empty() {
        "none".to_owned()
    } else {
        status.projects.join(", ")
    };

    let mut text = String::new();
    let _ = writeln!(text, "Team: {}", status.team);
    let _ = writeln!(text, "Profile: {}", status.profile);
    let _ = writeln!(text, "Board: {}", status.board);
    let _ = writeln!(text, "Projects: {projects}");
    for checkout in &status.project_checkouts {
        let _ = writeln!(text, "Checkout: {}", describe_divergence(checkout));
    }
    for quota in &status.quota {
        let _ = writeln!(text, "Quota: {}", describe_quota(quota));
    }
    if let Some(summary) = status.daemon.summary() {
        let _ = writeln!(text, "Daemon: {summary}");
    }

    if let Some(agent) = &status.agent {
        let paid_by = match &agent.billing {
            Some(payer) => format!(", paid by {payer}"),
            None => String::new(),
        };
        let _ = writeln!(text, "Agent: {}{paid_by}", agent.id);
    }
    for pause in &status.paused_agents {
        let until = ui::timestamp(pause.until);
        let _ = writeln!(
            text,
            "Paused until {until}: {} ({}). `bm resume` ends that.",
            pause.reason, pause.agent
        );
    }

    if let Some(guard) = &status.guard {
        let _ = writeln!(text, "Guard: {}", guard.profile);
        let _ = writeln!(text, "Sandbox: {}", guard.shortfall.as_deref().unwrap_or(guard.sandbox));
    }
    if let Some(caps) = &status.budget {
        let _ = writeln!(text, "Budget: {}", budget::describe_caps(caps));
    }

    if let Some(team_pause) = &status.paused {
        let _ = writeln!(text, "Stopped: {}", team_pause.describe_with_hint());
    }
    if let Some(reason) = &status.kill_switch {
        let _ = writeln!(text, "Stopped: {reason}");
    }
    text
}

/// Says how far the operator's checkout of a project is from its `origin`.
fn describe_divergence(checkout: &ProjectCheckout) -> String {
    let commits = |number: usize| count(number, "commit", "commits");
    let distance = match (checkout.ahead, checkout.behind) {
        (ahead, 0) => format!("{} ahead of", commits(ahead)),
        (0, behind) => format!("{} behind", commits(behind)),
        (ahead, behind) => format!("{} ahead of and {behind} behind", commits(ahead)),
    };
    format!(
        "`{}` of {} is {distance} origin, as of its last fetch. {}",
        checkout.branch, checkout.project, checkout.next_step
    )
}

fn describe_quota(seen: &SeenQuota) -> String {
    let SeenQuota { quota, reserve, .. } = seen;
    let mut text = format!(
        "{} of {} {} left until {}",
        quota.remaining,
        quota.limit,
        quota.unit(),
        ui::timestamp(quota.resets_at)
    );
    if quota.is_down_to_reserve() {
        let _ = write!(
            text,
            "; the last {reserve} are kept for finished work, so no new work starts"
        );
    }
    text
}

fn members_table(members: &[MemberStatus]) -> String {
    if members.is_empty() {
        return NO_MEMBERS.to_owned();
    }
    let header = ["Member", "Role", "Status", "Branch", "Started", "PID", "Doing"];
    ui::table(header, members.iter().map(member_cells))
}

fn member_cells(member: &MemberStatus) -> [String; 7] {
    let activity = member.activity.as_ref().map(|line| shorten(line, MAX_ACTIVITY_LENGTH));
    [
        member.name.clone(),
        or_dash(member.role.as_ref()),
        member.status.to_string(),
        or_dash(member.branch.as_ref()),
        or_dash(member.started_at.map(ui::timestamp)),
        or_dash(member.pid),
        or_dash(activity),
    ]
}

/// Returns a paragraph for each failure that a member is waiting to retry.
fn describe_backoffs(members: &[MemberStatus]) -> String {
    let mut text = String::new();
    for member in members {
        for backoff in &member.backoffs {
            let on_issue = match backoff.issue {
                Some(number) => format!(" on #{number}"),
                None => String::new(),
            };
            let _ = writeln!(text, "\n{} is held up{on_issue}: {backoff}", member.name);
        }
    }
    text
}

/// Returns the tables that `--verbose` adds: workspaces, checkouts and limits.
fn verbose_tables(status: &Status) -> String {
    let mut workspace_rows = Vec::new();
    let mut checkout_rows = Vec::new();
    for member in &status.members {
        workspace_rows.push([
            member.name.clone(),
            member.workspace.display().to_string(),
            member.log.display().to_string(),
        ]);
        for checkout in member.checkouts.iter().flatten() {
            checkout_rows.push([
                member.name.clone(),
                checkout.folder.clone(),
                or_dash(checkout.branch.as_ref()),
                checkout.state.to_owned(),
            ]);
        }
    }
    let limit_rows = status
        .limits
        .iter()
        .map(|limit| [limit.name.to_owned(), limit.value.clone(), limit.source.clone()]);

    let mut tables = Vec::new();
    if !workspace_rows.is_empty() {
        tables.push(ui::table(["Member", "Workspace", "Log"], workspace_rows));
    }
    if !checkout_rows.is_empty() {
        tables.push(ui::table(["Member", "Folder", "Branch", "State"], checkout_rows));
    }
    tables.push(ui::table(["Limit", "Value", "From"], limit_rows));
    format!("\n{}", tables.join("\n\n"))
}
