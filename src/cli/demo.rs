//! `bm demo`: takes a sample request to merged code, by running the commands that an operator would run.

use std::path::PathBuf;
use std::process::Command;

use super::ui::ask;
use super::{dashboard, ui};
use crate::admin::demo::{DemoEnv, FAKE_AGENT_ID};
use crate::api::Report;
use crate::host::config::dashboard::Settings;
use crate::host::logs::debug_log;
use crate::host::watch;
use crate::util::error::{Context, Error, Result};
use crate::util::text::{one_line, shell_word, shorten};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::RequestTopic;

const EPIC: IssueNumber = IssueNumber(1);
const DESIGN_GATE: &str = "human:po:design-review";
/// The scripted agent needs far fewer replies. The limit stops a real model that keeps asking questions.
const MAX_REPLIES: usize = 15;
/// A longer argument, such as an issue's body, is shortened where its command is shown.
const MAX_SHOWN_ARGUMENT_LENGTH: usize = 90;

/// Watch a team take a request to merged code, in a sample project
#[derive(clap::Args)]
pub struct Args {
    /// The coding agent. The default is a free script; claude-code, codex, gemini and opencode spend real money
    #[arg(long, value_name = "NAME", default_value = FAKE_AGENT_ID)]
    agent: String,
    /// A new or empty folder to work in [default: a temporary folder]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// Approve or reject the work yourself, in a browser
    #[arg(long)]
    dashboard: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let demo = DemoEnv::create(args.dir.as_deref(), &args.agent)?;
    print_introduction(args, &demo)?;
    create_team(&demo)?;
    create_epic(&demo)?;

    if args.dashboard {
        run_with_dashboard(&demo)?;
    } else {
        run_with_scripted_replies(&demo)?;
    }

    show_result(&demo)?;
    print_where_to_look(&demo)?;

    if args.dashboard && ask::is_possible() {
        ui::eprint("The dashboard stays up until you press Enter.");
        std::io::stdin()
            .read_line(&mut String::new())
            .context(|| "Could not read the terminal")?;
    }
    Ok(())
}

fn print_introduction(args: &Args, demo: &DemoEnv) -> Result<()> {
    ui::print(&format!(
        "This demo uses the real engine, real git and a local board, all in {}.",
        demo.dir.display()
    ))?;

    let agent = &args.agent;
    if agent == FAKE_AGENT_ID {
        ui::print("A script replaces the model, so it is free. `--agent claude-code` uses a real one.")
    } else if args.dashboard {
        ui::print(&format!("{agent} does the work, at your cost."))
    } else {
        ui::print(&format!(
            "{agent} does the work, at your cost. The demo plays you, and approves without reading."
        ))
    }
}

fn create_team(demo: &DemoEnv) -> Result<()> {
    narrate("You make a team for `spend`, a small expense tracker written in shell.")?;
    let mut args = vec!["init", "--non-interactive"];
    args.extend(["--team-name", "demo"]);
    args.extend(["--profile", DemoEnv::PROFILE]);
    args.extend(["--project", DemoEnv::PROJECT]);
    args.extend(["--verify", "sh test.sh"]);
    args.extend(["--hire", "engineer,sentinel"]);
    run_bm(demo, &args)
}

fn create_epic(demo: &DemoEnv) -> Result<()> {
    narrate("You ask for a feature.")?;
    let mut args = vec!["issue", "new", "--type", "epic"];
    args.extend(["--title", &demo.title]);
    args.extend(["--body", &demo.body]);
    run_bm(demo, &args)
}

/// Runs the team and replies for the operator: it rejects the first design, and approves everything else.
fn run_with_scripted_replies(demo: &DemoEnv) -> Result<()> {
    let mut has_rejected_design = false;
    for _ in 0..MAX_REPLIES {
        narrate("The team works until it needs you.")?;
        run_bm(demo, &["run", "--until-idle"])?;

        let open_issues = open_issue_reports(demo)?;
        if open_issues.is_empty() {
            return Ok(());
        }
        let Some(waiting) = open_issues.iter().find(|report| report.awaits_reply.is_some()) else {
            break;
        };

        let number = waiting.row.number.to_string();
        let status = waiting.row.describe_status();
        if waiting.awaits_reply == Some(RequestTopic::Questions) {
            narrate("A hat has questions. You leave them to its judgement.")?;
            let answer = "Use your own judgement, and keep it simple.";
            run_bm(demo, &["issue", "comment", &number, "--body", answer])?;
        } else if status == DESIGN_GATE && !has_rejected_design {
            has_rejected_design = true;
            narrate("The design waits for you. You want something else, so you send it back.")?;
            run_bm(demo, &["reject", &number, "-m", &demo.rejection])?;
        } else {
            narrate(&format!("It waits for you at {status}. You approve."))?;
            run_bm(demo, &["approve", &number])?;
        }
    }
    fail_as_unfinished(demo)
}

fn open_issue_reports(demo: &DemoEnv) -> Result<Vec<Report>> {
    let client = demo.home.local_team(None)?.client()?;
    let rows = client.open_issues()?;
    rows.iter().map(|row| client.report(row.number)).collect()
}

/// Serves the dashboard, and runs the team again each time that the user has replied there.
fn run_with_dashboard(demo: &DemoEnv) -> Result<()> {
    let local_team = demo.home.local_team(None)?;
    let on_any_free_port = Settings {
        port: Some(0),
        ..Settings::default()
    };
    let link = dashboard::serve(&local_team, &on_any_free_port)?;
    narrate(&format!(
        "The gates are yours. Try rejecting the first design, and approve the rest. Open\n\n{link}"
    ))?;

    loop {
        run_bm(demo, &["run", "--until-idle"])?;

        let overview = local_team.client()?.overview()?;
        if overview.rows.is_empty() {
            return Ok(());
        }
        if overview.waiting.is_empty() {
            return fail_as_unfinished(demo);
        }

        let waiting_issues: Vec<_> = overview
            .waiting
            .iter()
            .map(|waiting| format!("#{} at {}", waiting.row.number, waiting.row.describe_status()))
            .collect();
        narrate(&format!(
            "Waiting for you: {}. Respond at\n\n{link}",
            waiting_issues.join(", ")
        ))?;

        watch::board(&local_team, &ui::eprint, |client| {
            let is_still_waiting = client.overview()?.waiting.len() == waiting_issues.len();
            Ok(is_still_waiting)
        })?;
    }
}

/// Shows the board, and returns the error for a team that can go no further.
fn fail_as_unfinished(demo: &DemoEnv) -> Result<()> {
    run_bm(demo, &["board"])?;
    let hint = format!("Ask why with `{} bm explain <number>`.", home_assignment(demo));
    Err(Error::new("The team stopped before the epic was done").hint(hint))
}

fn show_result(demo: &DemoEnv) -> Result<()> {
    narrate(
        "The epic is done, and its code is merged. Here is the board, and the project's tests on its main branch.",
    )?;
    run_bm(demo, &["board", "--all"])?;

    let mut shell = Command::new("sh");
    shell.current_dir(demo.dir.join(DemoEnv::PROJECT));
    echo_and_run("sh", &["test.sh"], shell)
}

fn print_where_to_look(demo: &DemoEnv) -> Result<()> {
    let local_team = demo.home.local_team(None)?;
    local_team.working_clone().pull(None)?;

    let documents_dir = local_team.clone_dir().join("projects").join(DemoEnv::PROJECT);
    let code_dir = demo.dir.join(DemoEnv::PROJECT);
    let program = shell_word(&bm_path()?.to_string_lossy());
    let bm = format!("{} {program}", home_assignment(demo));

    narrate("Where to look")?;
    ui::print(&format!(
        "The design:            {documents}/knowledge/designs/epic-{EPIC}.md\n\
         The plan and reviews:  {documents}/epics/{EPIC}/\n\
         The merged code:       {code}\n\
         The gates' comments:   {bm} issue show {EPIC}\n\
         Every run of the epic: {bm} explain {EPIC}\n\n\
         Delete {demo_dir} when you are done. Nothing outside it was changed.",
        documents = documents_dir.display(),
        code = code_dir.display(),
        demo_dir = demo.dir.display(),
    ))
}

/// Returns `BM_HOME=...`, which makes a command in the user's shell act on the demo's team.
fn home_assignment(demo: &DemoEnv) -> String {
    format!("BM_HOME={}", shell_word(&demo.home.dir().to_string_lossy()))
}

fn narrate(text: &str) -> Result<()> {
    ui::print(&format!("\n== {text}"))
}

fn bm_path() -> Result<PathBuf> {
    std::env::current_exe().context(|| "Could not find bm")
}

fn run_bm(demo: &DemoEnv, args: &[&str]) -> Result<()> {
    let mut command = Command::new(bm_path()?);
    if let Some(filter) = debug_log::filter() {
        command.env(debug_log::FILTER_VARIABLE, filter);
    }
    // `BM_MEMBER` marks the caller as an agent, and an agent may not approve.
    command
        .current_dir(&demo.dir)
        .env("BM_HOME", demo.home.dir())
        .env_remove("BM_MEMBER");
    echo_and_run("bm", args, command)
}

/// Prints a command line as if it was typed at a shell, and then runs `command` with those arguments.
fn echo_and_run(program_name: &str, args: &[&str], mut command: Command) -> Result<()> {
    let mut line = program_name.to_owned();
    for arg in args {
        let shortened = shorten(&one_line(arg), MAX_SHOWN_ARGUMENT_LENGTH);
        line.push(' ');
        line.push_str(&shell_word(&shortened));
    }
    ui::print(&format!("$ {line}"))?;

    let status = command
        .args(args)
        .status()
        .context(|| format!("Could not run {program_name}"))?;
    if !status.success() {
        return Err(Error::new(format!("The demo stopped, because `{line}` failed")));
    }
    Ok(())
}
