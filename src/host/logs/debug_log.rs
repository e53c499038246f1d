//! The debug log, which `BM_LOG` or `--debug` switches on.
//!
//! Each pass, step, git command, HTTP request, check and agent run is a `tracing` span. A span writes one line when it
//! starts, so that a stuck member's last line names what it waits for, and one with its duration when it ends.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, OnceLock};

use jiff::Timestamp;
use regex_lite::Regex;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::FmtSpan;
use tracing_subscriber::prelude::*;

use super::log_file;
use crate::agent;
use crate::guard::Secrets;
use crate::util::error::{Context, Error, Result};
use crate::util::known_secrets;
use crate::util::text::one_line;

/// What to log: a level, or a list such as `info,git=debug`.
pub const FILTER_VARIABLE: &str = "BM_LOG";
/// A file to log to instead of stderr.
pub const FILE_VARIABLE: &str = "BM_LOG_FILE";

/// Libraries are left out, because some of them trace whole messages, with the secrets in them.
const CRATE: &str = "boardmates";
/// The modules that a filter may name.
const MODULES: &[&str] = &[
    "admin",
    "agent",
    "api",
    "board",
    "chat",
    "cli",
    "engine",
    "git",
    "guard",
    "host",
    "kubernetes",
    "legacy",
    "notify",
    "server",
    "team",
    "util",
];

static ACTIVE: OnceLock<Settings> = OnceLock::new();

struct Settings {
    filter: String,
    file: Option<PathBuf>,
}

/// Starts the debug log. `flag_filter` comes from `--debug`, and overrides the environment.
pub fn start(flag_filter: Option<&str>) -> Result<()> {
    let filter = match flag_filter {
        Some(filter) => filter.to_owned(),
        None => std::env::var_os(FILTER_VARIABLE)
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned(),
    };
    if filter.trim().is_empty() {
        return Ok(());
    }
    let targets = parse_filter(&filter)?;
    let file = file_from_environment()?;
    let settings = ACTIVE.get_or_init(|| Settings { filter, file });

    let from_environment = Secrets::default().with(agent::operator_secrets());
    let writer = move || LineWriter {
        secrets: from_environment.clone(),
        file: settings.file.as_deref(),
    };
    let lines = tracing_subscriber::fmt::layer()
        .with_span_events(FmtSpan::NEW | FmtSpan::CLOSE)
        .with_target(false)
        // The writer adds the time. `without_time` would drop the durations too.
        .with_timer(())
        .with_writer(writer);
    tracing_subscriber::registry()
        .with(lines)
        .with(targets)
        .try_init()
        .context(|| "Could not start the debug log")
}

/// Returns the variables that pass the debug log on to a background `bm`, which logs to `own_log` by default.
pub fn variables_for_background(own_log: &Path) -> Vec<(&'static str, std::ffi::OsString)> {
    let Some(settings) = ACTIVE.get() else {
        return Vec::new();
    };
    let named_file = settings.file.as_deref().filter(|file| !is_own_stderr(file));
    let file = named_file.unwrap_or(own_log);
    vec![
        (FILTER_VARIABLE, settings.filter.clone().into()),
        (FILE_VARIABLE, file.into()),
    ]
}

/// Returns the filter in force, for a `bm` that this one starts on the same terminal.
pub fn filter() -> Option<&'static str> {
    ACTIVE.get().map(|settings| settings.filter.as_str())
}

/// True in the daemon, whose debug log goes to its own log. The members that it starts must each use theirs.
fn is_own_stderr(file: &Path) -> bool {
    match (nix::sys::stat::fstat(io::stderr()), nix::sys::stat::stat(file)) {
        (Ok(stderr), Ok(file)) => stderr.st_dev == file.st_dev && stderr.st_ino == file.st_ino,
        _ => false,
    }
}

fn file_from_environment() -> Result<Option<PathBuf>> {
    let Some(named) = std::env::var_os(FILE_VARIABLE).filter(|named| !named.is_empty()) else {
        return Ok(None);
    };
    let cannot_write = || format!("Could not write the debug log to {}", named.display());
    let file = std::path::absolute(&named).context(cannot_write)?;
    match log_file::open(&file).context(cannot_write) {
        Ok(_) => Ok(Some(file)),
        Err(error) => Err(error.hint(format!(
            "Set {FILE_VARIABLE} to a file that you can write, or unset it."
        ))),
    }
}

fn parse_filter(filter: &str) -> Result<Targets> {
    let mut targets = Targets::new();
    for directive in filter.split(',').map(str::trim) {
        targets = match directive.split_once('=') {
            None => targets.with_target(CRATE, parse_level(directive)?),
            Some((module, level)) if MODULES.contains(&module) => {
                targets.with_target(format!("{CRATE}::{module}"), parse_level(level)?)
            }
            Some((module, _)) => {
                return Err(
                    Error::new(format!("{FILTER_VARIABLE} names `{module}`, which is not a part of bm"))
                        .hint(format!("The parts are {}.", MODULES.join(", "))),
                );
            }
        };
    }
    Ok(targets)
}

fn parse_level(level: &str) -> Result<LevelFilter> {
    match level.to_ascii_lowercase().as_str() {
        "off" | "0" | "false" => Ok(LevelFilter::OFF),
        "error" => Ok(LevelFilter::ERROR),
        "warn" => Ok(LevelFilter::WARN),
        "info" => Ok(LevelFilter::INFO),
        "debug" | "1" | "true" => Ok(LevelFilter::DEBUG),
        "trace" => Ok(LevelFilter::TRACE),
        _ => Err(
            Error::new(format!("{FILTER_VARIABLE} has `{level}`, which is not a level")).hint(format!(
                "Use {FILTER_VARIABLE}=debug, or `info` for passes, steps and agent runs only."
            )),
        ),
    }
}

/// Receives each line whole, hides the secrets in it, and writes it out.
struct LineWriter {
    secrets: Secrets,
    file: Option<&'static Path>,
}

impl Write for LineWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let secrets = self.secrets.clone().with(known_secrets::all());
        let redacted = secrets.redact(&String::from_utf8_lossy(bytes));
        let line = one_line(&hide_url_logins(&redacted));
        match self.file {
            Some(file) => log_file::append(file, &line)?,
            None => io::stderr().write_all(format!("{:.3} {line}\n", Timestamp::now()).as_bytes())?,
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Hides the `user:password@` part of URLs. A remote's URL may hold a password there, or a token.
pub fn hide_url_logins(text: &str) -> String {
    static LOGIN: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?i)\b((?:https?|smtps?|socks5h?)://)[^/\s]+@").expect("a valid pattern"));
    LOGIN.replace_all(text, "${1}[redacted]@").into_owned()
}

#[cfg(test)]
mod tests {
    use tracing::Level;

    use super::*;

    #[test]
    fn a_filter_sets_a_level_for_each_part() {
        let targets = parse_filter("info, git=debug").unwrap();
        assert!(targets.would_enable("boardmates::git::program", &Level::DEBUG));
        assert!(targets.would_enable("boardmates::engine", &Level::INFO));
        assert!(!targets.would_enable("boardmates::engine", &Level::DEBUG));
    }

    #[test]
    fn no_filter_switches_a_library_on() {
        assert!(!parse_filter("trace").unwrap().would_enable("zbus", &Level::ERROR));
        assert!(parse_filter("zbus=trace").is_err());
    }

    #[test]
    fn a_login_in_a_url_is_hidden() {
        let line = "fetch https://ada:p@ss@example.test/a@b ssh://git@example.test/app";
        assert_eq!(
            hide_url_logins(line),
            "fetch https://[redacted]@example.test/a@b ssh://git@example.test/app"
        );
    }
}
