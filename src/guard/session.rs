//! The guard's state during one run: it answers each call, counts calls, and raises an alarm when the run must end.
//!
//! A call is checked in this order, and the first check that objects gives the verdict:
//!
//! 1. An alarm has already been raised, or the call could not be parsed.
//! 2. The call names a tripwire.
//! 3. The call is over the limit on repeats, or on calls a minute.
//! 4. The rules deny the call, or ask about it. If a person has already ruled on that question, the ruling is used.
//!
//! The session stops nothing itself. The engine polls it for an alarm, and copies its decisions to the audit log.

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::call::{Call, Tool};
use super::rules::RuleSet;
use super::{Action, Guard, GuardPaths, Secrets};
use crate::util::text::shorten;

/// The run ends after this many refusals, because an agent that keeps breaking the rules is making no progress.
const MAX_REFUSALS: u32 = 20;
/// A longer call is denied instead of asked about, because a person must be able to read all that they allow.
const MAX_QUESTION_BYTES: usize = 4_000;
const MAX_RECORDED_CONNECTIONS: usize = 100;
const MAX_RECORDED_HOST_BYTES: usize = 300;
const SECONDS_PER_MINUTE: i64 = 60;

pub struct GuardSession {
    pub guard: Guard,
    pub places: GuardPaths,
    pub secrets: Secrets,
    /// Whether the hat may run `git push` itself.
    may_push: bool,
    /// For each question that a person has answered on this issue, whether they allowed the call.
    rulings: BTreeMap<String, bool>,
    state: Mutex<State>,
}

/// Why the run must end.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Alarm {
    /// A rule says that a person must approve this call.
    Ask { call: String, reason: String },
    /// A tripwire was touched, as the text describes.
    Tripwire(String),
    /// Too many calls were refused, as the text describes.
    Runaway(String),
}

/// One decision of the guard, as the audit log stores it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct GuardDecision {
    /// The call, path or connection that the decision is about, with secrets redacted.
    pub subject: String,
    pub verdict: GuardVerdict,
    pub reason: String,
    /// False when the verdict was only logged.
    pub enforced: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum GuardVerdict {
    Allow,
    Deny,
    Ask,
    Tripwire,
}

/// The result of checking a call.
struct Outcome {
    verdict: GuardVerdict,
    reason: String,
}

#[derive(Default)]
struct State {
    /// The times of the recent calls that count against `calls_per_minute`.
    recent_calls: VecDeque<Timestamp>,
    last_call_fingerprint: String,
    /// How many times in a row the last call was made.
    last_call_count: u32,
    refusals: u32,
    /// The subjects of the connections that have been recorded.
    connections: Vec<String>,
    /// The decisions that have not been taken for the audit log yet.
    decisions: Vec<GuardDecision>,
    alarm: Option<Alarm>,
}

impl GuardSession {
    pub fn new(guard: Guard, places: GuardPaths, secrets: Secrets) -> Self {
        Self {
            guard,
            places,
            secrets,
            may_push: false,
            rulings: BTreeMap::new(),
            state: Mutex::default(),
        }
    }

    /// Adds what is known about a hat's run: whether it may push, and which questions people have answered.
    pub fn for_hat(self, may_push: bool, rulings: BTreeMap<String, bool>) -> Self {
        Self {
            may_push,
            rulings,
            ..self
        }
    }

    /// Decides whether a call may be made, and records the decision. `None` is a call that could not be parsed.
    ///
    /// The error is the refusal to show to the agent.
    pub fn check_call(&self, call: Option<&Call>, now: Timestamp) -> Result<(), String> {
        let Outcome { verdict, reason } = if self.alarm().is_some() {
            Outcome::new(GuardVerdict::Deny, "the run is being stopped")
        } else if let Some(call) = call {
            self.evaluate(call, now)
        } else {
            Outcome::new(GuardVerdict::Deny, "it could not be read")
        };
        let subject = match call {
            Some(call) if verdict == GuardVerdict::Ask => self.question(call),
            Some(call) => self.describe(call),
            None => "an unreadable call".to_owned(),
        };

        let enforced = self.guard.is_enforced();
        self.record(GuardDecision {
            subject,
            verdict,
            reason: reason.clone(),
            enforced,
        });
        if !enforced {
            return Ok(());
        }

        match verdict {
            GuardVerdict::Allow => Ok(()),
            GuardVerdict::Deny => Err(format!(
                "The team's guard refused this call: {reason}. Do not work around that."
            )),
            GuardVerdict::Ask => {
                Err("A person is being asked about this call. The run stops until they answer.".to_owned())
            }
            GuardVerdict::Tripwire => Err("The run is being stopped.".to_owned()),
        }
    }

    /// Records a call that the agent made without asking. It is too late to refuse it, so only a tripwire is enforced.
    pub fn record_call(&self, call: &Call, now: Timestamp) {
        let subject = self.describe(call);
        let Outcome { verdict, reason } = self.evaluate(call, now);
        self.record(GuardDecision {
            subject,
            verdict,
            reason,
            enforced: verdict == GuardVerdict::Tripwire && self.guard.is_enforced(),
        });
    }

    /// Records that a tripwire was touched outside a tool call. `verb` says what was done to it, as in "changed".
    pub fn record_tripwire(&self, path: &Path, verb: &str) {
        let path = self.for_display(&path.to_string_lossy());
        self.record(GuardDecision {
            reason: format!("`{path}` was {verb}"),
            subject: path,
            verdict: GuardVerdict::Tripwire,
            enforced: self.guard.is_enforced(),
        });
    }

    /// Records a connection that the proxy allowed or refused. A refused connection does not count as a refused call.
    ///
    /// Each host is recorded once, because a package manager may connect to one host thousands of times.
    pub fn record_connection(&self, host: &str, is_allowed: bool) {
        let mut state = self.lock_state();
        let subject = self.for_display(&format!("connect {}", shorten(host, MAX_RECORDED_HOST_BYTES)));
        if state.connections.len() >= MAX_RECORDED_CONNECTIONS || state.connections.contains(&subject) {
            return;
        }

        let Outcome { verdict, reason } = if is_allowed {
            Outcome::new(GuardVerdict::Allow, "")
        } else {
            Outcome::new(GuardVerdict::Deny, "it is not in `guard.hosts`")
        };
        state.connections.push(subject.clone());
        state.decisions.push(GuardDecision {
            subject,
            verdict,
            reason,
            enforced: true,
        });
    }

    pub fn has_seen_a_call(&self) -> bool {
        self.lock_state().last_call_count > 0
    }

    /// Returns why the run must end, if it must.
    pub fn alarm(&self) -> Option<Alarm> {
        self.lock_state().alarm.clone()
    }

    /// Removes and returns the decisions that have been recorded so far.
    pub fn take_decisions(&self) -> Vec<GuardDecision> {
        std::mem::take(&mut self.lock_state().decisions)
    }

    /// Checks a call against the tripwires, the limits and the rules, and counts it towards the limits.
    fn evaluate(&self, call: &Call, now: Timestamp) -> Outcome {
        let rules = RuleSet {
            guard: &self.guard,
            places: &self.places,
            may_push: self.may_push,
        };

        if let Some(path) = rules.find_tripwire(call) {
            let path = self.for_display(&path.to_string_lossy());
            return Outcome::new(GuardVerdict::Tripwire, format!("`{path}` was named in a call"));
        }

        if let Err(reason) = self.lock_state().count_call(call, now, &self.guard) {
            return Outcome::new(GuardVerdict::Deny, reason);
        }

        let decision = rules.decide(call);
        match decision.action {
            Action::Allow => Outcome::new(GuardVerdict::Allow, decision.reason),
            Action::Deny => Outcome::new(GuardVerdict::Deny, decision.reason),
            Action::Ask => self.ask_unless_answered(call, decision.reason),
        }
    }

    fn ask_unless_answered(&self, call: &Call, reason: &str) -> Outcome {
        let question = self.question(call);
        match self.rulings.get(&question) {
            Some(true) => Outcome::new(GuardVerdict::Allow, "a person allowed it"),
            Some(false) => Outcome::new(GuardVerdict::Deny, "a person refused it"),
            None if question.len() > MAX_QUESTION_BYTES => {
                Outcome::new(GuardVerdict::Deny, "it is too long to show to a person")
            }
            None => Outcome::new(GuardVerdict::Ask, reason),
        }
    }

    /// Keeps a decision for the audit log. If the decision is enforced, this also raises the alarm that it calls for.
    fn record(&self, mut decision: GuardDecision) {
        let mut state = self.lock_state();
        if decision.enforced {
            state.enforce(&decision);
        }
        decision.subject = shorten(&decision.subject, MAX_QUESTION_BYTES);
        state.decisions.push(decision);
    }

    /// Returns the text that a person is asked about: the call, and its folder if a command runs in another folder.
    ///
    /// The person's ruling is stored under this text. So the text must be identical in every member's workspace, and
    /// changing its format would discard the stored rulings.
    fn question(&self, call: &Call) -> String {
        let description = self.describe(call);
        if call.tool == Tool::Shell
            && let Some(dir) = &call.dir
        {
            let dir = self.places.normalize_aliases(dir);
            if dir != self.places.workspace {
                return format!("{description}\n(in {})", self.for_display(&dir.to_string_lossy()));
            }
        }
        description
    }

    /// Describes a call by its kind of tool, followed by its command, or its paths, or its name and arguments.
    fn describe(&self, call: &Call) -> String {
        let details = if let Some(command) = &call.command {
            command.trim().to_owned()
        } else if call.paths.is_empty() || call.tool == Tool::Other {
            format!("{} {}", call.name, call.input)
        } else {
            self.absolute_paths(call).join(" ")
        };
        self.for_display(&format!("{} {details}", call.tool.name()))
    }

    fn absolute_paths(&self, call: &Call) -> Vec<String> {
        let dir = call.working_dir(&self.places);
        let mut paths = Vec::new();
        for path in &call.paths {
            let absolute = self.places.resolve(path, &dir);
            paths.push(absolute.to_string_lossy().into_owned());
        }
        paths.dedup();
        paths
    }

    /// Makes the paths in a text relative to the workspace, and redacts its secrets.
    fn for_display(&self, text: &str) -> String {
        let workspace_prefix = format!("{}/", self.places.workspace.display());
        self.secrets.redact(&text.replace(&workspace_prefix, ""))
    }

    fn lock_state(&self) -> MutexGuard<'_, State> {
        // A panic on another thread must not lose an alarm, so a poisoned lock is still used.
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Outcome {
    fn new(verdict: GuardVerdict, reason: impl Into<String>) -> Self {
        Self {
            verdict,
            reason: reason.into(),
        }
    }
}

impl State {
    /// Counts a call. The error says which limit the call is over.
    ///
    /// A call that is over either limit does not count against the calls of this minute.
    fn count_call(&mut self, call: &Call, now: Timestamp, guard: &Guard) -> Result<(), String> {
        if self.last_call_fingerprint == call.fingerprint {
            self.last_call_count = self.last_call_count.saturating_add(1);
        } else {
            self.last_call_fingerprint.clone_from(&call.fingerprint);
            self.last_call_count = 1;
        }
        if let Some(limit) = guard.repeats
            && self.last_call_count > limit
        {
            return Err(format!("the same call was just made {limit} times"));
        }

        let Some(limit) = guard.calls_per_minute else {
            return Ok(());
        };
        // A call with a negative age is dropped too, so that setting the clock back does not block the agent.
        self.recent_calls.retain(|made_at| {
            let age = now.duration_since(*made_at).as_secs();
            (0..SECONDS_PER_MINUTE).contains(&age)
        });
        if self.recent_calls.len() >= limit as usize {
            return Err(format!("only {limit} calls a minute are allowed"));
        }
        self.recent_calls.push_back(now);
        Ok(())
    }

    /// Counts a refusal, and raises the alarm that the decision calls for.
    fn enforce(&mut self, decision: &GuardDecision) {
        let reason = &decision.reason;
        match decision.verdict {
            GuardVerdict::Allow => {}
            GuardVerdict::Tripwire => self.raise(Alarm::Tripwire(reason.clone())),
            GuardVerdict::Ask => self.raise(Alarm::Ask {
                call: decision.subject.clone(),
                reason: reason.clone(),
            }),
            GuardVerdict::Deny => {
                self.refusals += 1;
                if self.refusals >= MAX_REFUSALS {
                    let message = format!("The guard refused {MAX_REFUSALS} calls. The last: {reason}.");
                    self.raise(Alarm::Runaway(message));
                }
            }
        }
    }

    /// Keeps the first alarm, except that a tripwire replaces any other kind of alarm.
    ///
    /// A tripwire pauses the whole team, so it must count even in a run that is already ending.
    fn raise(&mut self, alarm: Alarm) {
        let takes_over = match self.alarm {
            None => true,
            Some(Alarm::Tripwire(_)) => false,
            Some(Alarm::Ask { .. } | Alarm::Runaway(_)) => matches!(alarm, Alarm::Tripwire(_)),
        };
        if takes_over {
            self.alarm = Some(alarm);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use serde_json::json;

    use super::*;
    use crate::guard::paths::sample_guard_paths;

    /// Returns a session that allows four calls a minute, and two identical calls in a row.
    fn limited_session() -> GuardSession {
        let guard = Guard {
            calls_per_minute: Some(4),
            repeats: Some(2),
            ..Guard::default()
        };
        GuardSession::new(guard, sample_guard_paths(), Secrets::default())
    }

    fn allows(session: &GuardSession, command: &str, second: u64) -> bool {
        let call = Call::from_hook(&json!({"tool_name": "Bash", "tool_input": {"command": command}}));
        let now = Timestamp::UNIX_EPOCH + Duration::from_secs(second);
        session.check_call(call.as_ref(), now).is_ok()
    }

    fn make_too_many_unreadable_calls(session: &GuardSession) {
        for _ in 0..MAX_REFUSALS {
            assert!(session.check_call(None, Timestamp::UNIX_EPOCH).is_err());
        }
    }

    #[test]
    fn calls_over_a_limit_are_refused_without_ending_the_run() {
        let session = limited_session();
        assert!(allows(&session, "a", 0));
        assert!(allows(&session, "a", 1));
        assert!(!allows(&session, "a", 2), "the third in a row");
        assert!(allows(&session, "b", 3));
        assert!(allows(&session, "a", 4));
        assert!(!allows(&session, "c", 59), "the fifth in a minute");
        assert!(allows(&session, "c", 60));
        assert_eq!(session.alarm(), None);
    }

    #[test]
    fn too_many_refusals_end_the_run() {
        let session = limited_session();
        make_too_many_unreadable_calls(&session);
        assert!(matches!(session.alarm(), Some(Alarm::Runaway(_))));
        assert!(!allows(&session, "d", 600));
    }

    #[test]
    fn the_first_tripwire_replaces_an_earlier_alarm() {
        let session = limited_session();
        make_too_many_unreadable_calls(&session);
        session.record_tripwire(Path::new("first"), "changed");
        session.record_tripwire(Path::new("second"), "changed");
        assert_eq!(session.alarm(), Some(Alarm::Tripwire("`first` was changed".to_owned())));
    }
}
