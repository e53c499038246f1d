//! Serves `/metrics` for Prometheus, and `/health`.
//!
//! The figures come from the records, so they cover every machine and cost no API quota.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use serde_json::json;

use super::ServerState;
use crate::api::TeamClient;
use crate::host::{LocalTeam, disk, status};
use crate::team::Team;
use crate::util::error::{Context, Result};
use crate::workflow::model::record::{Record, Run};
use crate::workflow::rules::budget::Cap;
use crate::workflow::rules::relay::AwaitedInput;

const PROMETHEUS_CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

type Labels = Vec<(&'static str, String)>;
type Counters = Family<Labels, Counter<f64, AtomicU64>>;
type Gauges = Family<Labels, Gauge<f64, AtomicU64>>;

/// The metrics of one scrape. Nothing is kept between scrapes: even the counters are added up again from the records.
struct Metrics {
    registry: Registry,
}

/// Handles `GET /metrics`.
pub async fn metrics(State(state): State<Arc<ServerState>>) -> Response {
    let body = state
        .run_blocking(|cached_client| {
            cached_client.read(|snapshot| render(&cached_client.local_team, &snapshot.client))
        })
        .await;
    ([(header::CONTENT_TYPE, PROMETHEUS_CONTENT_TYPE)], body).into_response()
}

/// Handles `GET /health`. Anyone may call it, so it reveals no path and contacts no remote.
pub async fn health(State(state): State<Arc<ServerState>>) -> Response {
    let local_team = &state.cached_client.local_team;
    let respond = |code: StatusCode, status: &str| (code, Json(json!({"status": status}))).into_response();

    if local_team.check_kill_switch().is_err() {
        respond(StatusCode::SERVICE_UNAVAILABLE, "kill-switch")
    } else if disk::check_free_space(local_team.dir()).is_err() {
        respond(StatusCode::SERVICE_UNAVAILABLE, "disk-full")
    } else {
        respond(StatusCode::OK, "ok")
    }
}

fn render(local_team: &LocalTeam, client: &TeamClient) -> Result<String> {
    let records = readable_records(client)?;
    let team = client.team();

    let mut metrics = Metrics::new(local_team.name());
    metrics.add_runs(records.iter().flat_map(|record| &record.runs));
    metrics.add_ended_visits(team, &records);
    metrics.add_open_issues(team, &records);
    metrics.add_current_visits(team, &records);
    metrics.add_waiting(client, &records);
    metrics.add_budget(client)?;
    metrics.add_paused(client)?;
    metrics.add_members(local_team, team);
    metrics.add_quota(local_team, team);

    let mut text = String::new();
    prometheus_text::encode(&mut text, &metrics.registry).context(|| "Could not write the metrics")?;
    Ok(text)
}

/// Leaves out a damaged record, so that one bad issue does not take all the metrics away.
fn readable_records(client: &TeamClient) -> Result<Vec<Arc<Record>>> {
    let mut records = Vec::new();
    for (issue, stored) in client.backend.records.all()? {
        match stored {
            Ok(stored) => records.push(stored.record),
            Err(error) => tracing::warn!(%issue, %error, "this record cannot be read, so the metrics leave it out"),
        }
    }
    Ok(records)
}

impl Metrics {
    fn new(team_name: &str) -> Self {
        let team_label = ("team".into(), team_name.to_owned().into());
        Self {
            registry: Registry::with_prefix_and_labels("bm", std::iter::once(team_label)),
        }
    }

    fn register_counters(&mut self, name: &str, help: &str) -> Counters {
        let family = Counters::default();
        self.registry.register(name, help, family.clone());
        family
    }

    fn register_gauges(&mut self, name: &str, help: &str) -> Gauges {
        let family = Gauges::default();
        self.registry.register(name, help, family.clone());
        family
    }

    /// Adds a gauge that has no labels of its own.
    fn add_gauge(&mut self, name: &str, help: &str, value: f64) {
        let family = self.register_gauges(name, help);
        family.get_or_create(&Labels::new()).set(value);
    }

    fn add_runs<'a>(&mut self, runs: impl Iterator<Item = &'a Run>) {
        let ended = self.register_counters("runs", "Agent runs that have ended, by outcome");
        let seconds = self.register_counters("run_seconds", "Time that agents have run");
        let tokens = self.register_counters("tokens", "Tokens that agents have reported");
        let dollars = self.register_counters("cost_dollars", "What agents have cost, in US dollars");

        for run in runs {
            let run_labels = labels([("member", &run.member), ("hat", &run.hat), ("agent", &run.agent)]);
            let with_label = |name, value| [run_labels.clone(), labels([(name, value)])].concat();
            let cost = run.cost.unwrap_or_default();

            // An unfinished run's outcome will change, and a counter must never fall.
            if run.result != Run::UNFINISHED {
                ended.get_or_create(&with_label("outcome", &run.result)).inc();
            }
            seconds.get_or_create(&run_labels).inc_by(run.seconds as f64);
            dollars.get_or_create(&run_labels).inc_by(cost.usd);

            let token_counts = [
                ("input", cost.input_tokens),
                ("output", cost.output_tokens),
                ("cache_read", cost.cache_read_tokens),
                ("cache_write", cost.cache_write_tokens),
            ];
            for (kind, count) in token_counts {
                tokens.get_or_create(&with_label("kind", kind)).inc_by(count as f64);
            }
        }
    }

    fn add_ended_visits(&mut self, team: &Team, records: &[Arc<Record>]) {
        let visits = self.register_counters("status_visits", "Visits to a status that have ended");
        let seconds = self.register_counters("status_seconds", "Time that those visits took");

        for record in records {
            for (index, period) in record.status_periods.iter().enumerate() {
                // A visit ends when the next visit starts, and the last visit ends when the issue is closed.
                let end = match record.status_periods.get(index + 1) {
                    Some(next_period) => Some(next_period.since),
                    None => record.closed_at,
                };
                if let Some(end) = end {
                    let status = status_label(team, &period.status);
                    visits.get_or_create(&status).inc();
                    seconds
                        .get_or_create(&status)
                        .inc_by(seconds_between(period.since, end));
                }
            }
        }
    }

    fn add_open_issues(&mut self, team: &Team, records: &[Arc<Record>]) {
        let issues = self.register_gauges("issues", "Open issues that the team has taken up");
        // An empty status is reported as 0 instead of being left out.
        for status in &team.workflow().statuses {
            issues.get_or_create(&status_label(team, &status.name)).set(0.0);
        }

        for record in records {
            if record.closed.is_none()
                && let Some(status) = &record.status
            {
                issues.get_or_create(&status_label(team, status)).inc();
            }
        }
    }

    fn add_current_visits(&mut self, team: &Team, records: &[Arc<Record>]) {
        let oldest = self.register_gauges(
            "status_oldest_seconds",
            "How long the longest visit that goes on has lasted",
        );
        for record in records {
            if record.closed_at.is_none()
                && let Some(period) = record.status_periods.last()
            {
                let age = seconds_between(period.since, Timestamp::now());
                let gauge = oldest.get_or_create(&status_label(team, &period.status));
                gauge.set(gauge.get().max(age));
            }
        }
    }

    fn add_waiting(&mut self, client: &TeamClient, records: &[Arc<Record>]) {
        let waiting = self.register_gauges("waiting", "Issues that wait for a person");
        for input in AwaitedInput::ALL {
            waiting.get_or_create(&labels([("need", input.name())])).set(0.0);
        }

        for record in records {
            let awaited = record
                .awaited_input()
                .or_else(|| client.backend.adapter.awaited_input(record));
            if let Some((input, _)) = awaited {
                waiting.get_or_create(&labels([("need", input.name())])).inc();
            }
        }
    }

    fn add_budget(&mut self, client: &TeamClient) -> Result<()> {
        let allowances = client.allowances()?;
        self.add_gauge(
            "spent_today_dollars",
            "What counts against today's cap",
            allowances.spent_today,
        );
        if let Some(cap) = allowances.caps.get(&Cap::Day) {
            self.add_gauge("day_cap_dollars", "Today's cap", *cap);
        }
        Ok(())
    }

    fn add_paused(&mut self, client: &TeamClient) -> Result<()> {
        let is_paused = client.backend.records.controls()?.paused.is_some();
        self.add_gauge("paused", "Whether a person has paused the team", is_paused.into());
        Ok(())
    }

    fn add_members(&mut self, local_team: &LocalTeam, team: &Team) {
        let running = self.register_gauges("member_up", "Whether the member's loop runs on this machine");
        for member in &team.members {
            let is_running = local_team.member_lock(&member.name).owner().is_some();
            let member_label = labels([("member", &member.name)]);
            running.get_or_create(&member_label).set(is_running.into());
        }
    }

    fn add_quota(&mut self, local_team: &LocalTeam, team: &Team) {
        let remaining = self.register_gauges(
            "quota_remaining",
            "What is left of GitHub's quota, as last seen on this machine",
        );
        let limit = self.register_gauges("quota_limit", "GitHub's quota for an hour");

        let member_names = team.members.iter().map(|member| &member.name);
        for seen in status::lowest_quotas(local_team, member_names) {
            let resource = labels([("resource", &seen.quota.resource)]);
            remaining.get_or_create(&resource).set(seen.quota.remaining as f64);
            limit.get_or_create(&resource).set(seen.quota.limit as f64);
        }
    }
}

fn labels<const N: usize>(pairs: [(&'static str, &str); N]) -> Labels {
    pairs
        .into_iter()
        .map(|(name, value)| (name, value.to_owned()))
        .collect()
}

/// Uses the workflow's spelling of the status, so that a status has one series however a record spells it.
fn status_label(team: &Team, name: &str) -> Labels {
    let spelling = team.workflow().status(name).map_or(name, |status| &status.name);
    labels([("status", spelling)])
}

/// Never returns a negative time, although the two times may come from the clocks of different machines.
fn seconds_between(start: Timestamp, end: Timestamp) -> f64 {
    end.duration_since(start).as_secs_f64().max(0.0)
}
