//! Messages for a member's agent, kept in the member's workspace.
//!
//! A message waits in the inbox file until a run takes it. It is then added to a history file for that run's issue, so
//! that a retry and the next hat see it too.

mod request;
mod untrusted_file;

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use request::InboxRequest;
use serde::{Deserialize, Serialize};
use untrusted_file::LockedFile;

use super::LocalTeam;
use super::config::local_team::running_agent;
use crate::engine::Workspace;
use crate::engine::run::rescue;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::{self, one_line, shorten};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::render::prompt::{self, Excerpt};

/// The file of waiting messages within the workspace. It has one JSON object on each line.
const INBOX_FILE: &str = ".ralph/loop-inbox.jsonl";
/// If a hook's text is longer than 10,000 characters, Claude Code shows the model only its start.
const MAX_MESSAGE_BYTES: usize = 8_000;
const MAX_SENDER_LENGTH: usize = 100;

/// The sender of a message that names none.
pub const DEFAULT_SENDER: &str = "brain";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Message {
    /// When the message was sent.
    pub ts: Timestamp,
    #[serde(default = "default_sender")]
    pub from: String,
    pub message: String,
}

pub struct Inbox {
    workspace: PathBuf,
    /// The issue that the reader is working on, whose history gets the messages that the reader takes.
    issue: Option<IssueNumber>,
}

/// When a message will be read.
pub enum Delivery {
    DuringThisRun,
    InTheNextRun,
    OnceStarted,
}

impl Delivery {
    /// Returns a sentence or two for the sender.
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

/// Puts a person's message in a member's inbox, and returns when the member will read it.
pub fn send_to_member(local_team: &LocalTeam, from: &str, member: &str, text: &str) -> Result<Delivery> {
    let team = local_team.team_in_clone()?;
    let recipient = team.member(member)?;
    if recipient.hats.is_empty() {
        let error = Error::new(format!(
            "{member} has no hats, so it starts no agent that could read a message"
        ));
        return Err(error.hint("Tell another member; `bm status` lists them."));
    }
    // A message reaches a run in progress through a hook that follows each tool call.
    let agents = local_team.agents_of(&team, &[recipient])?;
    let has_hooks = agents.iter().all(|agent| agent.protocol.spec().has_inbox_hooks);

    let inbox = Inbox::new(&local_team.workspace(member).home, None);
    inbox.append(from, text, running_agent().as_deref())?;

    if !local_team.member_lock(member).is_held() {
        return Ok(Delivery::OnceStarted);
    }
    // A rescue is due from the start of a run to its end, so for a running member it shows a run in progress.
    if has_hooks && rescue::has_active_run(&local_team.offline_machine(), member) {
        Ok(Delivery::DuringThisRun)
    } else {
        Ok(Delivery::InTheNextRun)
    }
}

impl Inbox {
    fn new(workspace: &Path, issue: Option<IssueNumber>) -> Self {
        Self {
            workspace: workspace.to_owned(),
            issue,
        }
    }

    /// Returns the inbox as a run on this issue sees it.
    pub fn for_run(workspace: &Path, issue: IssueNumber) -> Self {
        Self::new(workspace, Some(issue))
    }

    /// Returns the inbox of the run that started this process, or else of the workspace around the current folder.
    pub fn find_current() -> Result<Self> {
        if let Some(inbox) = Self::of_current_run() {
            return Ok(inbox);
        }
        if let Some(workspace) = enclosing_workspace() {
            return Ok(Self::new(&workspace, None));
        }

        let error = Error::new(format!(
            "This is not a member's workspace: there is no {} here or above",
            Workspace::MARKER
        ));
        Err(error.hint("`bm status -v` lists the workspaces. `bm tell <member> <message>` works from anywhere."))
    }

    /// Finds the inbox from the run's environment, because the agent may have changed to any folder.
    fn of_current_run() -> Option<Self> {
        running_agent()?;
        let team_checkout = PathBuf::from(std::env::var_os("BM_TEAM_DIR")?);
        let workspace = team_checkout.parent()?;
        let issue = std::env::var("BM_ISSUE").ok()?.parse().ok()?;
        Some(Self::for_run(workspace, issue))
    }

    /// Adds a message.
    pub fn write(&self, from: &str, text: &str) -> Result<()> {
        let request = InboxRequest::Write {
            from: from.to_owned(),
            text: text.to_owned(),
        };
        if request.send()?.is_some() {
            return Ok(());
        }
        self.append(from, text, running_agent().as_deref())
    }

    /// Returns the waiting messages, and leaves them in the inbox.
    pub fn peek(&self) -> Result<Vec<Message>> {
        if let Some(messages) = InboxRequest::Peek.send()? {
            return Ok(messages);
        }
        match self.open_inbox_file()? {
            Some(inbox_file) => Ok(parse_messages(&inbox_file.bytes)),
            None => Ok(Vec::new()),
        }
    }

    /// Returns the waiting messages and empties the inbox. In a run, the messages move to the issue's history.
    pub fn take(&self) -> Result<Vec<Message>> {
        if let Some(messages) = InboxRequest::Take(self.issue).send()? {
            return Ok(messages);
        }
        let Some(inbox_file) = self.open_inbox_file()? else {
            return Ok(Vec::new());
        };
        let messages = parse_messages(&inbox_file.bytes);

        // The history is written first, so that a crash here repeats a message instead of losing it.
        if !messages.is_empty()
            && let Some(path) = self.history_path()
        {
            let history = self.read_history()? + &as_markdown(&messages);
            file_store::write(&self.workspace.join(path), &history)?;
        }
        inbox_file
            .file
            .set_len(0)
            .context(|| format!("Could not empty {INBOX_FILE}"))?;
        Ok(messages)
    }

    /// Returns the last section of a prompt, with the issue's earlier messages followed by the `waiting` messages.
    pub fn prompt_section(&self, waiting: &[Message]) -> Result<String> {
        let text = self.read_history()? + &as_markdown(waiting);
        Ok(prompt::messages(Excerpt {
            path: self.history_path().unwrap_or_default(),
            text,
        }))
    }

    /// Adds a message to the file itself. `agent_of` is the member whose agent sent the message, if an agent did.
    fn append(&self, from: &str, text: &str, agent_of: Option<&str>) -> Result<()> {
        let message = Message::new(from, text, agent_of)?;
        let line = serde_json::to_string(&message).context(|| "Could not write JSON")?;

        let path = self.workspace.join(INBOX_FILE);
        append_line(&path, &line).context(|| format!("Could not write {}", path.display()))
    }

    /// Returns the path of the issue's history within the workspace, or `None` outside a run.
    fn history_path(&self) -> Option<String> {
        self.issue.map(|issue| format!(".ralph/messages/{issue}.md"))
    }

    fn read_history(&self) -> Result<String> {
        let Some(path) = self.history_path() else {
            return Ok(String::new());
        };
        let path = self.workspace.join(path);
        match LockedFile::open(File::options().read(true), &path) {
            Ok(history) => Ok(text::decode(&history.bytes)),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(String::new()),
            Err(cause) => Err(cause).context(|| format!("Could not read {}", path.display())),
        }
    }

    /// Returns `None` if no message has been sent yet.
    fn open_inbox_file(&self) -> Result<Option<LockedFile>> {
        let path = self.workspace.join(INBOX_FILE);
        match LockedFile::open(File::options().read(true).write(true), &path) {
            Ok(inbox_file) => Ok(Some(inbox_file)),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
            Err(cause) => Err(cause).context(|| format!("Could not read {}", path.display())),
        }
    }
}

impl Message {
    /// Checks the sender and the text, and marks a message that an agent sent.
    fn new(from: &str, text: &str, agent_of: Option<&str>) -> Result<Self> {
        let message = text.trim().to_owned();
        if message.is_empty() {
            return Err(Error::new("The message is empty").hint("Give its text in quotes."));
        }
        if message.len() > MAX_MESSAGE_BYTES {
            let error = Error::new(format!(
                "The message has {} bytes, and may have {MAX_MESSAGE_BYTES}",
                message.len()
            ));
            return Err(error.hint("Put the text in a file, and send its path."));
        }

        let mut from = shorten(&one_line(from), MAX_SENDER_LENGTH);
        if from.is_empty() {
            return Err(Error::new("The sender is empty").hint("Give `--from` a name, or leave it out."));
        }
        // An agent must not be able to pose as a person to the agent of a later run.
        if let Some(member) = agent_of {
            from = format!("{from} (an agent run of {member}, not a person)");
        }

        Ok(Self {
            ts: Timestamp::now(),
            from,
            message,
        })
    }
}

/// Formats messages for an agent that is in the middle of its work.
pub fn as_new_messages(messages: &[Message]) -> String {
    format!("{}\n\n{}", prompt::ON_MESSAGES, as_markdown(messages).trim_end())
}

/// Formats each message as a paragraph that begins with its sender and its time.
pub fn as_markdown(messages: &[Message]) -> String {
    let paragraph = |Message { ts, from, message }: &Message| format!("From {from}, at {ts:.0}:\n{message}\n\n");
    messages.iter().map(paragraph).collect()
}

/// Returns the member's workspace that the current folder is in, if it is in one.
pub fn enclosing_workspace() -> Option<PathBuf> {
    let current_dir = std::env::current_dir().ok()?;
    let workspace = current_dir
        .ancestors()
        .find(|dir| dir.join(Workspace::MARKER).exists())?;
    Some(workspace.to_owned())
}

fn append_line(path: &Path, line: &str) -> io::Result<()> {
    file_store::create_parent_folder(path)?;
    let mut inbox_file = LockedFile::open(File::options().create(true).read(true).append(true), path)?;

    // An earlier writer may have been cut off. The new message must not become part of that writer's line.
    let ends_mid_line = inbox_file.bytes.last().is_some_and(|byte| *byte != b'\n');
    let separator = if ends_mid_line { "\n" } else { "" };
    inbox_file.file.write_all(format!("{separator}{line}\n").as_bytes())
}

/// Skips any line that is not a message, because one damaged line must not block the others.
fn parse_messages(bytes: &[u8]) -> Vec<Message> {
    bytes
        .split(|byte| *byte == b'\n')
        .filter_map(|line| serde_json::from_str(&text::decode(line)).ok())
        .collect()
}

fn default_sender() -> String {
    DEFAULT_SENDER.to_owned()
}
