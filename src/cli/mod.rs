//! The command line of `bm`. Each command has a file, which parses its arguments, calls the library and prints.
//!
//! In this folder, a doc comment on a clap struct, field or variant is help text, and a field's name is a flag or a
//! value name. After changing either, regenerate `docs/commands.md`.

mod approve;
mod attach;
mod audit;
pub mod bm_agent;
mod board;
mod bridge;
mod budget;
mod chat;
mod check;
mod completions;
mod cost;
mod credentials;
mod daemon;
mod dashboard;
mod demo;
mod doctor;
mod env;
mod explain;
mod fire;
mod folder_arg;
mod graph;
mod help;
mod hire;
mod init;
mod issue;
mod knowledge;
mod logs;
mod man;
mod mcp;
mod members;
mod migrate;
mod minty;
mod notifications;
mod pause;
mod pod;
mod profiles;
mod projects;
mod prompt;
mod quoted_problem;
mod reference;
mod reject;
mod resume;
mod roles;
mod run;
mod schema;
mod start;
mod status;
mod stop;
mod team_arg;
mod teams;
mod tell;
mod ui;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::git::WorkingClone;
use crate::host::logs::debug_log;
use crate::util::error::Result;
use team_arg::TeamArg;

/// Runs a team of coding agents from a git repository and a board.
#[derive(Parser)]
#[command(
    name = "bm",
    version,
    max_term_width = help::MAX_WIDTH,
    after_help = "`bm help COMMAND` explains a command. New here? `bm demo` shows a team at work."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log each step, git command and request to stderr, as `BM_LOG=debug` does
    #[arg(long, global = true, display_order = 900)]
    debug: bool,
}

// A new command also needs a place in `help::GROUPS`.
#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Init(init::Args),
    Hire(hire::Args),
    Fire(fire::Args),
    #[command(subcommand)]
    Credentials(credentials::Command),
    #[command(subcommand)]
    Projects(projects::Command),
    #[command(subcommand)]
    Teams(teams::Command),
    #[command(subcommand)]
    Members(members::Command),
    #[command(subcommand)]
    Roles(roles::Command),
    #[command(subcommand)]
    Profiles(profiles::Command),
    Knowledge(knowledge::Args),
    Check(check::Args),
    Graph(graph::Args),
    Migrate(migrate::Args),
    Doctor(doctor::Args),
    #[command(visible_alias = "up")]
    Start(start::Args),
    Stop(stop::Args),
    Pause(pause::Args),
    Resume(resume::Args),
    Run(run::Args),
    #[command(subcommand)]
    Daemon(daemon::Command),
    Status(status::Args),
    Dashboard(dashboard::Args),
    #[command(subcommand)]
    Bridge(bridge::Command),
    Notifications(notifications::Args),
    Mcp(mcp::Args),
    Logs(logs::Args),
    Audit(audit::Args),
    Cost(cost::Args),
    Budget(budget::Args),
    Board(board::Args),
    #[command(subcommand)]
    Issue(issue::Command),
    Approve(approve::Args),
    Reject(reject::Args),
    Tell(tell::Args),
    Chat(chat::Args),
    Minty(minty::Args),
    Explain(explain::Args),
    Prompt(prompt::Args),
    #[command(subcommand, alias = "runtime")]
    Env(env::Command),
    Attach(attach::Args),
    #[command(subcommand, hide = true)]
    Pod(pod::Command),
    Completions(completions::Args),
    Man(man::Args),
    Schema(schema::Args),
}

/// Runs the command that this process's arguments name.
pub fn main() -> ExitCode {
    completions::answer_if_asked(Cli::command);
    let Cli { command, debug } = parse_arguments();

    let log_filter = if debug { Some("debug") } else { None };
    if let Err(error) = debug_log::start(log_filter) {
        ui::warn(error.with_hint());
    }

    let warns_of_unpushed_commits = command.warns_of_unpushed_commits();
    let outcome = dispatch(command);

    if let Some(cause) = WorkingClone::signing_failure() {
        ui::warn(format!(
            "Your signing key could not be used, so a commit is unsigned: {cause}"
        ));
    }
    if warns_of_unpushed_commits {
        team_arg::warn_of_unpushed_commits();
    }
    ui::finish(outcome)
}

/// Parses this process's arguments. Exits if they are wrong or ask for help.
fn parse_arguments() -> Cli {
    let plain_error = match Cli::try_parse() {
        Ok(cli) => return cli,
        Err(error) => error,
    };

    // Laying out the grouped help takes time, so it is done only now that the help may be printed.
    match help::with_groups(Cli::command()).try_get_matches() {
        Err(grouped_error) => grouped_error.exit(),
        Ok(_) => plain_error.exit(),
    }
}

fn dispatch(command: Command) -> Result<()> {
    match command {
        Command::Demo(args) => demo::run(&args),
        Command::Init(args) => init::run(args),
        Command::Hire(args) => hire::run(&args),
        Command::Fire(args) => fire::run(&args),
        Command::Credentials(command) => credentials::run(&command),
        Command::Projects(command) => projects::run(&command),
        Command::Teams(command) => teams::run(&command),
        Command::Members(command) => members::run(&command),
        Command::Roles(command) => roles::run(&command),
        Command::Profiles(command) => profiles::run(&command),
        Command::Logs(args) => logs::run(&args),
        Command::Env(command) => env::run(&command),
        Command::Attach(args) => attach::run(&args),
        Command::Completions(args) => completions::run(&args),
        Command::Man(args) => man::run(&args),
        Command::Schema(args) => schema::run(&args),
        Command::Knowledge(args) => knowledge::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Graph(args) => graph::run(&args),
        Command::Migrate(args) => migrate::run(&args),
        Command::Doctor(args) => doctor::run(&args),
        Command::Start(args) => start::run(&args),
        Command::Stop(args) => stop::run(&args),
        Command::Pause(args) => pause::run(&args),
        Command::Resume(args) => resume::run(&args),
        Command::Audit(args) => audit::run(&args),
        Command::Cost(args) => cost::run(&args),
        Command::Budget(args) => budget::run(&args),
        Command::Run(args) => run::run(&args),
        Command::Daemon(command) => daemon::run(&command),
        Command::Status(args) => status::run(&args),
        Command::Dashboard(args) => dashboard::run(&args),
        Command::Bridge(command) => bridge::run(&command),
        Command::Notifications(args) => notifications::run(&args),
        Command::Mcp(args) => mcp::run(&args),
        Command::Pod(command) => pod::run(&command),
        Command::Board(args) => board::run(&args),
        Command::Issue(command) => issue::run(command),
        Command::Approve(args) => approve::run(args),
        Command::Reject(args) => reject::run(args),
        Command::Tell(args) => tell::run(&args),
        Command::Chat(args) => chat::run(&args),
        Command::Minty(args) => minty::run(&args),
        Command::Explain(args) => explain::run(&args),
        Command::Prompt(args) => prompt::run(&args),
    }
}

impl Command {
    /// Returns true if the command's output could suggest that members see commits which are not pushed yet.
    fn warns_of_unpushed_commits(&self) -> bool {
        match self {
            // `bm projects add` prints its own advice on pushing.
            Self::Projects(projects::Command::Add { .. }) => false,
            Self::Status(_)
            | Self::Explain(_)
            | Self::Prompt(_)
            | Self::Board(_)
            | Self::Issue(_)
            | Self::Approve(_)
            | Self::Reject(_)
            | Self::Check(_)
            | Self::Graph(_)
            | Self::Projects(_)
            | Self::Teams(_)
            | Self::Members(_)
            | Self::Roles(_)
            | Self::Knowledge(_)
            | Self::Budget(_)
            | Self::Tell(_)
            | Self::Resume(_) => true,
            _ => false,
        }
    }
}
