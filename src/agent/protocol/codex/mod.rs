//! `protocol: codex`: how Codex is started headless, and how its events are judged.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::{Path, PathBuf};

use jiff::civil::Time;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};
use walkdir::WalkDir;

use super::invocation::{Invocation, ScratchDir};
use super::stream::{Reader, Reading, text, tokens};
use super::{classify_error, hooks};
use crate::agent::process::bounded::Lines;
use crate::agent::process::supervisor::Exit;
use crate::agent::{Agent, Ending, Job, OnTick, Outage, Program, Report, Task, Usage};
use crate::util::error::{Context, Result};

const HEADLESS: &[&[&str]] = &[
    &["exec", "--json", "--skip-git-repo-check", "--ignore-rules"],
    // Its home is made for this run, so the only hook is the guard's.
    &["--dangerously-bypass-hook-trust"],
    &[
        "--disable",
        "plugins",
        "--disable",
        "apps",
        "--disable",
        "unbounded_connection_retries",
    ],
];

/// Its own sandbox is off, since that would keep builds from their caches and cannot hide anything. Its web search
/// would pass neither the hook nor the proxy.
const CONFIG: &str = "approval_policy = 'never'\nsandbox_mode = 'danger-full-access'\nweb_search = 'disabled'\n\
                      project_doc_max_bytes = 0\ncheck_for_update_on_startup = false\n[analytics]\nenabled = false\n";

const TOKEN_KEYS: [&str; 4] = [
    "input_tokens",
    "cached_input_tokens",
    "cache_write_input_tokens",
    "output_tokens",
];

pub struct Codex(pub Program);

impl Agent for Codex {
    fn probe(&self) -> Result<()> {
        Invocation::of(&self.0).find().map(drop)
    }

    fn billing(&self) -> Option<String> {
        let has_key = Invocation::of(&self.0).environment.get("CODEX_API_KEY").is_some();
        has_key.then(|| "the API key in CODEX_API_KEY".to_owned())
    }

    fn run(&self, task: &Task, job: &Job, watch: &mut OnTick) -> Result<Report> {
        let (mut start, scratch) = (Invocation::of(&self.0), ScratchDir::new(job)?);
        let home = scratch.0.join("codex");
        furnish(&home, &start.needs.writable).context(|| format!("Could not write {}", home.display()))?;
        start
            .needs
            .readable
            .extend([home.join("config.toml"), home.join("hooks.json")]);
        start.needs.writable.push(home.clone());
        start.environment = start.environment.with([("CODEX_HOME", &home)]);
        start.args = HEADLESS
            .concat()
            .into_iter()
            .map(String::from)
            .chain(self.0.args.clone())
            .collect();
        start.args.extend(
            task.model
                .into_iter()
                .flat_map(|model| ["--model".to_owned(), model.to_owned()]),
        );
        start.args.push("-".to_owned());
        let events = Events {
            session: Some(Session::in_folder(home.join("sessions"))),
            ..Events::default()
        };
        start.follow(events, Invocation::prompt(task), task, job, watch)
    }
}

fn furnish(home: &Path, logins: &[PathBuf]) -> std::io::Result<()> {
    fs::create_dir(home)?;
    fs::write(home.join("config.toml"), CONFIG)?;
    let hook = json!({"type": "command", "command": format!("{} guard || exit 2", hooks::bm_agent()?)});
    fs::write(
        home.join("hooks.json"),
        json!({"hooks": {"PreToolUse": [{"hooks": [hook]}]}}).to_string(),
    )?;
    logins
        .iter()
        .filter(|login| login.exists())
        .try_for_each(|login| symlink(login, home.join("auth.json")))
}

#[derive(Default)]
pub struct Events {
    result: Option<Result<(), String>>,
    retrying: Option<String>,
    last_text: Option<String>,
    usage: Option<Usage>,
    session: Option<Session>,
}

/// Codex's own log, which alone has the usage of a run that is under way or has failed.
struct Session {
    folder: PathBuf,
    file: Option<File>,
    lines: Lines,
}

impl Reader for Events {
    fn name(&self) -> &str {
        "Codex"
    }

    fn read(&mut self, event: &Value) -> Reading {
        let item = &event["item"];
        match event["type"].as_str() {
            Some("error") => self.retrying = text(&event["message"]).map(String::from),
            Some("item.started" | "item.completed") if item["type"] != "error" => {
                self.retrying = None;
                if item["type"] == "agent_message" {
                    self.last_text = text(&item["text"]).map(String::from);
                }
            }
            Some("turn.completed") => {
                (self.result, self.session) = (Some(Ok(())), None);
                self.usage = usage(&event["usage"]).or(self.usage);
            }
            Some("turn.failed") => {
                self.result = Some(Err(text(&event["error"]["message"])
                    .unwrap_or("an unnamed error")
                    .to_owned()));
            }
            _ => {}
        }
        Reading::default()
    }

    fn tick(&mut self) {
        self.usage = self.session.as_mut().and_then(Session::latest_usage).or(self.usage);
    }

    fn has_concluded(&self) -> bool {
        self.result.is_some()
    }

    fn ending(&self, _: &Exit) -> Option<Ending> {
        let Err(message) = self.result.as_ref()? else {
            return Some(Ending::Finished);
        };
        Some(match classify_error::judge(self.name(), message, None) {
            Ending::Unavailable(outage) => Ending::Unavailable(Outage {
                until: reset(message, Timestamp::now(), &TimeZone::system()),
                ..outage
            }),
            ending => ending,
        })
    }

    fn retrying(&self) -> Option<Outage> {
        self.retrying.clone().map(|reason| Outage {
            reason,
            until: None,
            needs_person: false,
        })
    }

    fn usage(&self) -> Option<Usage> {
        self.usage
    }

    fn last_text(&self) -> Option<&str> {
        self.last_text.as_deref()
    }
}

impl Session {
    fn in_folder(folder: PathBuf) -> Self {
        Self {
            folder,
            file: None,
            lines: Lines::default(),
        }
    }

    fn latest_usage(&mut self) -> Option<Usage> {
        if self.file.is_none() {
            let log = WalkDir::new(&self.folder)
                .max_depth(4)
                .into_iter()
                .flatten()
                .find(|entry| entry.file_type().is_file())?;
            // The agent can write here, so this may have become a link or a pipe.
            let flags = nix::fcntl::OFlag::O_NOFOLLOW | nix::fcntl::OFlag::O_NONBLOCK;
            self.file = File::options()
                .read(true)
                .custom_flags(flags.bits())
                .open(log.path())
                .ok();
        }
        let (mut new, mut latest) = (Vec::new(), None);
        self.file.as_mut()?.take(8 << 20).read_to_end(&mut new).ok()?;
        self.lines.push(&new, |line| {
            let record = line
                .contains("\"token_count\"")
                .then(|| serde_json::from_str::<Value>(line).ok())
                .flatten();
            latest = record
                .and_then(|record| usage(&record["payload"]["info"]["total_token_usage"]))
                .or(latest);
        });
        latest
    }
}

fn usage(counts: &Value) -> Option<Usage> {
    counts
        .is_object()
        .then(|| tokens(counts, TOKEN_KEYS).without_cached_input())
}

/// Codex gives a limit's end only as a time of day, without its seconds.
fn reset(message: &str, now: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
    let time = Time::strptime("%I:%M %p", message.split_once("gain at ")?.1.trim_end_matches('.')).ok()?;
    let today = zone.to_datetime(now).date();
    let on = |date: jiff::civil::Date| {
        zone.to_timestamp(date.to_datetime(time))
            .ok()?
            .checked_add(SignedDuration::from_mins(1))
            .ok()
    };
    on(today)
        .filter(|reset| *reset > now)
        .or_else(|| on(today.tomorrow().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reset_is_the_next_such_time_of_day() {
        let at = |now: &str| {
            reset("Try again at 2:43 AM.", now.parse().unwrap(), &TimeZone::UTC)
                .unwrap()
                .to_string()
        };
        assert_eq!(at("2030-01-01T02:43:30Z"), "2030-01-01T02:44:00Z");
        assert_eq!(at("2030-01-01T22:00:00Z"), "2030-01-02T02:44:00Z");
    }

    #[test]
    fn the_usage_of_a_run_under_way_comes_from_its_session_log() {
        let dir = tempfile::tempdir().unwrap();
        let mut events = Events {
            session: Some(Session::in_folder(dir.path().to_owned())),
            ..Events::default()
        };
        events.tick();
        let total = json!({"input_tokens": 110, "cached_input_tokens": 100, "output_tokens": 5});
        let record = json!({"payload": {"type": "token_count", "info": {"total_token_usage": total}}});
        fs::write(dir.path().join("rollout.jsonl"), format!("{record}\n")).unwrap();
        events.tick();
        assert_eq!(
            events.usage,
            Some(Usage {
                input_tokens: 10,
                cache_read_tokens: 100,
                output_tokens: 5,
                ..Usage::default()
            })
        );
    }
}
