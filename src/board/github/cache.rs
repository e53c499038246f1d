//! GitHub's recent answers, kept in a folder so that the members on a machine pay for a scan once between them.

use std::fs;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::board::CacheHorizon;
use crate::util::error::Result;
use crate::util::file_store;
use crate::util::text::fingerprint;

/// GitHub's stamps are whole seconds, and have been seen to trail a change by seven.
const SETTLING: i64 = 15;
/// GitHub does not promise that every change moves a stamp.
const LONGEST_TRUST: SignedDuration = SignedDuration::from_mins(15);
const FORGOTTEN_AFTER: Duration = Duration::from_hours(1);

pub struct ResponseCache {
    dir: PathBuf,
    /// `None` while every read must go to GitHub.
    recency: Mutex<Option<CacheHorizon>>,
}

#[derive(Serialize, Deserialize)]
pub struct CachedResponse {
    asked: Timestamp,
    /// By GitHub's clock, in seconds.
    pub date: Option<i64>,
    pub data: Value,
}

/// What is known about whether an earlier answer still holds.
#[derive(Clone, Copy)]
pub enum Subject {
    Unknown,
    /// The scan shows that it last changed at this time.
    UpdatedAt(Timestamp),
    Changed,
}

impl ResponseCache {
    pub fn new(dir: PathBuf) -> Self {
        Self {
            dir,
            recency: Mutex::default(),
        }
    }

    pub fn allow_cached_reads(&self, recency: Option<CacheHorizon>) {
        *self.recency.lock().unwrap_or_else(PoisonError::into_inner) = recency;
    }

    pub fn get(
        &self,
        question: &str,
        subject: Subject,
        ask: impl FnOnce() -> Result<CachedResponse>,
    ) -> Result<CachedResponse> {
        let Some(recency) = *self.recency.lock().unwrap_or_else(PoisonError::into_inner) else {
            return ask();
        };
        let path = self.dir.join(fingerprint(question));
        let known = || {
            let answer: CachedResponse = serde_json::from_slice(&fs::read(&path).ok()?).ok()?;
            answer.holds(recency, subject, Timestamp::now()).then_some(answer)
        };
        if let Some(answer) = known() {
            return Ok(answer);
        }
        let _turn = file_store::queue_for(&path);
        if let Some(answer) = known() {
            return Ok(answer);
        }
        let answer = ask()?;
        if !path.exists() {
            self.forget_old_ones();
        }
        // If it cannot be kept, the next member asks for itself.
        let _ = serde_json::to_string(&answer).map(|text| file_store::write(&path, &text));
        Ok(answer)
    }

    fn forget_old_ones(&self) {
        for file in fs::read_dir(&self.dir).into_iter().flatten().flatten() {
            if file_store::age(&file.path()).is_some_and(|age| age > FORGOTTEN_AFTER) {
                let _ = fs::remove_file(file.path());
            }
        }
    }
}

impl CachedResponse {
    /// `ask` gives the data and GitHub's date.
    pub fn to(ask: impl FnOnce() -> Result<(Value, Option<i64>)>) -> Result<Self> {
        let asked = Timestamp::now();
        ask().map(|(data, date)| Self { asked, date, data })
    }

    fn holds(&self, recency: CacheHorizon, subject: Subject, now: Timestamp) -> bool {
        let is_unchanged = match subject {
            Subject::Changed => return false,
            Subject::Unknown => false,
            Subject::UpdatedAt(at) => self.date.is_some_and(|date| date >= at.as_second() + SETTLING),
        };
        let is_of_this_poll = recency.polled < self.asked;
        let is_trusted = is_unchanged && recency.woken.max(now - LONGEST_TRUST) < self.asked;
        (is_of_this_poll || is_trusted) && self.asked <= now
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// At second 1,000, when the members were last woken at 50 and the poll came at 990. GitHub's clock agrees.
    fn holds(asked: i64, subject: Subject) -> bool {
        let at = |second| Timestamp::constant(second, 0);
        let answer = CachedResponse {
            asked: at(asked),
            date: Some(asked),
            data: Value::Null,
        };
        answer.holds(
            CacheHorizon {
                woken: at(50),
                polled: at(990),
            },
            subject,
            at(1000),
        )
    }

    #[test]
    fn an_answer_outlasts_a_poll_only_if_its_subject_had_long_been_still() {
        let updated = |second| Subject::UpdatedAt(Timestamp::constant(second, 0));
        assert!(holds(995, Subject::Unknown) && holds(995, updated(994)) && holds(500, updated(400)));
        assert!(!holds(980, Subject::Unknown) && !holds(995, Subject::Changed));
        assert!(!holds(500, updated(490)) && !holds(500, updated(600)));
        assert!(!holds(60, updated(0)), "too old");
        assert!(!holds(1005, Subject::Unknown), "the clock was set back");
    }
}
