//! The manifest's `budget`.

use super::agents::{Protocol, Reports};
use super::fields::Field;
use super::{CodingAgent, Manifest};
use crate::util::text::code_list;
use crate::workflow::lint::check::suggestion;
use crate::workflow::model::problem::Level;
use crate::workflow::rules::budget::{Budget, Cap, Price, parse_dollars};

pub(super) fn read(field: Field, agents: &[CodingAgent]) -> Budget {
    let (mut map, mut budget) = (field.map(), Budget::default());
    let mut has_chosen_run = false;
    for (cap, given) in Cap::ALL.into_iter().filter_map(|cap| Some((cap, map.get(cap.name())?))) {
        let usd = if given.is_off() { None } else { amount(given) };
        if usd == Some(0.0) {
            given.error(format!(
                "`{}: 0` would stop all work; write `off` for no cap",
                given.key
            ));
        }
        budget.caps.remove(&cap);
        budget.caps.extend(usd.map(|usd| (cap, usd)));
        budget.is_chosen |= usd.is_some();
        has_chosen_run |= usd.is_some() && cap == Cap::Run;
    }
    budget.advisory = map
        .get("advisory")
        .map(|field| advisory(field, agents))
        .unwrap_or_default();
    budget.prices = map
        .entries("prices")
        .into_iter()
        .filter_map(|field| Some((field.key.to_owned(), price(field)?)))
        .collect();
    map.finish(Level::Error);
    for agent in agents {
        let reports_late = matches!(agent.protocol, Protocol::Acp | Protocol::GeminiStream);
        match agent.escapes(&budget, agent.model.as_deref()) {
            Some(fault) => field.error(fault),
            None if has_chosen_run && reports_late && budget.binds(&agent.id) => field.report(
                Level::Warning,
                format!(
                    "`{}` may report its usage only at its end, so `run` then stops the next run and not that one",
                    agent.id
                ),
            ),
            None => {}
        }
    }
    budget
}

impl Manifest {
    /// For a person who sets a cap by hand.
    pub fn unbound_agents(&self) -> Option<String> {
        let is_unbound = |agent: &&CodingAgent| agent.reports == Reports::Nothing || !self.budget.binds(&agent.id);
        let unbound: Vec<_> = self.agents.iter().filter(is_unbound).map(|agent| &agent.id).collect();
        (!unbound.is_empty()).then(|| {
            format!(
                "No cap can be relied on for {}: advisory, or not known to report usage.",
                code_list(unbound)
            )
        })
    }
}

impl CodingAgent {
    /// Why the caps that the team chose could not be enforced on this agent.
    pub fn escapes(&self, budget: &Budget, model: Option<&str>) -> Option<String> {
        let (id, unbound) = (&self.id, "or list it under `budget.advisory`");
        match self.reports {
            _ if !budget.is_chosen || !budget.binds(id) => None,
            Reports::Nothing => Some(format!(
                "the budget cannot be enforced: `{id}` reports no usage. Set its `reports` if it does, {unbound}"
            )),
            Reports::Tokens if budget.listed_price(model).is_none() => Some(format!(
                "the budget cannot be enforced: `{id}` reports only tokens. Add `{}` to `budget.prices`, {unbound}",
                model.unwrap_or(Budget::DEFAULT_PRICE)
            )),
            Reports::Tokens | Reports::Cost => None,
        }
    }
}

fn amount(field: Field) -> Option<f64> {
    parse_dollars(&field.text()?).or_else(|| field.expected("US dollars, such as `5` or `0.50`"))
}

fn advisory(field: Field, agents: &[CodingAgent]) -> Vec<String> {
    let ids = || agents.iter().map(|agent| agent.id.as_str());
    let named = field.texts();
    match &named[..] {
        _ if field.is_off() => Vec::new(),
        [all] if ["true", "yes"].iter().any(|word| all.eq_ignore_ascii_case(word)) => {
            ids().map(str::to_owned).collect()
        }
        _ => {
            for unknown in named.iter().filter(|name| ids().all(|id| id != *name)) {
                field.error(format!(
                    "`coding_agents` has no `{unknown}`{}",
                    suggestion(unknown, ids())
                ));
            }
            named
        }
    }
}

fn price(field: Field) -> Option<Price> {
    let mut map = field.map();
    let [input, output] = ["input", "output"].map(|key| map.required(key).and_then(amount));
    let [cache_read, cache_write] = ["cache_read", "cache_write"].map(|key| map.get(key).and_then(amount).or(input));
    map.finish(Level::Error);
    Some(Price {
        input: input?,
        cache_read: cache_read?,
        cache_write: cache_write?,
        output: output?,
    })
}
