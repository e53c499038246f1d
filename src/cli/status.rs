//! `bm status`

use std::fmt::Write;

use super::TeamArg;
use super::ui::{self, Format, or_dash};
use crate::host::checkouts::Checkout;
use crate::host::status::{self, Status};
use crate::host::unpushed::ProjectCheckout;
use crate::kubernetes::Pods;
use crate::util::error::Result;
use crate::util::text::{count, shorten};
use crate::workflow::model::controls::Paused;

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
    let (mut status, broken) = status::gather(&local_team)?;
    if args.verbose {
        status::add_checkouts(&local_team, &mut status);
    }
    if let Err(error) =
        Pods::of(&local_team).and_then(|pods| pods.map_or(Ok(()), |pods| pods.describe(&mut status.members)))
    {
        ui::eprint(&format!("warning: Members in a cluster are not shown. {error}"));
    }
    if let Some(error) = broken {
        ui::eprint(&format!("warning: {error}"));
    }
    args.format.report(&status, |status| {
        let mut text = format!("{}\n{}\n", header(status), members(status));
        for member in &status.members {
            for hold_up in &member.held_up {
                let issue = hold_up.issue.map(|number| format!(" on #{number}")).unwrap_or_default();
                let _ = write!(text, "\n{} is held up{issue}: {hold_up}\n", member.name);
            }
        }
        if args.verbose {
            text.push_str(&details(status));
        }
        text
    })?;
    status::forget_crashes(&local_team, &status);
    Ok(())
}

fn details(status: &Status) -> String {
    let limits = status
        .limits
        .iter()
        .map(|limit| [limit.name.to_owned(), limit.value.clone(), limit.source.clone()]);
    let places = status.members.iter().map(|member| {
        [
            member.name.clone(),
            member.workspace.display().to_string(),
            member.log.display().to_string(),
        ]
    });
    let mut folders = Vec::new();
    for member in &status.members {
        for Checkout {
            folder, branch, state, ..
        } in member.checkouts.iter().flatten()
        {
            folders.push([
                member.name.clone(),
                folder.clone(),
                or_dash(branch.as_ref()),
                (*state).to_owned(),
            ]);
        }
    }
    let tables = ui::paragraphs([
        status
            .members
            .first()
            .map(|_| ui::table(["Member", "Workspace", "Log"], places)),
        (!folders.is_empty()).then(|| ui::table(["Member", "Folder", "Branch", "State"], folders)),
        Some(ui::table(["Limit", "Value", "From"], limits)),
    ]);
    format!("\n{tables}")
}

fn header(status: &Status) -> String {
    let Status {
        team, profile, board, ..
    } = status;
    let projects = if status.projects.is_empty() {
        "none".to_owned()
    } else {
        status.projects.join(", ")
    };
    let mut text = format!("Team: {team}\nProfile: {profile}\nBoard: {board}\nProjects: {projects}\n");
    for checkout in &status.project_checkouts {
        let _ = writeln!(text, "Checkout: {}", divergence(checkout));
    }
    for status::SeenQuota { quota, reserve, .. } in &status.quota {
        let (left, limit, unit, reset) = (quota.remaining, quota.limit, quota.unit(), quota.resets_at);
        let pause = format!("; the last {reserve} are kept for finished work, so no new work starts");
        let pause = if quota.is_down_to_reserve() { pause.as_str() } else { "" };
        let _ = writeln!(text, "Quota: {left} of {limit} {unit} left until {reset:.0}{pause}");
    }
    if let Some(summary) = status.daemon.summary() {
        let _ = writeln!(text, "Daemon: {summary}");
    }
    if let Some(agent) = &status.agent {
        let billing = agent
            .billing
            .as_ref()
            .map(|payer| format!(", paid by {payer}"))
            .unwrap_or_default();
        let _ = writeln!(text, "Agent: {}{billing}", agent.id);
    }
    for pause in &status.paused_agents {
        let _ = writeln!(
            text,
            "Paused until {:.0}: {} ({}). `bm resume` ends that.",
            pause.until, pause.reason, pause.agent
        );
    }
    if let Some(status::GuardStatus {
        profile,
        sandbox,
        shortfall,
    }) = &status.guard
    {
        let _ = writeln!(
            text,
            "Guard: {profile}\nSandbox: {}",
            shortfall.as_deref().unwrap_or(sandbox)
        );
    }
    if let Some(caps) = &status.budget {
        let _ = writeln!(text, "Budget: {}", super::budget::listed(caps));
    }
    let paused = status.paused.as_ref().map(Paused::with_next_step);
    for why in paused.iter().chain(&status.kill_switch) {
        let _ = writeln!(text, "Stopped: {why}");
    }
    text
}

fn divergence(
    ProjectCheckout {
        project,
        branch,
        ahead,
        behind,
        next_step,
        ..
    }: &ProjectCheckout,
) -> String {
    let commits = |number: usize| count(number, "commit", "commits");
    let distance = match (*ahead, *behind) {
        (ahead, 0) => format!("{} ahead of", commits(ahead)),
        (0, behind) => format!("{} behind", commits(behind)),
        (ahead, behind) => format!("{} ahead of and {behind} behind", commits(ahead)),
    };
    format!("`{branch}` of {project} is {distance} origin, as of its last fetch. {next_step}")
}

fn members(status: &Status) -> String {
    if status.members.is_empty() {
        return "No members yet. Hire one with `bm hire <role>`.".to_owned();
    }
    let rows = status.members.iter().map(|member| {
        let started = or_dash(member.started_at.map(|at| format!("{at:.0}")));
        let doing = or_dash(member.activity.as_ref().map(|line| shorten(line, 200)));
        [
            member.name.clone(),
            or_dash(member.role.as_ref()),
            member.status.to_string(),
            or_dash(member.branch.as_ref()),
            started,
            or_dash(member.pid),
            doing,
        ]
    });
    ui::table(["Member", "Role", "Status", "Branch", "Started", "PID", "Doing"], rows)
}
