//! Caps on spending, what tokens cost, and whether an issue may have another run.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::Cost;

/// A floating-point sum of decimal amounts can fall just short of the true sum, which must still reach a cap.
const ROUNDING_TOLERANCE: f64 = 1e-9;
/// The largest amount that is accepted from a person or an agent.
const MAX_USD: f64 = 1e9;
const ONE_CENT: f64 = 0.01;
/// How many tokens a [`Price`] is for.
const TOKENS_PER_PRICE: f64 = 1e6;
/// The price of a mid-range model. It is used when the manifest has no price for the model, and no default price.
const FALLBACK_PRICE: Price = Price {
    input: 3.0,
    cache_read: 0.3,
    cache_write: 3.75,
    output: 15.0,
};

/// The manifest's `budget`.
#[derive(Debug, Clone)]
pub struct Budget {
    pub caps: Caps,
    /// Whether the manifest sets a cap itself. The team's agents must then report enough to enforce it.
    pub has_explicit_cap: bool,
    /// The ids of the agents whose costs are only reported, and count against no cap.
    pub advisory: Vec<String>,
    /// The price of each model by its name, and of any other model under `default`.
    pub prices: BTreeMap<String, Price>,
}

/// The amount of each cap, in US dollars. A cap that has no entry is off.
pub type Caps = BTreeMap<Cap, f64>;

/// What a cap limits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cap {
    /// One agent run.
    Run,
    /// All runs on one issue.
    Issue,
    /// All of the team's runs on one day, in UTC.
    Day,
}

/// US dollars for a million tokens of each kind.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Price {
    pub input: f64,
    pub cache_read: f64,
    pub cache_write: f64,
    pub output: f64,
}

/// An issue's caps, and the dollars that count against each cap.
#[derive(Debug, Clone)]
pub struct BudgetStatus {
    pub caps: Caps,
    pub last_run: f64,
    pub issue: f64,
    pub day: f64,
}

/// A cap that has been reached.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct ReachedCap {
    pub cap: Cap,
    pub limit: f64,
    pub spent: f64,
}

impl Cap {
    pub const ALL: [Self; 3] = [Self::Run, Self::Issue, Self::Day];

    /// Returns the cap's name in the manifest and in commands.
    pub fn name(self) -> &'static str {
        match self {
            Self::Run => "run",
            Self::Issue => "issue",
            Self::Day => "day",
        }
    }
}

impl Default for Budget {
    fn default() -> Self {
        let caps = Caps::from([(Cap::Run, 5.0), (Cap::Issue, 25.0), (Cap::Day, 50.0)]);
        Self {
            caps,
            has_explicit_cap: false,
            advisory: Vec::new(),
            prices: BTreeMap::new(),
        }
    }
}

impl Budget {
    /// The key in `prices` for models that have no price of their own.
    pub const DEFAULT_PRICE: &str = "default";

    /// Returns whether the caps apply to this agent's runs.
    pub fn applies_to(&self, agent: &str) -> bool {
        !self.advisory.iter().any(|id| id == agent)
    }

    /// Returns the manifest's price for the model, or else the manifest's default price.
    pub fn listed_price(&self, model: Option<&str>) -> Option<Price> {
        let own_price = model.and_then(|model| self.prices.get(model));
        own_price.or(self.prices.get(Self::DEFAULT_PRICE)).copied()
    }

    /// Estimates the dollars of a cost that has only tokens.
    pub fn estimate_cost(&self, tokens: Cost, model: Option<&str>) -> Cost {
        let price = self.listed_price(model).unwrap_or(FALLBACK_PRICE);
        let total = tokens.input_tokens as f64 * price.input
            + tokens.cache_read_tokens as f64 * price.cache_read
            + tokens.cache_write_tokens as f64 * price.cache_write
            + tokens.output_tokens as f64 * price.output;
        let usd = total / TOKENS_PER_PRICE;

        Cost {
            usd,
            estimated: usd > 0.0,
            ..tokens
        }
    }
}

impl BudgetStatus {
    /// Returns the cap that forbids another run. The issue's own caps are named before the day cap.
    ///
    /// A run that reached the run cap forbids the next run, because that run would only be cut off too.
    pub fn reached(&self) -> Option<ReachedCap> {
        let spending = [
            (Cap::Issue, self.issue),
            (Cap::Run, self.last_run),
            (Cap::Day, self.day),
        ];
        for (cap, spent) in spending {
            if let Some(&limit) = self.caps.get(&cap)
                && spent + ROUNDING_TOLERANCE >= limit
            {
                return Some(ReachedCap { cap, limit, spent });
            }
        }
        None
    }

    /// Returns the most that a new run may spend, or `None` if every cap is off.
    pub fn run_spending_limit(&self) -> Option<f64> {
        let spending = [(Cap::Run, 0.0), (Cap::Issue, self.issue), (Cap::Day, self.day)];
        let remaining = |(cap, spent): (Cap, f64)| self.caps.get(&cap).map(|limit| limit - spent);
        spending.into_iter().filter_map(remaining).reduce(f64::min)
    }
}

impl ReachedCap {
    /// Returns a key for this stop, which tells it from a stop that has already been reported.
    pub fn key(&self, today: Date) -> String {
        let key = format!("{} {}", self.cap.name(), self.limit);
        match self.cap {
            Cap::Day => format!("{key} on {today}"),
            Cap::Run | Cap::Issue => key,
        }
    }

    pub fn describe(&self) -> String {
        let subject = match self.cap {
            Cap::Run => "Its last run cost",
            Cap::Issue => "It has cost",
            Cap::Day => "The team's runs today (UTC) have cost",
        };
        let spent = dollars(self.spent);
        let limit = dollars(self.limit);
        format!("{subject} {spent}, and the {} cap is {limit}.", self.cap.name())
    }

    /// Returns the command that raises the cap to the suggested amount.
    pub fn command(&self, issue: IssueNumber) -> String {
        let cap = self.cap.name();
        let usd = self.suggestion();
        match self.cap {
            Cap::Day => format!("bm budget {cap} {usd}"),
            Cap::Run | Cap::Issue => format!("bm budget {cap} {issue} {usd}"),
        }
    }

    /// Returns a cap, in whole dollars, that would let work go on.
    pub fn suggestion(&self) -> f64 {
        let doubled = self.limit * 2.0;
        // A run can overshoot its cap so far that doubling the cap would not be enough.
        let above_spending = self.spent * 1.5;
        doubled.max(above_spending).ceil()
    }
}

/// Returns the day that a time counts towards. Days are in UTC, so that all machines agree.
pub fn day_of(time: Timestamp) -> Date {
    TimeZone::UTC.to_datetime(time).date()
}

/// Parses an amount such as `5`, `2.50` or `$5`.
pub fn parse_dollars(text: &str) -> Option<f64> {
    let number = text.trim().trim_start_matches('$');
    number.parse().ok().filter(|usd| (0.0..=MAX_USD).contains(usd))
}

/// Formats an amount like `$2.50`. Less than a cent gets four decimal places, so that it does not read as nothing.
pub fn dollars(usd: f64) -> String {
    if usd > 0.0 && usd < ONE_CENT {
        format!("${usd:.4}")
    } else {
        // An empty sum of floats is -0.0, which would print with a minus sign.
        format!("${:.2}", usd.abs())
    }
}

/// Clamps an amount that an agent reported. An agent can report any figure, and the record must stay readable.
pub fn clamp_reported_usd(usd: f64) -> f64 {
    usd.clamp(0.0, MAX_USD)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns this spending under the default caps: $5 for a run, $25 for an issue and $50 for a day.
    fn spending(last_run: f64, issue: f64, day: f64) -> BudgetStatus {
        BudgetStatus {
            caps: Budget::default().caps,
            last_run,
            issue,
            day,
        }
    }

    #[test]
    fn a_run_may_spend_what_the_nearest_cap_leaves() {
        assert_eq!(spending(1.0, 1.0, 1.0).run_spending_limit(), Some(5.0));
        assert_eq!(spending(1.0, 22.0, 30.0).run_spending_limit(), Some(3.0));
        assert_eq!(spending(1.0, 1.0, 49.0).run_spending_limit(), Some(1.0));
    }

    #[test]
    fn a_run_has_no_limit_when_every_cap_is_off() {
        let status = BudgetStatus {
            caps: Caps::new(),
            ..spending(9.0, 99.0, 99.0)
        };
        assert_eq!(status.run_spending_limit(), None);
    }

    #[test]
    fn the_issues_own_caps_are_named_before_the_day_cap() {
        let reached_cap = |status: BudgetStatus| status.reached().map(|reached| reached.cap);

        assert_eq!(reached_cap(spending(4.9, 24.9, 49.9)), None);
        assert_eq!(reached_cap(spending(5.0, 5.0, 5.0)), Some(Cap::Run));
        assert_eq!(reached_cap(spending(5.0, 25.0, 50.0)), Some(Cap::Issue));
        assert_eq!(reached_cap(spending(1.0, 1.0, 50.0)), Some(Cap::Day));
    }

    #[test]
    fn only_a_finite_amount_from_zero_up_parses_as_dollars() {
        assert_eq!(parse_dollars("$2.50"), Some(2.5));
        assert_eq!(parse_dollars("0"), Some(0.0));
        for text in ["-1", "NaN", "inf", "five", ""] {
            assert_eq!(parse_dollars(text), None, "{text:?}");
        }
    }
}
