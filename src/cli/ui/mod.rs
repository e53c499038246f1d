//! Terminal output. Results go to stdout, and everything else goes to stderr.
//!
//! Output often quotes issues, comments and agents. So it all passes through `printable`, which keeps escape sequences
//! in that text from controlling the terminal. Colour is added after that.

pub mod ask;
pub mod colour;
mod format;
pub mod hints;
mod layout;
pub mod progress;

use std::fmt::Display;
use std::io::{ErrorKind, IsTerminal, Write};
use std::process::ExitCode;

use crate::util::error::{Context, Error, Result};
use crate::util::text::{escape_in_json, is_printable, printable};
pub use format::Format;
pub use layout::{fields, list, or_dash, table, timestamp};

/// Whether anything still reads stdout.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pipe {
    Open,
    /// The reader has exited, as `head` does. That is not an error, but there is no point in printing more.
    Closed,
}

/// Prints a result on stdout. The `bm` commands that it suggests get `-t TEAM` where they need it.
pub fn print(text: &str) -> Result<()> {
    print_verbatim(&hints::add_team_to_text(text))
}

/// Prints text such as a file's content on stdout, without adding `-t TEAM` to the commands in it.
pub fn print_verbatim(text: &str) -> Result<()> {
    write_line(&printable(text))?;
    Ok(())
}

/// Prints JSON on one line of stdout.
pub fn print_json(value: &serde_json::Value) -> Result<()> {
    write_line(&escape_controls(&value.to_string()))?;
    Ok(())
}

/// Prints progress or advice on stderr, above the spinner if a spinner is shown.
pub fn eprint(text: &str) {
    let text = printable(&hints::add_team_to_text(text));
    let painted = colour::paint(&std::io::stderr(), text, colour::diagnostic);
    progress::write_above(&format!("{painted}\n"));
}

/// Prints a message on stderr, after `warning:`.
pub fn warn(message: impl Display) {
    eprint(&format!("warning: {message}"));
}

/// Prints a command's error, if it failed, and returns the exit code for the process.
pub fn finish(outcome: Result<()>) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            print_error(&error);
            ExitCode::FAILURE
        }
    }
}

fn print_error(error: &Error) {
    tracing::error!(%error, sources = ?error.sources(), "the command failed");
    eprint(&format!("error: {error}"));
    if let Some(hint) = error.hint_text() {
        eprint(&format!("hint: {hint}"));
    }
}

/// Returns true if the stream is a terminal that can move its cursor and erase text.
fn can_redraw(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("TERM").is_some_and(|kind| kind != "dumb")
}

/// Escapes the control characters that JSON allows unescaped. The JSON keeps its meaning, and a terminal ignores them.
fn escape_controls(json: &str) -> String {
    escape_in_json(json, |character| !is_printable(character))
}

/// Writes text that is already safe for a terminal to stdout.
fn write_line(text: &str) -> Result<Pipe> {
    match writeln!(std::io::stdout(), "{text}") {
        Ok(()) => Ok(Pipe::Open),
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(Pipe::Closed),
        Err(cause) => Err(cause).context(|| "Could not write the output"),
    }
}
