//! The guard's memory during one run: it answers each call, counts them, and raises an alarm when the run must end.

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::call::{Call, Tool};
use super::rules::RuleSet;
use super::{Action, Guard, Places, Secrets};
use crate::util::text::shorten;

/// An agent that keeps running into the rules is getting nowhere.
const MOST_REFUSALS: u32 = 20;
/// A person must be able to read all of what they allow.
const LONGEST_QUESTION: usize = 4_000;
const MOST_CONNECTIONS_NOTED: usize = 100;

pub struct GuardSession {
    pub guard: Guard,
    pub places: Places,
    pub secrets: Secrets,
    may_push: bool,
    /// What people have said of calls that they were asked about.
    rulings: BTreeMap<String, bool>,
    seen: Mutex<Seen>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Alarm {
    Ask { call: String, reason: String },
    Tripwire(String),
    Runaway(String),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    pub subject: String,
    pub verdict: Verdict,
    pub reason: String,
    /// False when it was only logged.
    pub enforced: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Allow,
    Deny,
    Ask,
    Tripwire,
}

#[derive(Default)]
struct Seen {
    last_minute: VecDeque<Timestamp>,
    /// The latest call, and how many times running it was made.
    streak: (String, u32),
    refusals: u32,
    connections: Vec<String>,
    findings: Vec<Finding>,
    alarm: Option<Alarm>,
}

impl GuardSession {
    pub fn new(guard: Guard, places: Places, secrets: Secrets) -> Self {
        Self {
            guard,
            places,
            secrets,
            may_push: false,
            rulings: BTreeMap::new(),
            seen: Mutex::default(),
        }
    }

    pub fn for_hat(self, may_push: bool, rulings: BTreeMap<String, bool>) -> Self {
        Self {
            may_push,
            rulings,
            ..self
        }
    }

    /// Answers before the call is made. `None` is a call that could not be read, and the error is for the agent.
    pub fn judge(&self, call: Option<&Call>, now: Timestamp) -> Result<(), String> {
        let subject = call.map_or_else(|| "an unreadable call".to_owned(), |call| self.describe(call));
        let (verdict, reason) = match call {
            _ if self.alarm().is_some() => (Verdict::Deny, "the run is being stopped".to_owned()),
            None => (Verdict::Deny, "it could not be read".to_owned()),
            Some(call) => self.weigh(call, now),
        };
        let subject = call
            .filter(|_| verdict == Verdict::Ask)
            .map_or(subject, |call| self.question(call));
        self.note(&subject, verdict, &reason, self.guard.is_enforced());
        match verdict {
            _ if verdict == Verdict::Allow || !self.guard.is_enforced() => Ok(()),
            Verdict::Deny => Err(format!(
                "The team's guard refused this call: {reason}. Do not work around that."
            )),
            Verdict::Ask => Err("A person is being asked about this call. The run stops until they answer.".to_owned()),
            _ => Err("The run is being stopped.".to_owned()),
        }
    }

    /// Hears of a call that was made without asking, so that only a tripwire can still act on it.
    pub fn record_call(&self, call: &Call, now: Timestamp) {
        let subject = self.describe(call);
        let (verdict, reason) = self.weigh(call, now);
        self.note(
            &subject,
            verdict,
            &reason,
            verdict == Verdict::Tripwire && self.guard.is_enforced(),
        );
    }

    /// `how` is what was done to it, as in "opened".
    pub fn trip(&self, path: &Path, how: &str) {
        let path = self.shown(&path.to_string_lossy());
        self.note(
            &path,
            Verdict::Tripwire,
            &format!("`{path}` was {how}"),
            self.guard.is_enforced(),
        );
    }

    /// Notes each host once. A package manager may ask for the same one thousands of times.
    pub fn note_connection(&self, host: &str, is_allowed: bool) {
        let (mut seen, subject) = (self.seen(), self.shown(&format!("connect {}", shorten(host, 300))));
        if seen.connections.len() < MOST_CONNECTIONS_NOTED && !seen.connections.contains(&subject) {
            seen.connections.push(subject.clone());
            let (verdict, reason) = if is_allowed {
                (Verdict::Allow, "")
            } else {
                (Verdict::Deny, "it is not in `guard.hosts`")
            };
            seen.findings.push(Finding {
                subject,
                verdict,
                reason: reason.to_owned(),
                enforced: true,
            });
        }
    }

    pub fn has_seen_a_call(&self) -> bool {
        self.seen().streak.1 > 0
    }

    pub fn alarm(&self) -> Option<Alarm> {
        self.seen().alarm.clone()
    }

    pub fn take_findings(&self) -> Vec<Finding> {
        std::mem::take(&mut self.seen().findings)
    }

    fn weigh(&self, call: &Call, now: Timestamp) -> (Verdict, String) {
        let rules = RuleSet {
            guard: &self.guard,
            places: &self.places,
            may_push: self.may_push,
        };
        if let Some(path) = rules.tripwire(call) {
            return (
                Verdict::Tripwire,
                format!("`{}` was named in a call", self.shown(&path.to_string_lossy())),
            );
        }
        if let Some(excess) = self.seen().count(call, now, &self.guard) {
            return (Verdict::Deny, excess);
        }
        let question = self.question(call);
        match (rules.judge(call), self.rulings.get(&question)) {
            ((Action::Allow, reason), _) => (Verdict::Allow, reason),
            ((Action::Deny, reason), _) => (Verdict::Deny, reason),
            (_, Some(true)) => (Verdict::Allow, "a person allowed it".to_owned()),
            (_, Some(false)) => (Verdict::Deny, "a person refused it".to_owned()),
            _ if question.len() > LONGEST_QUESTION => (Verdict::Deny, "it is too long to show to a person".to_owned()),
            ((_, reason), None) => (Verdict::Ask, reason),
        }
    }

    fn note(&self, subject: &str, verdict: Verdict, reason: &str, enforced: bool) {
        let mut seen = self.seen();
        seen.refusals += u32::from(enforced && verdict == Verdict::Deny);
        let alarm = match verdict {
            _ if !enforced => None,
            Verdict::Tripwire => Some(Alarm::Tripwire(reason.to_owned())),
            Verdict::Ask => Some(Alarm::Ask {
                call: subject.to_owned(),
                reason: reason.to_owned(),
            }),
            Verdict::Deny if seen.refusals >= MOST_REFUSALS => Some(Alarm::Runaway(format!(
                "The guard refused {MOST_REFUSALS} calls. The last: {reason}."
            ))),
            _ => None,
        };
        // A tripwire counts even in a run that is already ending.
        if matches!(alarm, Some(Alarm::Tripwire(_))) && !matches!(seen.alarm, Some(Alarm::Tripwire(_))) {
            seen.alarm = None;
        }
        seen.alarm = seen.alarm.take().or(alarm);
        let subject = shorten(subject, LONGEST_QUESTION);
        seen.findings.push(Finding {
            subject,
            verdict,
            reason: reason.to_owned(),
            enforced,
        });
    }

    /// The same in every member's workspace, since a person's ruling is kept under it.
    fn question(&self, call: &Call) -> String {
        let dir = call.dir.as_ref().map(|dir| self.places.respell(dir));
        let dir = dir.filter(|dir| call.tool == Tool::Shell && *dir != self.places.workspace);
        self.describe(call)
            + &dir
                .map(|dir| format!("\n(in {})", self.shown(&dir.to_string_lossy())))
                .unwrap_or_default()
    }

    fn describe(&self, call: &Call) -> String {
        let dir = self.places.workspace.join(call.dir.clone().unwrap_or_default());
        let mut named: Vec<_> = call
            .paths
            .iter()
            .map(|path| self.places.resolve(path, &dir).to_string_lossy().into_owned())
            .collect();
        named.dedup();
        let what = if named.is_empty() || call.tool == Tool::Other {
            format!("{} {}", call.name, call.input)
        } else {
            named.join(" ")
        };
        self.shown(&format!(
            "{} {}",
            call.tool.name(),
            call.command.as_deref().map_or(what.as_str(), str::trim)
        ))
    }

    fn shown(&self, text: &str) -> String {
        self.secrets
            .redact(&text.replace(&format!("{}/", self.places.workspace.display()), ""))
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Seen {
    /// Says which cap this call is over, if any.
    fn count(&mut self, call: &Call, now: Timestamp, guard: &Guard) -> Option<String> {
        let times = if self.streak.0 == call.identity {
            self.streak.1.saturating_add(1)
        } else {
            1
        };
        self.streak = (call.identity.clone(), times);
        if let Some(most) = guard.repeats.filter(|most| times > *most) {
            return Some(format!("the same call was just made {most} times"));
        }
        let most = guard.calls_per_minute?;
        self.last_minute
            .retain(|at| (0..60).contains(&now.duration_since(*at).as_secs()));
        if self.last_minute.len() >= most as usize {
            return Some(format!("only {most} calls a minute are allowed"));
        }
        self.last_minute.push_back(now);
        None
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::guard::paths::sample_places;

    #[test]
    fn calls_are_capped_by_the_minute_and_by_repetition() {
        let guard = Guard {
            calls_per_minute: Some(4),
            repeats: Some(2),
            ..Guard::default()
        };
        let (guard_session, start) = (
            GuardSession::new(guard, sample_places(), Secrets::default()),
            Timestamp::UNIX_EPOCH,
        );
        let passes = |(command, second): (&str, u64)| {
            let call = Call::from_hook(&json!({"tool_name": "Bash", "tool_input": {"command": command}}));
            guard_session
                .judge(call.as_ref(), start + std::time::Duration::from_secs(second))
                .is_ok()
        };
        let calls = [("a", 0), ("a", 1), ("a", 2), ("b", 3), ("a", 4), ("c", 59), ("c", 60)];
        assert_eq!(calls.map(passes), [true, true, false, true, true, false, true]);
        assert_eq!(guard_session.alarm(), None);
        assert!((0..MOST_REFUSALS).all(|_| guard_session.judge(None, start).is_err()));
        assert!(matches!(guard_session.alarm(), Some(Alarm::Runaway(_))) && !passes(("d", 600)));
    }
}
