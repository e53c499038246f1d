//! The hub's faults during the kills, and how many requests really met one.

use std::collections::BTreeMap;
use std::fmt;

use serde_json::json;

use crate::world::{Forge, World};

/// Kind, target, percent and seconds. They add up to 10% for git, REST and GraphQL alike, and a write has a further
/// 10% chance to be applied and lose its reply.
const MIX: [(&str, &str, f64, u32); 10] = [
    ("bad_gateway", "any", 6.0, 0),
    ("latency", "any", 2.0, 1),
    ("bad_gateway", "git", 2.0, 0),
    ("secondary_limit", "api", 0.5, 1),
    ("secondary_limit_429", "rest", 0.5, 1),
    ("rate_limited", "graphql", 0.5, 1),
    ("stale_board", "api", 0.5, 2),
    ("stale_list", "api", 0.5, 3),
    ("drop_after", "any", 5.0, 0),
    ("bad_gateway_after", "any", 5.0, 0),
];

pub struct Faulted {
    api_requests: u64,
    git_requests: u64,
    faults: u64,
    by_kind: BTreeMap<String, u64>,
}

pub fn start(world: &World, seed: u64) {
    let Forge::Hub(hub) = &world.forge else { return };
    let before = hub.request("DELETE", "counters", "");
    assert_eq!([&before["not_modelled"], &before["bugs"]], [0, 0]);
    for ((kind, target, percent, seconds), seed) in MIX.into_iter().zip(seed..) {
        let probability = percent / 100.0;
        let fault =
            json!({ "kind": kind, "target": target, "probability": probability, "seconds": seconds, "seed": seed });
        hub.control("faults", &fault);
    }
}

pub fn stop(world: &World) -> Option<Faulted> {
    let Forge::Hub(hub) = &world.forge else { return None };
    let counters = hub.counters();
    let mut by_kind = BTreeMap::new();
    for fault in hub.request("GET", "faults", "")["faults"].as_array().unwrap() {
        *by_kind.entry(fault["kind"].as_str().unwrap().to_owned()).or_default() += fault["fired"].as_u64().unwrap();
    }
    hub.request("DELETE", "faults", "");
    let count = |name: &str| counters[name].as_u64().unwrap();
    let api_requests = count("rest_calls") + count("graphql_calls");
    Some(Faulted {
        api_requests,
        git_requests: count("git_requests"),
        faults: count("faults"),
        by_kind,
    })
}

impl Faulted {
    /// Allows for chance, by four standard deviations.
    pub fn assert_about_a_tenth(&self) {
        assert!(
            self.share() >= 0.1 - 4.0 * (0.1 * 0.9 / self.requests()).sqrt(),
            "{self}"
        );
    }

    fn requests(&self) -> f64 {
        (self.api_requests + self.git_requests) as f64
    }

    fn share(&self) -> f64 {
        self.faults as f64 / self.requests()
    }
}

impl fmt::Display for Faulted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            api_requests,
            git_requests,
            faults,
            by_kind,
        } = self;
        writeln!(
            f,
            "requests during the kills: {api_requests} to the API, {git_requests} by git"
        )?;
        write!(f, "faults: {faults} ({:.1}%), {by_kind:?}", self.share() * 100.0)
    }
}
