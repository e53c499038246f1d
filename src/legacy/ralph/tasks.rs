//! A member's own to-do list, which its hats share.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Root, new_id, push_line};
use crate::util::error::{Context, Error, Result};

const FILE: &str = ".ralph/agent/tasks.jsonl";
pub const DEFAULT_PRIORITY: u8 = 3;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Task {
    pub id: String,
    pub title: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    pub status: State,
    pub priority: u8,
    pub blocked_by: Vec<String>,
    /// Its times, and whatever else Ralph wrote.
    #[serde(flatten)]
    pub other: Map<String, Value>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum State {
    #[default]
    Open,
    InProgress,
    Closed,
    Failed,
}

impl std::fmt::Display for Task {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let state = serde_json::to_value(self.status).unwrap_or_default();
        let state = state.as_str().unwrap_or_default();
        write!(f, "{} [{state}] P{} {}", self.id, self.priority, self.title)
    }
}

/// Returns every task, most urgent first.
pub fn all(root: &Root) -> Vec<Task> {
    let mut tasks: Vec<_> = root.read(FILE).lines().filter_map(parse).collect();
    tasks.sort_by_key(|task| task.priority);
    tasks
}

/// Returns the unfinished tasks whose blockers are all closed.
pub fn ready(root: &Root) -> Vec<Task> {
    let tasks = all(root);
    let is_closed = |id: &String| tasks.iter().any(|task| task.id == *id && task.status == State::Closed);
    let is_unfinished = |task: &&Task| matches!(task.status, State::Open | State::InProgress);
    tasks
        .iter()
        .filter(is_unfinished)
        .filter(|task| task.blocked_by.iter().all(is_closed))
        .cloned()
        .collect()
}

pub fn get(root: &Root, id: &str) -> Result<Task> {
    all(root)
        .into_iter()
        .find(|task| task.id == id)
        .ok_or_else(|| unknown(id))
}

/// Adds a task. With `updates_existing`, a task with the same key (or, without keys, the same title) is updated instead.
pub fn add(root: &Root, mut task: Task, updates_existing: bool) -> Result<Task> {
    let is_same = |old: &Task| old.key == task.key && (task.key.is_some() || old.title == task.title);
    if updates_existing && let Some(existing) = all(root).into_iter().find(is_same) {
        return update(root, &existing.id, |old| {
            old.title = task.title;
            old.priority = task.priority;
            old.blocked_by = task.blocked_by;
            if task.description.is_some() {
                old.description = task.description;
            }
        });
    }

    task.id = new_id("task");
    record_time(&mut task, "created");
    root.edit(FILE, |text| {
        push_line(text, &line_of(&task)?);
        Ok(task)
    })
}

/// Sets a task's state, and records when it was started or closed.
pub fn set_state(root: &Root, id: &str, state: State) -> Result<Task> {
    update(root, id, |task| {
        task.status = state;
        task.other.remove("closed");
        match state {
            State::Open => {}
            State::InProgress => record_time(task, "started"),
            State::Closed | State::Failed => record_time(task, "closed"),
        }
    })
}

fn record_time(task: &mut Task, key: &str) {
    task.other.insert(key.to_owned(), Timestamp::now().to_string().into());
}

/// Changes one task. Every other line stays as it is, readable or not.
fn update(root: &Root, id: &str, change: impl FnOnce(&mut Task)) -> Result<Task> {
    root.edit(FILE, |text| {
        let mut tasks = text.lines().filter_map(|line| Some((line, parse(line)?)));
        let (line, mut task) = tasks.find(|(_, task)| task.id == id).ok_or_else(|| unknown(id))?;
        change(&mut task);
        *text = text.replacen(line, &line_of(&task)?, 1);
        Ok(task)
    })
}

/// Returns `None` for a line that is not a task. The agent can write anything to the file.
fn parse(line: &str) -> Option<Task> {
    serde_json::from_str(line).ok()
}

fn line_of(task: &Task) -> Result<String> {
    serde_json::to_string(task).context(|| "Could not write JSON")
}

fn unknown(id: &str) -> Error {
    Error::new(format!("There is no task `{id}`")).hint("`ralph tools task list` shows their ids.")
}
