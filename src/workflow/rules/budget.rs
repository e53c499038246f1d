//! Caps on spending, what tokens cost, and whether an issue may have another run.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::Cost;

/// Sums of decimal fractions fall a hair short.
const SLACK: f64 = 1e-9;
const MOST_USD: f64 = 1e9;

#[derive(Debug, Clone)]
pub struct Budget {
    pub caps: Caps,
    /// Whether the team set a cap itself, which must then be enforceable.
    pub is_chosen: bool,
    /// The agents whose runs are only reported on.
    pub advisory: Vec<String>,
    /// By model, or `default`.
    pub prices: BTreeMap<String, Price>,
}

/// In US dollars. A cap that is not there is off.
pub type Caps = BTreeMap<Cap, f64>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cap {
    Run,
    Issue,
    Day,
}

/// US dollars for a million tokens.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Price {
    pub input: f64,
    pub cache_read: f64,
    pub cache_write: f64,
    pub output: f64,
}

/// An issue's caps, and what counts against each.
#[derive(Debug, Clone)]
pub struct BudgetStatus {
    pub caps: Caps,
    pub last_run: f64,
    pub issue: f64,
    pub day: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Reached {
    pub cap: Cap,
    pub limit: f64,
    pub spent: f64,
}

impl Cap {
    pub const ALL: [Self; 3] = [Self::Run, Self::Issue, Self::Day];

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
            is_chosen: false,
            advisory: Vec::new(),
            prices: BTreeMap::new(),
        }
    }
}

impl Budget {
    pub const DEFAULT_PRICE: &str = "default";

    pub fn binds(&self, agent: &str) -> bool {
        !self.advisory.iter().any(|id| id == agent)
    }

    pub fn listed_price(&self, model: Option<&str>) -> Option<Price> {
        model
            .and_then(|model| self.prices.get(model))
            .or(self.prices.get(Self::DEFAULT_PRICE))
            .copied()
    }

    /// Fills in the dollars of a cost that has only tokens.
    pub fn priced(&self, tokens: Cost, model: Option<&str>) -> Cost {
        const MIDDLING: Price = Price {
            input: 3.0,
            cache_read: 0.3,
            cache_write: 3.75,
            output: 15.0,
        };
        let price = self.listed_price(model).unwrap_or(MIDDLING);
        let parts = [
            (tokens.input_tokens, price.input),
            (tokens.cache_read_tokens, price.cache_read),
            (tokens.cache_write_tokens, price.cache_write),
            (tokens.output_tokens, price.output),
        ];
        let usd = parts
            .into_iter()
            .map(|(count, price)| count as f64 * price)
            .sum::<f64>()
            / 1e6;
        Cost {
            usd,
            estimated: usd > 0.0,
            ..tokens
        }
    }
}

impl BudgetStatus {
    /// A run that reached its cap holds up the next, which would only be cut off too.
    pub fn reached(&self) -> Option<Reached> {
        [
            (Cap::Issue, self.issue),
            (Cap::Run, self.last_run),
            (Cap::Day, self.day),
        ]
        .into_iter()
        .find_map(|(cap, spent)| {
            self.caps
                .get(&cap)
                .filter(|limit| spent + SLACK >= **limit)
                .map(|&limit| Reached { cap, limit, spent })
        })
    }

    /// The most that a new run may spend.
    pub fn allowance(&self) -> Option<f64> {
        let left = [(Cap::Run, 0.0), (Cap::Issue, self.issue), (Cap::Day, self.day)].into_iter();
        left.filter_map(|(cap, spent)| Some(self.caps.get(&cap)? - spent))
            .reduce(f64::min)
    }
}

impl Reached {
    /// Tells this stop from one that people have already heard of.
    pub fn key(&self, today: Date) -> String {
        let day = if self.cap == Cap::Day {
            format!(" on {today}")
        } else {
            String::new()
        };
        format!("{} {}{day}", self.cap.name(), self.limit)
    }

    pub fn describe(&self) -> String {
        let what = match self.cap {
            Cap::Run => "Its last run cost",
            Cap::Issue => "It has cost",
            Cap::Day => "The team's runs today (UTC) have cost",
        };
        format!(
            "{what} {}, and the {} cap is {}.",
            dollars(self.spent),
            self.cap.name(),
            dollars(self.limit)
        )
    }

    pub fn command(&self, issue: IssueNumber) -> String {
        let issue = if self.cap == Cap::Day {
            String::new()
        } else {
            format!(" {issue}")
        };
        format!("bm budget {}{issue} {}", self.cap.name(), self.suggestion())
    }

    /// A round sum that would let work go on.
    pub fn suggestion(&self) -> f64 {
        (self.limit * 2.0).max(self.spent * 1.5).ceil()
    }
}

/// Days are UTC, so that all machines agree.
pub fn day_of(time: Timestamp) -> Date {
    TimeZone::UTC.to_datetime(time).date()
}

/// `5`, `2.50` or `$5`.
pub fn parse_dollars(text: &str) -> Option<f64> {
    text.trim()
        .trim_start_matches('$')
        .parse()
        .ok()
        .filter(|usd| (0.0..=MOST_USD).contains(usd))
}

/// With more places for a sum that would otherwise read as nothing.
pub fn dollars(usd: f64) -> String {
    if usd > 0.0 && usd < 0.01 {
        format!("${usd:.4}")
    } else {
        format!("${:.2}", usd.abs())
    }
}

/// An agent can claim any figure, and a record must stay readable.
pub fn plausible(usd: f64) -> f64 {
    usd.clamp(0.0, MOST_USD)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn standing(last_run: f64, issue: f64, day: f64) -> BudgetStatus {
        BudgetStatus {
            caps: Budget::default().caps,
            last_run,
            issue,
            day,
        }
    }

    #[test]
    fn a_run_may_spend_what_the_nearest_cap_leaves() {
        assert_eq!(
            [
                standing(1.0, 1.0, 1.0),
                standing(1.0, 22.0, 30.0),
                standing(1.0, 1.0, 49.0)
            ]
            .map(|it| it.allowance()),
            [5.0, 3.0, 1.0].map(Some)
        );
        assert_eq!(
            BudgetStatus {
                caps: Caps::new(),
                ..standing(9.0, 99.0, 99.0)
            }
            .allowance(),
            None
        );
    }

    #[test]
    fn the_issues_own_caps_are_named_before_the_days() {
        let reached = [
            standing(4.9, 24.9, 49.9),
            standing(5.0, 5.0, 5.0),
            standing(5.0, 25.0, 50.0),
            standing(1.0, 1.0, 50.0),
        ];
        assert_eq!(
            reached.map(|it| it.reached().map(|it| it.cap)),
            [None, Some(Cap::Run), Some(Cap::Issue), Some(Cap::Day)]
        );
    }

    #[test]
    fn only_a_sum_of_money_is_dollars() {
        assert_eq!(["$2.50", "0"].map(parse_dollars), [Some(2.5), Some(0.0)]);
        assert_eq!(["-1", "NaN", "inf", "five", ""].map(parse_dollars), [None; 5]);
    }
}
