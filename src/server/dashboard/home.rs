//! The first page: what waits for a person, the board, and the members.

use askama::Template;
use jiff::Timestamp;

use super::heading;
use crate::agent::process::transcript_summary;
use crate::api::{AtWork, Row, TeamClient, TeamOverview, Waiting};
use crate::host::process::lock::State;
use crate::host::{LocalTeam, disk};
use crate::team::Member;
use crate::util::error::Result;
use crate::util::http_client::encoded;
use crate::util::text::{markdown, one_line, same_name, shorten, unescape_mentions};
use crate::workflow::rules::budget::{Cap, day_of, dollars};

const TRANSCRIPT_LINES: usize = 40;
const NO_STATUS: &str = "Not on the board";

#[derive(Template)]
#[template(path = "home.html")]
pub struct Page<'a> {
    team: &'a str,
    /// What keeps the whole team from working.
    alerts: Vec<String>,
    spent: f64,
    cap: Option<f64>,
    waiting: &'a [Waiting],
    tabs: Vec<Tab>,
    columns: Vec<Column<'a>>,
    members: Vec<MemberRow<'a>>,
    at_work: Vec<AtWork>,
}

struct Tab {
    name: String,
    address: String,
    is_current: bool,
    count: usize,
}

struct Column<'a> {
    status: String,
    rows: Vec<&'a Row>,
}

struct MemberRow<'a> {
    member: &'a Member,
    /// Also its class.
    state: &'static str,
    activity: Option<String>,
    spent: f64,
    transcript: Vec<String>,
}

impl<'a> Page<'a> {
    pub fn new(
        local_team: &'a LocalTeam,
        client: &'a TeamClient,
        overview: &'a TeamOverview,
        view: Option<&str>,
    ) -> Result<Self> {
        let (team, allowances, at_work) = (client.team(), client.allowances()?, client.at_work()?);
        let view = team
            .manifest
            .views
            .iter()
            .find(|known| Some(known.name.as_str()) == view);
        let is_among =
            |row: &Row, statuses: &[String]| row.status.as_ref().is_some_and(|status| statuses.contains(status));
        let everything = Tab {
            name: "All".into(),
            address: "#/".into(),
            is_current: view.is_none(),
            count: overview.rows.len(),
        };
        let tabs = team.manifest.views.iter().map(|known| Tab {
            name: known.name.clone(),
            address: format!("#/?view={}", encoded(&known.name)),
            is_current: view.is_some_and(|view| view.name == known.name),
            count: overview
                .rows
                .iter()
                .filter(|row| is_among(row, &known.statuses))
                .count(),
        });
        let shown = overview
            .rows
            .iter()
            .filter(|row| view.is_none_or(|view| is_among(row, &view.statuses)));
        let spending = client.spending(Some(day_of(Timestamp::now())), None)?.by_member;
        let colleague = |member: &'a Member| {
            let work = at_work.iter().find(|work| work.lease.member == member.name);
            MemberRow::new(
                local_team,
                member,
                work,
                spending.get(&member.name).map_or(0.0, |sum| sum.cost.usd),
            )
        };
        Ok(Self {
            team: local_team.name(),
            alerts: alerts(local_team, client)?,
            spent: allowances.spent_today,
            cap: allowances.caps.get(&Cap::Day).copied(),
            waiting: &overview.waiting,
            tabs: std::iter::once(everything).chain(tabs).collect(),
            columns: columns(client, shown),
            members: team.members.iter().map(colleague).collect(),
            at_work,
        })
    }

    fn work_on(&self, row: &Row) -> Option<&AtWork> {
        self.at_work.iter().find(|work| work.issue == row.number)
    }

    fn work_of(&self, member: &Member) -> Option<&AtWork> {
        self.at_work.iter().find(|work| work.lease.member == member.name)
    }

    fn need_of(&self, row: &Row) -> Option<&Waiting> {
        self.waiting.iter().find(|waiting| waiting.row.number == row.number)
    }
}

impl<'a> MemberRow<'a> {
    fn new(local_team: &LocalTeam, member: &'a Member, work: Option<&AtWork>, spent: f64) -> Self {
        let (member_lock, workspace) = (local_team.member_lock(&member.name), local_team.workspace(&member.name));
        let state = match (work, member_lock.state()) {
            (Some(_), _) => "working",
            (None, State::Starting | State::Running | State::Stopping) => "idle",
            (None, State::Crashed) => "crashed",
            (None, State::Stopped) => "stopped",
        };
        let transcript = disk::latest_transcript(&workspace.transcripts());
        Self {
            member,
            state,
            activity: local_team
                .backoff_statuses(&member.name)
                .last()
                .map(ToString::to_string),
            spent,
            transcript: transcript
                .map(|path| transcript_summary::of_file(&path, TRANSCRIPT_LINES))
                .unwrap_or_default(),
        }
    }
}

fn alerts(local_team: &LocalTeam, client: &TeamClient) -> Result<Vec<String>> {
    let paused = client
        .backend
        .records
        .controls()?
        .paused
        .map(|paused| paused.with_next_step());
    let errors = local_team
        .check_kill_switch()
        .err()
        .into_iter()
        .chain(client.rules.broken.clone())
        .map(|error| error.with_hint());
    let agents = local_team
        .pauses()
        .into_iter()
        .map(|it| format!("{} is paused until {:.0}: {}", it.agent, it.until, it.reason));
    Ok(paused.into_iter().chain(errors).chain(agents).collect())
}

/// Those that hold a card, in the workflow's order.
fn columns<'a>(client: &TeamClient, rows: impl Iterator<Item = &'a Row>) -> Vec<Column<'a>> {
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
    let statuses = &client.team().workflow().statuses;
    columns.sort_by_key(|column| {
        statuses
            .iter()
            .position(|it| same_name(&it.name, &column.status))
            .unwrap_or(usize::MAX)
    });
    columns
}

/// The first thing that a request quotes, or else what follows its heading, in a few plain words.
fn excerpt(summary: &str) -> String {
    let prose: Vec<_> = markdown::prose_lines(summary).map(|(line, _)| line).collect();
    let quoted: Vec<_> = prose
        .iter()
        .skip_while(|line| !line.starts_with('>'))
        .map_while(|line| line.strip_prefix('>'))
        .collect();
    let lines = if quoted.is_empty() || summary.starts_with("**Stopped") {
        prose.into_iter().skip(1).collect()
    } else {
        quoted
    };
    let lines: Vec<_> = lines
        .iter()
        .map(|line| line.trim_start_matches(['>', '#', ' ']))
        .map(|line| {
            line.strip_prefix("- ")
                .map_or_else(|| line.to_owned(), |item| format!("• {item}"))
        })
        .collect();
    shorten(
        &one_line(&unescape_mentions(&lines.join(" ")).replace(['`', '*'], "")),
        240,
    )
}
