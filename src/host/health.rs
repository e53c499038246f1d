//! The list of results that `bm doctor` prints, to which the doctor and the board's provider both add.

use serde::Serialize;

use super::LocalTeam;
use crate::util::error::Result;
use crate::util::text::shell_word;

/// The result of one check.
#[derive(Serialize)]
pub struct Check {
    pub name: String,
    pub level: Level,
    pub detail: String,
    pub fix: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Ok,
    Warning,
    Error,
    /// The check was not made, usually because it depends on a check that failed.
    Skipped,
}

/// Collects results in the order that they are found.
#[derive(Default)]
pub struct Checks(Vec<Check>);

impl Checks {
    /// Returns the value that later checks need. Only a failure is added to the list.
    pub fn require<T>(&mut self, name: &str, result: Result<T>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(error) => {
                let fix = error.hint_text().unwrap_or("Correct that, and run this again.");
                self.add(name, Level::Error, error.to_string(), Some(fix));
                None
            }
        }
    }

    /// Adds a pass with the given detail, or else an error. Returns the level that it added.
    pub fn record(&mut self, name: &str, result: Result<String>) -> Level {
        let Some(detail) = self.require(name, result) else {
            return Level::Error;
        };
        self.pass(name, detail);
        Level::Ok
    }

    pub fn pass(&mut self, name: &str, detail: impl Into<String>) {
        self.add(name, Level::Ok, detail, None);
    }

    pub fn warn(&mut self, name: &str, detail: impl Into<String>, fix: Option<&str>) {
        self.add(name, Level::Warning, detail, fix);
    }

    /// Adds a check that cannot be made until a condition holds, such as "the token works".
    pub fn skip(&mut self, name: &str, condition: &str) {
        self.add(name, Level::Skipped, format!("Not checked until {condition}"), None);
    }

    pub fn add(&mut self, name: &str, level: Level, detail: impl Into<String>, fix: Option<&str>) {
        self.0.push(Check {
            name: name.to_owned(),
            level,
            detail: detail.into(),
            fix: fix.map(str::to_owned),
        });
    }

    pub fn into_vec(self) -> Vec<Check> {
        self.0
    }
}

/// Returns the advice to run a command on this team. It adds `-t` itself, because a fix is also printed as JSON.
pub fn advice_to_run(local_team: &LocalTeam, command: &str) -> String {
    let default_team = local_team.home.local_team(None);
    if default_team.is_ok_and(|default| default.name() == local_team.name()) {
        format!("Run `{command}`.")
    } else {
        format!("Run `{command} -t {}`.", shell_word(local_team.name()))
    }
}
