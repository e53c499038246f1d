//! The manifest's `limits`: intervals, timeouts and how often a step is tried.

use std::time::Duration;

use jiff::SignedDuration;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// The time between scans of an idle board.
    pub poll: Duration,
    /// How long a lease lasts without being renewed.
    pub lease: Duration,
    /// The longest that an agent or a check may run.
    pub run: Duration,
    /// The longest that an agent may go without output.
    pub silence: Duration,
    /// The number of failed attempts, in one visit to a status, at which the issue is parked.
    pub attempts: u32,
    /// The time between attempts.
    pub retry_delay: Duration,
    /// How often an issue may enter one status without input from a person.
    pub rounds: u32,
    /// How long a closed issue's merged branches stay.
    pub keep: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            poll: Duration::from_secs(30),
            lease: Duration::from_mins(15),
            run: Duration::from_mins(45),
            silence: Duration::from_mins(10),
            attempts: 3,
            retry_delay: Duration::from_secs(30),
            rounds: 3,
            keep: Duration::from_hours(24 * 14),
        }
    }
}

impl Limits {
    /// Returns the key and the value of each limit, spelled as in the manifest.
    pub fn entries(&self) -> [(&'static str, String); 8] {
        [
            ("poll", format_duration(self.poll)),
            ("lease", format_duration(self.lease)),
            ("run", format_duration(self.run)),
            ("silence", format_duration(self.silence)),
            ("attempts", self.attempts.to_string()),
            ("retry_delay", format_duration(self.retry_delay)),
            ("rounds", self.rounds.to_string()),
            ("keep", format_duration(self.keep)),
        ]
    }
}

/// Formats a duration like `15m`. A duration too long for jiff is shown as the longest that jiff has.
fn format_duration(duration: Duration) -> String {
    let duration = SignedDuration::try_from(duration).unwrap_or(SignedDuration::MAX);
    format!("{duration:#}")
}
