//! `bm demo`, which plays the operator by running the same commands that a person would.

use std::path::PathBuf;
use std::process::Command;

use super::ui::ask;
use super::{dashboard, ui};
use crate::admin::demo::{DemoEnv, STAND_IN};
use crate::host::config::dashboard::Settings;
use crate::host::logs::debug_log;
use crate::host::watch;
use crate::util::error::{Context, Error, Result};
use crate::util::text::{one_line, shell_word, shorten};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::Topic;

const EPIC: IssueNumber = IssueNumber(1);
const DESIGN_GATE: &str = "human:po:design-review";
/// Far more than the script needs. A real model may ask questions, but not for ever.
const MOST_REPLIES: usize = 15;

/// Watch a team take a request to merged code, in a sample project
#[derive(clap::Args)]
pub struct Args {
    /// The coding agent. The default is a free script; claude-code, codex, gemini and opencode spend real money
    #[arg(long, value_name = "NAME", default_value = STAND_IN)]
    agent: String,
    /// A new or empty folder to work in [default: a temporary folder]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// Approve or reject the work yourself, in a browser
    #[arg(long)]
    dashboard: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let stage = DemoEnv::create(args.dir.as_deref(), &args.agent)?;
    ui::print(&format!(
        "This demo uses the real engine, real git and a local board, all in {}.",
        stage.dir.display()
    ))?;
    ui::print(&match args.agent.as_str() {
        STAND_IN => {
            "A scripted stand-in plays the model, so it is free. `--agent claude-code` uses a real one.".to_owned()
        }
        agent if args.dashboard => format!("{agent} does the work, at your cost."),
        agent => format!("{agent} does the work, at your cost. The demo plays you, and approves without reading."),
    })?;

    narrate("You make a team for `spend`, a small expense tracker written in shell.")?;
    let project = [
        "--project",
        DemoEnv::PROJECT,
        "--verify",
        "sh test.sh",
        "--hire",
        "engineer,sentinel",
    ];
    bm(
        &stage,
        &[
            &[
                "init",
                "--non-interactive",
                "--team-name",
                "demo",
                "--profile",
                DemoEnv::PROFILE,
            ],
            &project[..],
        ]
        .concat(),
    )?;
    narrate("You ask for a feature.")?;
    bm(
        &stage,
        &[
            "issue",
            "new",
            "--type",
            "epic",
            "--title",
            &stage.title,
            "--body",
            &stage.body,
        ],
    )?;
    if args.dashboard { host(&stage) } else { play(&stage) }?;

    narrate(
        "The epic is done, and its code is merged. Here is the board, and the project's tests on its main branch.",
    )?;
    bm(&stage, &["board", "--all"])?;
    show(
        "sh",
        &["test.sh"],
        Command::new("sh").current_dir(stage.dir.join(DemoEnv::PROJECT)),
    )?;
    farewell(&stage)?;
    if args.dashboard && ask::is_possible() {
        ui::eprint("The dashboard stays up until you press Enter.");
        std::io::stdin()
            .read_line(&mut String::new())
            .context(|| "Could not read the terminal")?;
    }
    Ok(())
}

fn play(stage: &DemoEnv) -> Result<()> {
    let mut has_rejected = false;
    for _ in 0..MOST_REPLIES {
        narrate("The team works until it needs you.")?;
        bm(stage, &["run", "--until-idle"])?;
        let client = stage.home.local_team(None)?.client()?;
        let waiting = client
            .open_issues()?
            .into_iter()
            .map(|row| client.report(row.number))
            .collect::<Result<Vec<_>>>()?;
        if waiting.is_empty() {
            return Ok(());
        }
        let Some(report) = waiting.iter().find(|report| report.awaits_reply.is_some()) else {
            break;
        };
        let (number, status) = (report.row.number.to_string(), report.row.place());
        if report.awaits_reply == Some(Topic::Questions) {
            narrate("A hat has questions. You leave them to its judgement.")?;
            bm(
                stage,
                &[
                    "issue",
                    "comment",
                    &number,
                    "--body",
                    "Use your own judgement, and keep it simple.",
                ],
            )?;
        } else if status == DESIGN_GATE && !std::mem::replace(&mut has_rejected, true) {
            narrate("The design waits for you. You want something else, so you send it back.")?;
            bm(stage, &["reject", &number, "-m", &stage.rejection])?;
        } else {
            narrate(&format!("It waits for you at {status}. You approve."))?;
            bm(stage, &["approve", &number])?;
        }
    }
    stopped_early(stage)
}

fn stopped_early(stage: &DemoEnv) -> Result<()> {
    bm(stage, &["board"])?;
    Err(Error::new("The team stopped before the epic was done").hint(format!(
        "Ask why with `BM_HOME={} bm explain <number>`.",
        shell_word(&stage.home.dir().to_string_lossy())
    )))
}

/// Lets the team work each time that the visitor has responded on the dashboard.
fn host(stage: &DemoEnv) -> Result<()> {
    let local_team = stage.home.local_team(None)?;
    let link = dashboard::serve(
        &local_team,
        &Settings {
            port: Some(0),
            ..Settings::default()
        },
    )?;
    narrate(&format!(
        "The gates are yours. Try rejecting the first design, and approve the rest. Open\n\n{link}"
    ))?;
    loop {
        bm(stage, &["run", "--until-idle"])?;
        let overview = local_team.client()?.overview()?;
        if overview.rows.is_empty() {
            return Ok(());
        }
        if overview.waiting.is_empty() {
            return stopped_early(stage);
        }
        let places: Vec<_> = overview
            .waiting
            .iter()
            .map(|it| format!("#{} at {}", it.row.number, it.row.place()))
            .collect();
        narrate(&format!("Waiting for you: {}. Respond at\n\n{link}", places.join(", ")))?;
        watch::board(&local_team, &ui::eprint, |client| {
            Ok(client.overview()?.waiting.len() == places.len())
        })?;
    }
}

fn farewell(stage: &DemoEnv) -> Result<()> {
    let local_team = stage.home.local_team(None)?;
    local_team.working_clone().pull(None)?;
    let (team, project) = (
        local_team.clone_dir().join("projects").join(DemoEnv::PROJECT),
        stage.dir.join(DemoEnv::PROJECT),
    );
    let (team, project) = (team.display(), project.display());
    let program = std::env::current_exe().context(|| "Could not find bm")?;
    let bm = format!(
        "BM_HOME={} {}",
        shell_word(&stage.home.dir().to_string_lossy()),
        shell_word(&program.to_string_lossy())
    );
    narrate("Where to look")?;
    ui::print(&format!(
        "The design:            {team}/knowledge/designs/epic-{EPIC}.md\n\
         The plan and reviews:  {team}/epics/{EPIC}/\n\
         The merged code:       {project}\n\
         The gates' comments:   {bm} issue show {EPIC}\n\
         Every run of the epic: {bm} explain {EPIC}\n\n\
         Delete {} when you are done. Nothing outside it was changed.",
        stage.dir.display()
    ))
}

fn narrate(text: &str) -> Result<()> {
    ui::print(&format!("\n== {text}"))
}

fn bm(stage: &DemoEnv, args: &[&str]) -> Result<()> {
    let mut command = Command::new(std::env::current_exe().context(|| "Could not find bm")?);
    command.envs(debug_log::filter().map(|filter| (debug_log::FILTER_VARIABLE, filter)));
    show(
        "bm",
        args,
        command
            .current_dir(&stage.dir)
            .env("BM_HOME", stage.home.dir())
            .env_remove("BM_MEMBER"),
    )
}

fn show(program: &str, args: &[&str], command: &mut Command) -> Result<()> {
    let words: Vec<_> = args
        .iter()
        .map(|arg| shell_word(&shorten(&one_line(arg), 90)))
        .collect();
    let line = format!("{program} {}", words.join(" "));
    ui::print(&format!("$ {line}"))?;
    let status = command
        .args(args)
        .status()
        .context(|| format!("Could not run {program}"))?;
    status
        .success()
        .then_some(())
        .ok_or_else(|| Error::new(format!("The demo stopped, because `{line}` failed")))
}
