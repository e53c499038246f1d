//! `/metrics` for Prometheus, and `/health`. The figures come from the records, so they cover every machine and cost no quota.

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

use super::Served;
use crate::api::TeamClient;
use crate::host::{LocalTeam, disk, status};
use crate::util::error::{Context, Result};
use crate::workflow::model::record::{Record, Run};
use crate::workflow::rules::budget::Cap;
use crate::workflow::rules::relay::AwaitedInput;

type Labels = Vec<(&'static str, String)>;
type Counters = Family<Labels, Counter<f64, AtomicU64>>;
type Gauges = Family<Labels, Gauge<f64, AtomicU64>>;

struct Metrics(Registry);

pub async fn metrics(State(served): State<Arc<Served>>) -> Response {
    let text = served
        .ask(|cached_client| cached_client.read(|sight| render(&cached_client.local_team, &sight.client)))
        .await;
    (
        [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        text,
    )
        .into_response()
}

/// Anyone may ask, so it names no path and asks no remote.
pub async fn health(State(served): State<Arc<Served>>) -> Response {
    let local_team = &served.cached_client.local_team;
    let (code, status) = match (local_team.check_kill_switch(), disk::check_free_space(local_team.dir())) {
        (Err(_), _) => (StatusCode::SERVICE_UNAVAILABLE, "kill-switch"),
        (_, Err(_)) => (StatusCode::SERVICE_UNAVAILABLE, "disk-full"),
        _ => (StatusCode::OK, "ok"),
    };
    (code, Json(json!({"status": status}))).into_response()
}

fn render(local_team: &LocalTeam, client: &TeamClient) -> Result<String> {
    let team = ("team".into(), local_team.name().to_owned().into());
    let mut sheet = Metrics(Registry::with_prefix_and_labels("bm", std::iter::once(team)));
    let records: Vec<_> = client
        .backend
        .records
        .all()?
        .into_values()
        .flatten()
        .map(|stored| stored.record)
        .collect();
    sheet.add_runs(records.iter().flat_map(|record| &record.runs));
    sheet.add_statuses(client, &records);
    sheet.add_limits(local_team, client)?;
    let mut text = String::new();
    prometheus_text::encode(&mut text, &sheet.0)
        .context(|| "Could not write the metrics")
        .map(|()| text)
}

fn labels<const N: usize>(pairs: [(&'static str, &str); N]) -> Labels {
    pairs
        .into_iter()
        .map(|(name, value)| (name, value.to_owned()))
        .collect()
}

impl Metrics {
    fn counters(&mut self, name: &str, help: &str) -> Counters {
        let family = Counters::default();
        self.0.register(name, help, family.clone());
        family
    }

    fn gauges(&mut self, name: &str, help: &str) -> Gauges {
        let family = Gauges::default();
        self.0.register(name, help, family.clone());
        family
    }

    fn add_runs<'a>(&mut self, all: impl Iterator<Item = &'a Run>) {
        let runs = self.counters("runs", "Agent runs that have ended, by outcome");
        let seconds = self.counters("run_seconds", "Time that agents have run");
        let tokens = self.counters("tokens", "Tokens that agents have reported");
        let dollars = self.counters("cost_dollars", "What agents have cost, in US dollars");
        for run in all {
            let (who, cost) = (
                labels([("member", &run.member), ("hat", &run.hat), ("agent", &run.agent)]),
                run.cost.unwrap_or_default(),
            );
            let and = |name, value| [who.clone(), labels([(name, value)])].concat();
            // Its outcome is still to come, and a counter may not fall.
            if run.result != Run::UNFINISHED {
                runs.get_or_create(&and("outcome", &run.result)).inc();
            }
            seconds.get_or_create(&who).inc_by(run.seconds as f64);
            dollars.get_or_create(&who).inc_by(cost.usd);
            let counts = [
                cost.input_tokens,
                cost.output_tokens,
                cost.cache_read_tokens,
                cost.cache_write_tokens,
            ];
            for (kind, count) in ["input", "output", "cache_read", "cache_write"].into_iter().zip(counts) {
                tokens.get_or_create(&and("kind", kind)).inc_by(count as f64);
            }
        }
    }

    fn add_statuses(&mut self, client: &TeamClient, records: &[Arc<Record>]) {
        let visits = self.counters("status_visits", "Visits to a status that have ended");
        let seconds = self.counters("status_seconds", "Time that those visits took");
        let issues = self.gauges("issues", "Open issues that the team has taken up");
        let oldest = self.gauges(
            "status_oldest_seconds",
            "How long the longest visit that goes on has lasted",
        );
        let waiting = self.gauges("waiting", "Issues that wait for a person");
        let of = |name: &str| {
            labels([(
                "status",
                client.team().workflow().status(name).map_or(name, |it| &it.name),
            )])
        };
        client
            .team()
            .workflow()
            .statuses
            .iter()
            .for_each(|status| _ = issues.get_or_create(&of(&status.name)));
        AwaitedInput::ALL
            .iter()
            .for_each(|need| _ = waiting.get_or_create(&labels([("need", need.name())])));
        for record in records {
            let ends = record
                .stays
                .iter()
                .skip(1)
                .map(|next| Some(next.since))
                .chain([record.closed_at]);
            for (stay, end) in record.stays.iter().zip(ends) {
                let (status, time) = (
                    of(&stay.status),
                    end.unwrap_or_else(Timestamp::now).duration_since(stay.since),
                );
                let time = time.as_secs_f64().max(0.0);
                if end.is_some() {
                    visits.get_or_create(&status).inc();
                    seconds.get_or_create(&status).inc_by(time);
                } else {
                    let longest = oldest.get_or_create(&status);
                    longest.set(longest.get().max(time));
                }
            }
            record
                .status
                .iter()
                .filter(|_| record.closed.is_none())
                .for_each(|it| _ = issues.get_or_create(&of(it)).inc());
            record
                .awaited_input()
                .or_else(|| client.backend.adapter.need(record))
                .inspect(|(need, _)| _ = waiting.get_or_create(&labels([("need", need.name())])).inc());
        }
    }

    fn add_limits(&mut self, local_team: &LocalTeam, client: &TeamClient) -> Result<()> {
        let (allowances, none) = (client.allowances()?, &Labels::new());
        self.gauges("spent_today_dollars", "What counts against today's cap")
            .get_or_create(none)
            .set(allowances.spent_today);
        if let Some(cap) = allowances.caps.get(&Cap::Day) {
            self.gauges("day_cap_dollars", "Today's cap")
                .get_or_create(none)
                .set(*cap);
        }
        let is_paused = client.backend.records.controls()?.paused.is_some();
        self.gauges("paused", "Whether a person has paused the team")
            .get_or_create(none)
            .set(is_paused.into());
        let up = self.gauges("member_up", "Whether the member's loop runs on this machine");
        let members: Vec<_> = client.team().members.iter().map(|member| &member.name).collect();
        for member in &members {
            up.get_or_create(&labels([("member", member)]))
                .set(local_team.member_lock(member).owner().is_some().into());
        }
        let remaining = self.gauges(
            "quota_remaining",
            "What is left of GitHub's quota, as last seen on this machine",
        );
        let limit = self.gauges("quota_limit", "GitHub's quota for an hour");
        for status::SeenQuota { quota, .. } in status::quota(local_team, members.into_iter()) {
            let resource = labels([("resource", &quota.resource)]);
            remaining.get_or_create(&resource).set(quota.remaining as f64);
            limit.get_or_create(&resource).set(quota.limit as f64);
        }
        Ok(())
    }
}
