//! `bm-agent ralph`, which a prose hat finds on its `PATH` as `ralph`.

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
    #[arg(short, long, default_value_t = tasks::USUAL_PRIORITY, value_parser = clap::value_parser!(u8).range(1..=5))]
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

pub fn run(Args { command, format }: Args) -> Result<()> {
    let root = Root::of_this_run();
    match command {
        Command::Emit { topic, payload, json } => {
            let payload = match payload {
                Some(text) if json => serde_json::from_str(&text).context(|| "The payload is not JSON")?,
                text => json!(text),
            };
            events::emit(&root, &topic, &payload)?;
            let then = if topic == events::QUESTION {
                " End this run now; you run again when a person answers."
            } else {
                ""
            };
            ui::print(&format!("Emitted {topic}.{then}"))
        }
        Command::Tools(Tool::Interact(Interact::Progress { text })) => {
            events::emit(&root, events::PROGRESS, &text.into())
        }
        Command::Tools(Tool::Skill(Skill::Load { name })) => ui::print(&skills::load(&root, &name)?),
        Command::Tools(Tool::Skill(Skill::List)) => {
            let all = skills::of_this_run(&root)?.into_iter().map(|found| found.skill);
            let all: Vec<_> = all
                .map(|it| json!({"name": it.folder_name(), "description": one_line(&it.description)}))
                .collect();
            let field = |skill: &Value, key| skill[key].as_str().unwrap_or_default().to_owned();
            format.list(
                &all,
                |it| field(it, "name"),
                |it| format!("{}: {}", field(it, "name"), field(it, "description")),
            )
        }
        Command::Tools(Tool::Task(command)) => on_tasks(&root, command, format),
        Command::Tools(Tool::Memory(command)) => on_memories(&root, command, format),
    }
}

fn on_tasks(root: &Root, command: TaskCommand, format: Format) -> Result<()> {
    let list = |tasks: Vec<Task>| format.list(&tasks, |task| task.id.clone(), Task::to_string);
    let add = |NewTask {
                   title,
                   priority,
                   description,
                   blocked_by,
                   key,
               },
               reuses| {
        tasks::add(
            root,
            Task {
                title,
                description,
                key,
                priority,
                blocked_by,
                ..Task::default()
            },
            reuses,
        )
    };
    let task = match command {
        TaskCommand::List { status } => {
            return list(
                tasks::all(root)
                    .into_iter()
                    .filter(|task| status.is_none_or(|it| it == task.status))
                    .collect(),
            );
        }
        TaskCommand::Ready => return list(tasks::ready(root)),
        TaskCommand::Add(task) => add(task, false),
        TaskCommand::Ensure(task) => add(task, true),
        TaskCommand::Show { id } => tasks::get(root, &id),
        TaskCommand::Start { id } => tasks::set_state(root, &id, State::InProgress),
        TaskCommand::Close { id } => tasks::set_state(root, &id, State::Closed),
        TaskCommand::Fail { id } => tasks::set_state(root, &id, State::Failed),
        TaskCommand::Reopen { id } => tasks::set_state(root, &id, State::Open),
    }?;
    format.one(
        &task,
        &task.id,
        &format!("{task}\n{}", task.description.as_deref().unwrap_or_default()),
    )
}

fn on_memories(root: &Root, command: MemoryCommand, format: Format) -> Result<()> {
    let chosen = |MemoryFilter { kind, tags }: MemoryFilter, query: &str| -> Vec<_> {
        let is_tagged = |memory: &Memory| tags.is_empty() || tags.iter().any(|tag| memory.tags.contains(tag));
        let fits =
            |memory: &Memory| kind.is_none_or(|kind| kind == memory.kind) && is_tagged(memory) && memory.matches(query);
        memories::all(root).into_iter().filter(fits).collect()
    };
    let memory = match command {
        MemoryCommand::Search { query, only } => {
            return format.list(
                &chosen(only, &query.unwrap_or_default()),
                |memory| memory.id.clone(),
                Memory::to_string,
            );
        }
        MemoryCommand::Prime { budget, only } => {
            let bytes = if budget == 0 {
                usize::MAX
            } else {
                budget.saturating_mul(BYTES_PER_TOKEN)
            };
            return format.list(
                &memories::within(chosen(only, ""), bytes),
                |memory| memory.id.clone(),
                Memory::to_string,
            );
        }
        MemoryCommand::Delete { id } => return memories::delete(root, &id),
        MemoryCommand::Add { text, kind, tags } => memories::add(root, &text, kind, &tags),
        MemoryCommand::Show { id } => memories::get(root, &id),
    }?;
    format.one(&memory, &memory.id, &memory.to_string())
}

impl Format {
    fn one(self, value: &impl Serialize, id: &str, words: &str) -> Result<()> {
        match self {
            Self::Table => ui::print(words.trim_end()),
            Self::Json => ui::print_json(&json!(value)),
            Self::Quiet => ui::print(id),
        }
    }

    fn list<T: Serialize>(self, all: &[T], id: impl Fn(&T) -> String, words: impl Fn(&T) -> String) -> Result<()> {
        let lines = |line: &dyn Fn(&T) -> String| all.iter().map(line).collect::<Vec<_>>().join("\n");
        self.one(&all, &lines(&id), &lines(&words))
    }
}
