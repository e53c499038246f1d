//! `bm-agent ralph`: the commands of Ralph that BotMinter's prose hats call. A hat finds it on its `PATH` as `ralph`.

use serde::Serialize;
use serde_json::{Value, json};

use crate::cli::ui;
use crate::legacy::ralph::memories::{self, Kind, Memory};
use crate::legacy::ralph::tasks::{self, State, Task};
use crate::legacy::ralph::{BYTES_PER_TOKEN, Root, events, skills};
use crate::util::error::{Context, Result};
use crate::util::text::one_line;

/// The commands of Ralph that prose hats call
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// `quiet` prints only ids
    #[arg(long, global = true, default_value = "table")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    #[value(alias = "markdown")]
    Table,
    Json,
    Quiet,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Say what should happen once this run has ended
    Emit {
        topic: String,
        #[arg(allow_hyphen_values = true)]
        payload: Option<String>,
        /// The payload is JSON
        #[arg(short, long)]
        json: bool,
    },
    /// Skills, tasks, memories and notices
    #[command(subcommand)]
    Tools(Tool),
}

#[derive(clap::Subcommand)]
enum Tool {
    #[command(subcommand)]
    Skill(Skill),
    #[command(subcommand)]
    Task(TaskCommand),
    #[command(subcommand)]
    Memory(MemoryCommand),
    #[command(subcommand)]
    Interact(Interact),
}

/// The team's skills
#[derive(clap::Subcommand)]
enum Skill {
    /// Print one, by its name or its folder's
    Load {
        name: String,
    },
    List,
}

/// Tell the operator something
#[derive(clap::Subcommand)]
enum Interact {
    /// Put a line in the member's log
    Progress { text: String },
}

/// This member's to-do list
#[derive(clap::Subcommand)]
enum TaskCommand {
    Add(NewTask),
    /// Add a task, unless there is one with this key
    Ensure(NewTask),
    List {
        #[arg(short, long)]
        status: Option<State>,
    },
    /// List the unfinished tasks that nothing blocks
    Ready,
    Show {
        id: String,
    },
    Start {
        id: String,
    },
    Close {
        id: String,
    },
    Fail {
        id: String,
    },
    Reopen {
        id: String,
    },
}

#[derive(clap::Args)]
struct NewTask {
    title: String,
    /// 1 is the most urgent
    #[arg(short, long, default_value_t = tasks::DEFAULT_PRIORITY, value_parser = clap::value_parser!(u8).range(1..=5))]
    priority: u8,
    #[arg(short, long, allow_hyphen_values = true)]
    description: Option<String>,
    #[arg(long, value_delimiter = ',', value_name = "IDS")]
    blocked_by: Vec<String>,
    #[arg(long)]
    key: Option<String>,
}

/// What this member has noted for later runs
#[derive(clap::Subcommand)]
enum MemoryCommand {
    Add {
        text: String,
        #[arg(short = 't', long = "type", default_value = "pattern")]
        kind: Kind,
        #[arg(long, value_delimiter = ',')]
        tags: Vec<String>,
    },
    #[command(visible_alias = "list")]
    Search {
        query: Option<String>,
        #[command(flatten)]
        only: MemoryFilter,
    },
    Show {
        id: String,
    },
    Delete {
        id: String,
    },
    /// Print the newest that fit a budget
    Prime {
        /// In tokens; 0 is no limit
        #[arg(long, default_value_t = 0)]
        budget: usize,
        #[command(flatten)]
        only: MemoryFilter,
    },
}

#[derive(clap::Args)]
struct MemoryFilter {
    #[arg(short = 't', long = "type")]
    kind: Option<Kind>,
    #[arg(long, value_delimiter = ',')]
    tags: Vec<String>,
}

/// A skill, as `ralph tools skill list` prints it.
#[derive(Serialize)]
struct SkillRow {
    name: String,
    description: String,
}

pub fn run(args: Args) -> Result<()> {
    let root = Root::of_this_run();
    match args.command {
        Command::Emit { topic, payload, json } => {
            let payload = match payload {
                Some(text) if json => serde_json::from_str(&text).context(|| "The payload is not JSON")?,
                Some(text) => Value::String(text),
                None => Value::Null,
            };
            emit(&root, &topic, &payload)
        }
        Command::Tools(Tool::Interact(Interact::Progress { text })) => {
            events::emit(&root, events::PROGRESS, &Value::String(text))
        }
        Command::Tools(Tool::Skill(Skill::Load { name })) => ui::print(&skills::load(&root, &name)?),
        Command::Tools(Tool::Skill(Skill::List)) => list_skills(&root, args.format),
        Command::Tools(Tool::Task(command)) => run_task_command(&root, command, args.format),
        Command::Tools(Tool::Memory(command)) => run_memory_command(&root, command, args.format),
    }
}

fn emit(root: &Root, topic: &str, payload: &Value) -> Result<()> {
    events::emit(root, topic, payload)?;

    let mut message = format!("Emitted {topic}.");
    if topic == events::QUESTION {
        message.push_str(" End this run now; you run again when a person answers.");
    }
    ui::print(&message)
}

fn list_skills(root: &Root, format: Format) -> Result<()> {
    let mut rows = Vec::new();
    for found in skills::of_this_run(root)? {
        rows.push(SkillRow {
            name: found.skill.folder_name().to_owned(),
            description: one_line(&found.skill.description),
        });
    }
    format.print_list(
        &rows,
        |row| row.name.clone(),
        |row| format!("{}: {}", row.name, row.description),
    )
}

fn run_task_command(root: &Root, command: TaskCommand, format: Format) -> Result<()> {
    let reuse_existing = matches!(command, TaskCommand::Ensure(_));
    let task = match command {
        TaskCommand::List { status } => {
            let mut tasks = tasks::all(root);
            if let Some(status) = status {
                tasks.retain(|task| task.status == status);
            }
            return print_tasks(&tasks, format);
        }
        TaskCommand::Ready => return print_tasks(&tasks::ready(root), format),
        TaskCommand::Add(new_task) | TaskCommand::Ensure(new_task) => {
            tasks::add(root, new_task.into_task(), reuse_existing)?
        }
        TaskCommand::Show { id } => tasks::get(root, &id)?,
        TaskCommand::Start { id } => tasks::set_state(root, &id, State::InProgress)?,
        TaskCommand::Close { id } => tasks::set_state(root, &id, State::Closed)?,
        TaskCommand::Fail { id } => tasks::set_state(root, &id, State::Failed)?,
        TaskCommand::Reopen { id } => tasks::set_state(root, &id, State::Open)?,
    };

    let description = task.description.as_deref().unwrap_or_default();
    format.print(&task, &task.id, &format!("{task}\n{description}"))
}

fn print_tasks(tasks: &[Task], format: Format) -> Result<()> {
    format.print_list(tasks, |task| task.id.clone(), Task::to_string)
}

impl NewTask {
    fn into_task(self) -> Task {
        Task {
            title: self.title,
            description: self.description,
            key: self.key,
            priority: self.priority,
            blocked_by: self.blocked_by,
            ..Task::default()
        }
    }
}

fn run_memory_command(root: &Root, command: MemoryCommand, format: Format) -> Result<()> {
    let memory = match command {
        MemoryCommand::Search { query, only } => {
            let found = search_memories(root, &only, &query.unwrap_or_default());
            return print_memories(&found, format);
        }
        MemoryCommand::Prime { budget, only } => {
            let max_bytes = if budget == 0 {
                usize::MAX
            } else {
                budget.saturating_mul(BYTES_PER_TOKEN)
            };
            let found = search_memories(root, &only, "");
            return print_memories(&memories::within(found, max_bytes), format);
        }
        MemoryCommand::Delete { id } => return memories::delete(root, &id),
        MemoryCommand::Add { text, kind, tags } => memories::add(root, &text, kind, &tags)?,
        MemoryCommand::Show { id } => memories::get(root, &id)?,
    };
    format.print(&memory, &memory.id, &memory.to_string())
}

fn search_memories(root: &Root, filter: &MemoryFilter, query: &str) -> Vec<Memory> {
    let mut memories = memories::all(root);
    memories.retain(|memory| filter.selects(memory) && memory.matches(query));
    memories
}

fn print_memories(memories: &[Memory], format: Format) -> Result<()> {
    format.print_list(memories, |memory| memory.id.clone(), Memory::to_string)
}

impl MemoryFilter {
    /// Returns true if the memory has the type that `--type` names, and any of the tags that `--tags` names.
    fn selects(&self, memory: &Memory) -> bool {
        let has_kind = self.kind.is_none_or(|kind| kind == memory.kind);
        let has_tag = self.tags.is_empty() || self.tags.iter().any(|tag| memory.tags.contains(tag));
        has_kind && has_tag
    }
}

impl Format {
    /// Prints `text`, `value` as JSON, or only `id`, depending on the format.
    fn print(self, value: &impl Serialize, id: &str, text: &str) -> Result<()> {
        match self {
            Self::Table => ui::print(text.trim_end()),
            Self::Json => ui::print_json(&json!(value)),
            Self::Quiet => ui::print(id),
        }
    }

    /// Prints a JSON array, or else each item's text or id on a line of its own.
    fn print_list<T: Serialize>(
        self,
        items: &[T],
        id_of: impl Fn(&T) -> String,
        text_of: impl Fn(&T) -> String,
    ) -> Result<()> {
        let ids: Vec<_> = items.iter().map(id_of).collect();
        let lines: Vec<_> = items.iter().map(text_of).collect();
        self.print(&items, &ids.join("\n"), &lines.join("\n"))
    }
}
