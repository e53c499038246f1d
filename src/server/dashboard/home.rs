//! The home page: what waits for a person, the board, and the members.
//!
//! The template `web/home.html` uses the imports and the private functions of this file.

use askama::Template;
use jiff::Timestamp;

use super::heading;
use crate::agent::process::transcript_summary;
use crate::api::{ActiveLease, Row, TeamClient, TeamOverview, Waiting};
use crate::host::process::lock::State;
use crate::host::{LocalTeam, disk};
use crate::team::{Member, Team};
use crate::util::error::Result;
use crate::util::http_client::percent_encode;
use crate::util::text::{markdown, one_line, same_name, shorten, unescape_mentions};
use crate::workflow::rules::budget::{Cap, day_of, dollars};

const TRANSCRIPT_LINES: usize = 40;
const MAX_EXCERPT_LENGTH: usize = 240;
/// The heading of the column for issues that have no status.
const NO_STATUS: &str = "Not on the board";

#[derive(Template)]
#[template(path = "home.html")]
pub struct Page<'a> {
    team: &'a str,
    /// What keeps the whole team from working.
    alerts: Vec<String>,
    /// Today's spending, in dollars.
    spent: f64,
    /// Today's cap on spending, in dollars.
    cap: Option<f64>,
    waiting: &'a [Waiting],
    tabs: Vec<Tab>,
    columns: Vec<Column<'a>>,
    members: Vec<MemberCard<'a>>,
    at_work: Vec<ActiveLease>,
}

/// A link to the whole board, or to an entry under `views` in the manifest.
struct Tab {
    name: String,
    address: String,
    is_current: bool,
    /// The number of issues that the tab shows.
    count: usize,
}

struct Column<'a> {
    status: String,
    rows: Vec<&'a Row>,
}

struct MemberCard<'a> {
    member: &'a Member,
    /// The word that is shown, which is also a CSS class.
    state: &'static str,
    /// Why the member is waiting to retry something.
    backoff: Option<String>,
    /// What the member has spent today, in dollars.
    spent: f64,
    /// The last lines of the member's latest run.
    transcript: Vec<String>,
}

impl<'a> Page<'a> {
    /// Gathers the page's contents. If `view_name` names no view of the manifest, the whole board is shown.
    pub fn new(
        local_team: &'a LocalTeam,
        client: &'a TeamClient,
        overview: &'a TeamOverview,
        view_name: Option<&str>,
    ) -> Result<Self> {
        let team = client.team();
        let allowances = client.allowances()?;
        let at_work = client.active_leases()?;
        let spending = client.spending(Some(day_of(Timestamp::now())), None)?.by_member;
        let alerts = alerts(local_team, client)?;

        let views = &team.manifest.views;
        let current_view = views.iter().find(|view| Some(view.name.as_str()) == view_name);
        let shown_rows = match current_view {
            Some(view) => rows_in_statuses(&overview.rows, &view.statuses),
            None => overview.rows.iter().collect(),
        };

        let mut members = Vec::new();
        for member in &team.members {
            let work = at_work.iter().find(|work| work.lease.member == member.name);
            let spent = spending.get(&member.name).map_or(0.0, |sum| sum.cost.usd);
            members.push(MemberCard::new(local_team, member, work, spent));
        }

        Ok(Self {
            team: local_team.name(),
            alerts,
            spent: allowances.spent_today,
            cap: allowances.caps.get(&Cap::Day).copied(),
            waiting: &overview.waiting,
            tabs: tabs(team, &overview.rows, current_view.map(|view| view.name.as_str())),
            columns: columns(team, shown_rows),
            members,
            at_work,
        })
    }

    fn work_on_issue(&self, row: &Row) -> Option<&ActiveLease> {
        self.at_work.iter().find(|work| work.issue == row.number)
    }

    fn work_of_member(&self, member: &Member) -> Option<&ActiveLease> {
        self.at_work.iter().find(|work| work.lease.member == member.name)
    }

    fn waiting_entry(&self, row: &Row) -> Option<&Waiting> {
        self.waiting.iter().find(|waiting| waiting.row.number == row.number)
    }
}

impl<'a> MemberCard<'a> {
    fn new(local_team: &LocalTeam, member: &'a Member, work: Option<&ActiveLease>, spent: f64) -> Self {
        // A member that holds a lease may be running on another machine, so this machine's lock comes second.
        let state = if work.is_some() {
            "working"
        } else {
            match local_team.member_lock(&member.name).state() {
                State::Starting | State::Running | State::Stopping => "idle",
                State::Crashed => "crashed",
                State::Stopped => "stopped",
            }
        };

        let transcripts_dir = local_team.workspace(&member.name).transcripts();
        let transcript = match disk::latest_transcript(&transcripts_dir) {
            Some(path) => transcript_summary::summarize_file(&path, TRANSCRIPT_LINES),
            None => Vec::new(),
        };
        let backoffs = local_team.backoff_statuses(&member.name);
        Self {
            member,
            state,
            backoff: backoffs.last().map(ToString::to_string),
            spent,
            transcript,
        }
    }
}

fn alerts(local_team: &LocalTeam, client: &TeamClient) -> Result<Vec<String>> {
    let mut alerts = Vec::new();
    if let Some(paused) = client.backend.records.controls()?.paused {
        alerts.push(paused.describe_with_hint());
    }
    if let Err(error) = local_team.check_kill_switch() {
        alerts.push(error.with_hint());
    }
    if let Some(error) = &client.loaded_team.broken {
        alerts.push(error.with_hint());
    }
    for pause in local_team.agent_pauses() {
        alerts.push(format!(
            "{} is paused until {:.0}: {}",
            pause.agent, pause.until, pause.reason
        ));
    }
    Ok(alerts)
}

fn tabs(team: &Team, rows: &[Row], current_view: Option<&str>) -> Vec<Tab> {
    let mut tabs = vec![Tab {
        name: "All".into(),
        address: "#/".into(),
        is_current: current_view.is_none(),
        count: rows.len(),
    }];
    for view in &team.manifest.views {
        tabs.push(Tab {
            name: view.name.clone(),
            address: format!("#/?view={}", percent_encode(&view.name)),
            is_current: current_view == Some(view.name.as_str()),
            count: rows_in_statuses(rows, &view.statuses).len(),
        });
    }
    tabs
}

fn rows_in_statuses<'a>(rows: &'a [Row], statuses: &[String]) -> Vec<&'a Row> {
    rows.iter()
        .filter(|row| row.status.as_ref().is_some_and(|status| statuses.contains(status)))
        .collect()
}

/// Returns a column for each status that has an issue, in the workflow's order. Other statuses come last.
fn columns<'a>(team: &Team, rows: Vec<&'a Row>) -> Vec<Column<'a>> {
    let mut columns: Vec<Column> = Vec::new();
    for row in rows {
        let status = row.status.as_deref().unwrap_or(NO_STATUS);
        match columns.iter_mut().find(|column| column.status == status) {
            Some(column) => column.rows.push(row),
            None => columns.push(Column {
                status: status.to_owned(),
                rows: vec![row],
            }),
        }
    }

    let statuses = &team.workflow().statuses;
    columns.sort_by_key(|column| {
        let position = statuses
            .iter()
            .position(|status| same_name(&status.name, &column.status));
        position.unwrap_or(usize::MAX)
    });
    columns
}

/// Shortens a request's markdown to one line of plain text: its first quotation, or else what follows its heading.
fn excerpt(summary: &str) -> String {
    let prose: Vec<_> = markdown::prose_lines(summary).map(|(line, _)| line).collect();
    let first_quotation: Vec<_> = prose
        .iter()
        .skip_while(|line| !line.starts_with('>'))
        .map_while(|line| line.strip_prefix('>'))
        .collect();

    // The comment on a stopped issue gives the reason first, and any quotation is only detail.
    let is_stopped = summary.starts_with("**Stopped");
    let chosen_lines = if first_quotation.is_empty() || is_stopped {
        prose.into_iter().skip(1).collect()
    } else {
        first_quotation
    };

    let plain_lines: Vec<_> = chosen_lines.into_iter().map(without_block_markup).collect();
    let text = unescape_mentions(&plain_lines.join(" ")).replace(['`', '*'], "");
    shorten(&one_line(&text), MAX_EXCERPT_LENGTH)
}

/// Removes the marks of a quotation or a heading, and turns a list item's dash into a bullet.
fn without_block_markup(line: &str) -> String {
    let line = line.trim_start_matches(['>', '#', ' ']);
    match line.strip_prefix("- ") {
        Some(item) => format!("• {item}"),
        None => line.to_owned(),
    }
}
