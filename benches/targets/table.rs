//! What was measured, beside its target.

use std::fmt;
use std::time::Duration;

pub struct Row {
    measure: String,
    found: String,
    target: String,
    /// `None` when it could not be measured.
    holds: Option<bool>,
}

impl Row {
    pub fn new(measure: &str, found: String, target: &str, holds: bool) -> Self {
        Self {
            measure: measure.to_owned(),
            found,
            target: target.to_owned(),
            holds: Some(holds),
        }
    }

    pub fn ratio(measure: &str, time: Duration, yardstick: Duration, most: f64) -> Self {
        let ratio = time.div_duration_f64(yardstick);
        let millis = |time: Duration| time.as_secs_f64() * 1000.0;
        let found = format!("{ratio:.2}× ({:.1} ms against {:.1})", millis(time), millis(yardstick));
        Self::new(measure, found, &format!("≤ {most}×"), ratio <= most)
    }

    pub fn skipped(measure: &str, why: &str) -> Self {
        Self {
            holds: None,
            ..Self::new(measure, why.to_owned(), "", false)
        }
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let verdict = self
            .holds
            .map_or("not measured", |holds| if holds { "met" } else { "**missed**" });
        write!(f, "| {} | {} | {} | {verdict} |", self.measure, self.found, self.target)
    }
}

pub fn render(rows: &[Row]) -> String {
    let lines: Vec<_> = rows.iter().map(ToString::to_string).collect();
    format!(
        "| Measure | Found | Target | |\n|---|---|---|---|\n{}",
        lines.join("\n")
    )
}

pub fn median(times: impl IntoIterator<Item = Duration>) -> Duration {
    let mut times = Vec::from_iter(times);
    times.sort();
    times[times.len() / 2]
}

/// The median of each. They take turns, so that a slow spell of the machine falls on both.
pub fn in_turns(sides: [&dyn Fn() -> Duration; 2]) -> [Duration; 2] {
    let rounds: Vec<_> = (0..5).map(|_| sides.map(|side| side())).collect();
    [0, 1].map(|side| median(rounds.iter().map(|round| round[side])))
}
