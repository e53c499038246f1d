//! Messages for a member's agent, kept in its workspace.
//!
//! A message waits until a run takes it. It then stays with that run's issue, so that neither a retry nor the next hat
//! is without it.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use nix::fcntl::OFlag;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::LocalTeam;
use super::config::local_team::running_agent;
use crate::agent;
use crate::engine::Workspace;
use crate::engine::run::rescue;
use crate::team::Protocol;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::{self, one_line, shorten};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::render::prompt::{self, Excerpt};

const MARKER: &str = Workspace::MARKER;
const WAITING: &str = ".ralph/loop-inbox.jsonl";
/// Claude Code shows the model only the start of a hook's text that is past 10,000 characters.
const LONGEST: usize = 8_000;

pub const DEFAULT_SENDER: &str = "brain";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Message {
    pub ts: Timestamp,
    #[serde(default = "default_sender")]
    pub from: String,
    pub message: String,
}

pub struct Inbox {
    workspace: PathBuf,
    /// What the reader is working on.
    issue: Option<IssueNumber>,
}

/// What an agent asks `bm` to do with its inbox, which the sandbox lets it only read.
#[derive(Serialize, Deserialize)]
enum InboxRequest {
    Write { from: String, text: String },
    Peek,
    Take(Option<IssueNumber>),
}

/// When a message will be read.
pub enum Delivery {
    DuringThisRun,
    InTheNextRun,
    OnceStarted,
}

impl Delivery {
    pub fn describe(&self, member: &str) -> String {
        match self {
            Self::DuringThisRun => {
                format!("{member} is at work. It gets the message after its next tool call, or else in its next run.")
            }
            Self::InTheNextRun => format!("{member} gets the message at the start of its next run."),
            Self::OnceStarted => {
                format!("{member} is not running on this machine. The message waits for its next run here.")
            }
        }
    }
}

/// Leaves a member a message from a person.
pub fn tell(local_team: &LocalTeam, from: &str, member: &str, text: &str) -> Result<Delivery> {
    let team = local_team.team_in_clone()?;
    if team.member(member)?.hats.is_empty() {
        return Err(Error::new(format!(
            "{member} has no hats, so it starts no agent that could read a message"
        ))
        .hint("Tell another member; `bm status` lists them."));
    }
    let has_hooks = local_team
        .agents_of(&team, &[team.member(member)?])?
        .iter()
        .all(|agent| agent.protocol == Protocol::ClaudeCode);
    Inbox {
        workspace: local_team.workspace(member).home,
        issue: None,
    }
    .append(from, text, running_agent().as_deref())?;
    Ok(match local_team.member_lock(member).owner() {
        None => Delivery::OnceStarted,
        Some(_) if has_hooks && rescue::is_due(&local_team.offline_machine(), member) => Delivery::DuringThisRun,
        Some(_) => Delivery::InTheNextRun,
    })
}

impl Inbox {
    pub fn for_run(workspace: &Path, issue: IssueNumber) -> Self {
        Self {
            workspace: workspace.to_owned(),
            issue: Some(issue),
        }
    }

    /// Runs the errands of this member's agent.
    pub(super) fn serve(workspace: &Path, member: &str, errand: &Value) -> Value {
        let inbox = |issue| Self {
            workspace: workspace.to_owned(),
            issue,
        };
        let done = InboxRequest::deserialize(errand)
            .context(|| "That is no errand")
            .and_then(|errand| match errand {
                InboxRequest::Write { from, text } => {
                    inbox(None).append(&from, &text, Some(member)).map(|()| Vec::new())
                }
                InboxRequest::Peek => inbox(None).peek(),
                InboxRequest::Take(issue) => inbox(issue).take(),
            });
        json!(done.map_err(|error| (error.to_string(), error.next_step().map(str::to_owned))))
    }

    /// `None` outside an agent's run.
    fn send(errand: &InboxRequest) -> Option<Result<Vec<Message>>> {
        let answer = agent::call_inbox::<Result<_, (String, Option<String>)>>(&json!(errand))?;
        let explained = |(why, hint): (String, Option<String>)| hint.into_iter().fold(Error::new(why), Error::hint);
        Some(
            answer
                .context(|| "Could not reach this run's `bm`")
                .and_then(|done| done.map_err(explained)),
        )
    }

    /// The inbox of the run that started this process, wherever it has gone since, or else of the workspace it is in.
    pub fn here() -> Result<Self> {
        let of_the_run = || {
            running_agent()?;
            let team = PathBuf::from(std::env::var_os("BM_TEAM_DIR")?);
            Some(Self::for_run(
                team.parent()?,
                std::env::var("BM_ISSUE").ok()?.parse().ok()?,
            ))
        };
        of_the_run()
            .or_else(|| {
                Some(Self {
                    workspace: enclosing_workspace()?,
                    issue: None,
                })
            })
            .ok_or_else(|| {
                Error::new(format!(
                    "This is not a member's workspace: there is no {MARKER} here or above"
                ))
                .hint("`bm status -v` lists the workspaces. `bm tell <member> <message>` works from anywhere.")
            })
    }

    pub fn write(&self, from: &str, text: &str) -> Result<()> {
        let sent = Self::send(&InboxRequest::Write {
            from: from.to_owned(),
            text: text.to_owned(),
        });
        sent.map_or_else(
            || self.append(from, text, running_agent().as_deref()),
            |sent| sent.map(drop),
        )
    }

    fn append(&self, from: &str, text: &str, agent_of: Option<&str>) -> Result<()> {
        let (mut from, message) = (shorten(&one_line(from), 100), text.trim().to_owned());
        if message.is_empty() {
            return Err(Error::new("The message is empty").hint("Give its text in quotes."));
        }
        if message.len() > LONGEST {
            return Err(Error::new(format!(
                "The message has {} bytes, and may have {LONGEST}",
                message.len()
            ))
            .hint("Put the text in a file, and send its path."));
        }
        if from.is_empty() {
            return Err(Error::new("The sender is empty").hint("Give `--from` a name, or leave it out."));
        }
        // One hat must not pass for a person to the next.
        if let Some(member) = agent_of {
            from = format!("{from} (an agent run of {member}, not a person)");
        }
        let line = serde_json::to_string(&Message {
            ts: Timestamp::now(),
            from,
            message,
        });
        let (line, path) = (line.context(|| "Could not write JSON")?, self.workspace.join(WAITING));
        let append = || {
            file_store::folder_for(&path)?;
            let mut file = open_plain(File::options().create(true).read(true).append(true), &path)?;
            // A writer that was cut off must not take this message with it.
            let start = if lock_and_read(&mut file)?.last().is_none_or(|byte| *byte == b'\n') {
                ""
            } else {
                "\n"
            };
            file.write_all(format!("{start}{line}\n").as_bytes())
        };
        append().context(|| format!("Could not write {}", path.display()))
    }

    pub fn peek(&self) -> Result<Vec<Message>> {
        Self::send(&InboxRequest::Peek)
            .unwrap_or_else(|| Ok(self.open()?.map(|(_, messages)| messages).unwrap_or_default()))
    }

    /// Empties the inbox.
    pub fn take(&self) -> Result<Vec<Message>> {
        if let Some(taken) = Self::send(&InboxRequest::Take(self.issue)) {
            return taken;
        }
        let Some((file, messages)) = self.open()? else {
            return Ok(Vec::new());
        };
        if let Some(path) = self.kept_path().filter(|_| !messages.is_empty()) {
            let text = self.kept()? + &as_markdown(&messages);
            file_store::write(&self.workspace.join(path), &text)?;
        }
        file.set_len(0).context(|| format!("Could not empty {WAITING}"))?;
        Ok(messages)
    }

    /// The end of a prompt, with the issue's earlier messages and these.
    pub fn prompt_with(&self, waiting: &[Message]) -> Result<String> {
        let text = self.kept()? + &as_markdown(waiting);
        Ok(prompt::messages(Excerpt {
            path: self.kept_path().unwrap_or_default(),
            text,
        }))
    }

    fn kept_path(&self) -> Option<String> {
        self.issue.map(|issue| format!(".ralph/messages/{issue}.md"))
    }

    fn kept(&self) -> Result<String> {
        let Some(path) = self.kept_path() else {
            return Ok(String::new());
        };
        let path = self.workspace.join(path);
        match open_plain(File::options().read(true), &path).and_then(|mut file| lock_and_read(&mut file)) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(String::new()),
            read => read
                .map(|bytes| text::decode(&bytes))
                .context(|| format!("Could not read {}", path.display())),
        }
    }

    /// The file, locked until it is dropped, and those of its lines that are messages.
    fn open(&self) -> Result<Option<(File, Vec<Message>)>> {
        let path = self.workspace.join(WAITING);
        let opened = open_plain(File::options().read(true).write(true), &path);
        let (bytes, file) = match opened.and_then(|mut file| Ok((lock_and_read(&mut file)?, file))) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
            read => read.context(|| format!("Could not read {}", path.display()))?,
        };
        let lines = bytes.split(|byte| *byte == b'\n');
        Ok(Some((
            file,
            lines
                .filter_map(|line| serde_json::from_str(&text::decode(line)).ok())
                .collect(),
        )))
    }
}

/// For an agent that is in the middle of its work.
pub fn as_new_messages(messages: &[Message]) -> String {
    format!("{}\n\n{}", prompt::ON_MESSAGES, as_markdown(messages).trim_end())
}

pub fn as_markdown(messages: &[Message]) -> String {
    let entry = |Message { ts, from, message }: &Message| format!("From {from}, at {ts:.0}:\n{message}\n\n");
    messages.iter().map(entry).collect()
}

pub fn enclosing_workspace() -> Option<PathBuf> {
    let is_workspace = |dir: &&Path| dir.join(MARKER).exists();
    std::env::current_dir()
        .ok()?
        .ancestors()
        .find(is_workspace)
        .map(Path::to_owned)
}

/// An agent may have written here, and must not lead `bm` to another file, or to a pipe that never ends.
fn open_plain(options: &mut OpenOptions, path: &Path) -> io::Result<File> {
    let not_plain = || io::Error::other("it is not a plain file in a plain folder; delete it");
    if path.parent().is_some_and(Path::is_symlink) {
        return Err(not_plain());
    }
    let file = options
        .custom_flags((OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK).bits())
        .open(path)?;
    if file.metadata()?.is_file() {
        Ok(file)
    } else {
        Err(not_plain())
    }
}

fn lock_and_read(file: &mut File) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.lock()?;
    file.read_to_end(&mut bytes).map(|_| bytes)
}

fn default_sender() -> String {
    DEFAULT_SENDER.to_owned()
}
