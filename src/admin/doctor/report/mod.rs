//! `bm doctor --report`: gathers versions, checks, settings and recent logs into one markdown file, without secrets.
//!
//! A report is needed most when something is broken. So a part that cannot be read is named in the report with its
//! error, and the other parts are still written.

mod logs;
mod redact;
mod secret_sources;
mod versions;

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::{describe_check, run_checks};
use crate::api::require_person;
use crate::host::config::local_team::running_agent;
use crate::host::health::{Check, Checks};
use crate::host::{Home, LocalTeam};
use crate::team::files::{Files, Folder};
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::{fenced, one_line, printable};
use redact::Redactor;

const MANIFEST_NAMES: [&str; 2] = ["botminter.yml", "botminter.yaml"];

const INTRODUCTION: &str = "Secrets that `bm` knows or recognises are replaced by `[redacted]`. Names, paths, \
    repository addresses and issue titles are not. Read this file before you share it.";

/// A report that has been written.
pub struct Report {
    pub path: PathBuf,
    /// The checks as the report has them, with secrets removed.
    pub checks: Vec<Check>,
}

/// Writes a report on `local_team`, or on this machine alone if the team could not be found.
///
/// Without a `file`, the report gets a new name in the current folder. No existing file is ever replaced.
pub fn write(file: Option<&Path>, local_team: &Result<LocalTeam>) -> Result<Report> {
    require_person("write a bug report", running_agent().as_deref())?;
    // The checks can take a while, so this mistake is reported before them.
    if let Some(file) = file
        && file.symlink_metadata().is_ok()
    {
        return Err(cannot_write(file, ErrorKind::AlreadyExists.into()));
    }

    let now = Timestamp::now();
    let mut checks = checks_for(local_team);
    // Without a home folder there is no team either, and the check of the team has that error.
    let home = Home::find().ok();
    let local_team = local_team.as_ref().ok();

    // This comes after the checks, so that it includes the tokens that they were issued.
    let redactor = Redactor::new(secret_sources::collect(home.as_ref(), local_team));
    for check in &mut checks {
        check.detail = redactor.text(&check.detail);
        check.fix = check.fix.as_deref().map(|fix| redactor.text(fix));
    }

    let text = render(now, &checks, home.as_ref(), local_team, &redactor);
    let path = match file {
        Some(file) => {
            create_private(file, &text).map_err(|cause| cannot_write(file, cause))?;
            file.to_owned()
        }
        None => create_with_default_name(now, &text)?,
    };
    Ok(Report { path, checks })
}

fn checks_for(local_team: &Result<LocalTeam>) -> Vec<Check> {
    match local_team {
        Ok(local_team) => run_checks(local_team),
        Err(error) => {
            let mut checks = Checks::default();
            checks.record("team", Err(error.clone()));
            checks.skip("agents, board, remotes", "there is a team");
            checks.into_vec()
        }
    }
}

fn render(
    now: Timestamp,
    checks: &[Check],
    home: Option<&Home>,
    local_team: Option<&LocalTeam>,
    redactor: &Redactor,
) -> String {
    let subject = match local_team {
        Some(local_team) => format!("the team `{}`", local_team.name()),
        None => "a machine with no usable team".to_owned(),
    };
    let check_lines: String = checks.iter().map(describe_check).collect();
    let mut blocks = vec![
        "# bm report".to_owned(),
        format!("Written at {now:.0} for {subject}."),
        INTRODUCTION.to_owned(),
        "## Versions".to_owned(),
        fenced("text", &versions::list(local_team).join("\n")),
        "## Checks".to_owned(),
        fenced("text", &check_lines),
        "## Settings".to_owned(),
        "### Environment".to_owned(),
        bm_variables(redactor),
    ];

    if let Some(home) = home {
        let path = home.config_path();
        blocks.push(heading_for(&path));
        blocks.push(settings_block(file_store::read(&path), redactor));
    }
    if let Some(local_team) = local_team {
        let dir = local_team.clone_dir();
        let name = manifest_name(&dir);
        blocks.push(heading_for(&dir.join(name)));
        blocks.push(settings_block(Folder(&dir).text(name), redactor));
    }

    blocks.push("## Logs".to_owned());
    let log_files = logs::find(home, local_team);
    if log_files.is_empty() {
        blocks.push("Nothing has been logged.".to_owned());
    }
    for path in log_files {
        blocks.push(heading_for(&path));
        blocks.push(match logs::recent_lines(&path, redactor) {
            Ok(lines) => fenced("text", &lines),
            Err(error) => format!("It could not be read: {error}"),
        });
    }

    // Error messages and version lines have not been redacted yet.
    redactor.text(&printable(&blocks.join("\n\n"))) + "\n"
}

fn heading_for(path: &Path) -> String {
    format!("### {}", one_line(&path.to_string_lossy()))
}

/// Returns the name under which this folder has its manifest, or the usual name if it has no manifest.
fn manifest_name(dir: &Path) -> &'static str {
    let existing = MANIFEST_NAMES.into_iter().find(|name| dir.join(name).is_file());
    existing.unwrap_or(MANIFEST_NAMES[0])
}

fn settings_block(text: Result<Option<String>>, redactor: &Redactor) -> String {
    match text {
        Ok(Some(text)) => fenced("yaml", &redactor.settings(&text)),
        Ok(None) => "There is no such file.".to_owned(),
        Err(error) => error.to_string(),
    }
}

fn bm_variables(redactor: &Redactor) -> String {
    let mut lines = Vec::new();
    for (name, value) in secret_sources::environment() {
        if name.starts_with("BM_") {
            lines.push(format!("{name}={}", redactor.variable(&name, &value)));
        }
    }
    if lines.is_empty() {
        "No `BM_*` variable is set.".to_owned()
    } else {
        fenced("text", &lines.join("\n"))
    }
}

/// Writes `bm-report-<timestamp>.md`, with a number added if that name is taken.
fn create_with_default_name(now: Timestamp, text: &str) -> Result<PathBuf> {
    let stem = format!("bm-report-{}", now.strftime("%Y%m%dT%H%M%SZ"));
    let mut path = PathBuf::from(format!("{stem}.md"));
    let mut number = 1;
    loop {
        match create_private(&path, text) {
            Ok(()) => return Ok(path),
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
                number += 1;
                path = PathBuf::from(format!("{stem}-{number}.md"));
            }
            Err(cause) => return Err(cannot_write(&path, cause)),
        }
    }
}

/// Writes a new file that only its owner can read. It fails on an existing file or link.
fn create_private(path: &Path, text: &str) -> io::Result<()> {
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    let written = file.write_all(text.as_bytes());
    if written.is_err() {
        // Half a report would be mistaken for a whole one, and would block the next try.
        let _ = std::fs::remove_file(path);
    }
    written
}

fn cannot_write(path: &Path, cause: io::Error) -> Error {
    let path = path.display();
    let error = if cause.kind() == ErrorKind::AlreadyExists {
        Error::new(format!("{path} exists already")).hint("Give `--report` the name of a new file, or no name.")
    } else {
        Error::new(format!("Could not write {path}: {cause}"))
            .hint("Give `--report` a file in a folder that you can write to.")
    };
    error.caused_by(cause)
}
