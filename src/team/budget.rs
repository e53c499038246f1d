//! Reads the manifest's `budget`, and checks that its caps can be enforced on each agent.

use super::agents::UsageReporting;
use super::fields::{Field, Map};
use super::{CodingAgent, Manifest};
use crate::agent::UsageTiming;
use crate::util::text::code_list;
use crate::workflow::lint::check::suggestion;
use crate::workflow::model::problem::Level;
use crate::workflow::rules::budget::{Budget, Cap, Price, parse_dollars};

pub(super) fn read(field: Field, agents: &[CodingAgent]) -> Budget {
    let mut map = field.map();
    let mut budget = Budget::default();
    let configured_caps = read_caps(&mut map, &mut budget);
    if !configured_caps.is_empty() {
        budget.has_explicit_cap = true;
    }
    budget.advisory = match map.get("advisory") {
        Some(advisory) => read_advisory(advisory, agents),
        None => Vec::new(),
    };
    budget.prices = map.entries("prices").into_iter().filter_map(read_price).collect();
    map.finish(Level::Error);

    let has_run_cap = configured_caps.contains(&Cap::Run);
    for agent in agents {
        let id = &agent.id;
        let reports_late = agent.protocol.spec().usage_timing == UsageTiming::PossiblyAtEnd;
        if let Some(reason) = agent.why_budget_is_unenforceable(&budget, agent.model.as_deref()) {
            field.error(reason);
        } else if has_run_cap && reports_late && budget.applies_to(id) {
            field.warning(format!(
                "`{id}` may report its usage only at its end, so the `run` cap can stop only its next run"
            ));
        }
    }
    budget
}

/// Applies the manifest's caps over the default caps. Returns the caps to which the manifest gives an amount.
fn read_caps(map: &mut Map, budget: &mut Budget) -> Vec<Cap> {
    let mut configured = Vec::new();
    for cap in Cap::ALL {
        let Some(field) = map.get(cap.name()) else {
            continue;
        };
        budget.caps.remove(&cap);
        if field.is_off() {
            continue;
        }
        let Some(dollars) = read_dollars(field) else {
            continue;
        };

        if dollars == 0.0 {
            field.error(format!(
                "`{}: 0` would stop all work; write `off` for no cap",
                field.key
            ));
        }
        budget.caps.insert(cap, dollars);
        configured.push(cap);
    }
    configured
}

fn read_dollars(field: Field) -> Option<f64> {
    match parse_dollars(&field.text()?) {
        Some(dollars) => Some(dollars),
        None => field.must_be("US dollars, such as `5` or `0.50`"),
    }
}

/// Reads `advisory`, and returns the ids of the agents that the caps do not bind. `true` means every agent.
fn read_advisory(field: Field, agents: &[CodingAgent]) -> Vec<String> {
    let names = field.texts();
    if field.is_off() {
        return Vec::new();
    }
    if let [word] = &names[..]
        && (word.eq_ignore_ascii_case("true") || word.eq_ignore_ascii_case("yes"))
    {
        return agents.iter().map(|agent| agent.id.clone()).collect();
    }

    for name in &names {
        if !agents.iter().any(|agent| agent.id == *name) {
            let did_you_mean = suggestion(name, agents.iter().map(|agent| agent.id.as_str()));
            field.error(format!("`coding_agents` has no `{name}`{did_you_mean}"));
        }
    }
    names
}

/// Reads an entry of `prices` as a model's name and its price. Cached tokens cost as much as input by default.
fn read_price(field: Field) -> Option<(String, Price)> {
    let mut map = field.map();
    let input = map.required("input").and_then(read_dollars);
    let output = map.required("output").and_then(read_dollars);
    let cache_read = map.get("cache_read").and_then(read_dollars);
    let cache_write = map.get("cache_write").and_then(read_dollars);
    map.finish(Level::Error);

    let input = input?;
    let price = Price {
        input,
        cache_read: cache_read.unwrap_or(input),
        cache_write: cache_write.unwrap_or(input),
        output: output?,
    };
    Some((field.key.to_owned(), price))
}

impl Manifest {
    /// Returns a warning that names the agents that no cap can stop, for a person who sets a cap by hand.
    pub fn uncapped_agents_warning(&self) -> Option<String> {
        let mut ids = Vec::new();
        for agent in &self.agents {
            if agent.reports == UsageReporting::Nothing || !self.budget.applies_to(&agent.id) {
                ids.push(&agent.id);
            }
        }
        if ids.is_empty() {
            return None;
        }
        let ids = code_list(ids);
        Some(format!(
            "No cap can be relied on for {ids}: advisory, or not known to report usage."
        ))
    }
}

impl CodingAgent {
    /// Returns the reason, if there is one, why the team's caps cannot be enforced on this agent with this model.
    ///
    /// The default caps count only what an agent reports, so a team that set no cap never gets a reason.
    pub fn why_budget_is_unenforceable(&self, budget: &Budget, model: Option<&str>) -> Option<String> {
        const ALTERNATIVE: &str = "or list it under `budget.advisory`";

        let id = &self.id;
        if !budget.has_explicit_cap || !budget.applies_to(id) {
            return None;
        }
        match self.reports {
            UsageReporting::Nothing => Some(format!(
                "the budget cannot be enforced: `{id}` reports no usage. Set its `reports` if it does, {ALTERNATIVE}"
            )),
            UsageReporting::Tokens if budget.listed_price(model).is_none() => {
                let price_key = model.unwrap_or(Budget::DEFAULT_PRICE);
                Some(format!(
                    "the budget cannot be enforced: `{id}` reports only tokens. Add `{price_key}` to `budget.prices`, \
                     {ALTERNATIVE}"
                ))
            }
            UsageReporting::Tokens | UsageReporting::Cost => None,
        }
    }
}
