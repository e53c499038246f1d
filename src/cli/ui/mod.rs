//! The terminal: results go to stdout and all else to stderr, and nothing printed can steer it.

pub mod ask;
pub mod colour;
pub mod hints;
pub mod progress;

use std::io::{ErrorKind, IsTerminal, Write};
use std::process::ExitCode;

use comfy_table::{Table, presets};
use serde::Serialize;

use crate::util::error::{Context, Error, Result};
use crate::util::text::{is_printable, one_line, printable};
use colour::Painter;

#[derive(clap::Args)]
pub struct Format {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[arg(skip)]
    is_verbatim: bool,
}

impl Format {
    /// For text that other people wrote: the commands in it are not given `-t`.
    pub fn verbatim(&self) -> Self {
        Self {
            json: self.json,
            is_verbatim: true,
        }
    }

    pub fn print<T: Serialize>(&self, value: &T, for_people: impl FnOnce(&T) -> String) -> Result<()> {
        self.print_painted(value, colour::plain, |value| for_people(value).trim_end().to_owned())
    }

    /// Like [`print`](Self::print), for tables and labelled lines, which get colour on a terminal.
    pub fn report<T: Serialize>(&self, value: &T, for_people: impl FnOnce(&T) -> String) -> Result<()> {
        self.print_painted(value, colour::report, |value| for_people(value).trim_end().to_owned())
    }

    /// Prints one of many values, as one line if it is JSON. False once nobody reads.
    pub fn stream<T: Serialize>(&self, value: &T, for_people: impl FnOnce(&T) -> String) -> Result<bool> {
        if self.json {
            return deliver(&inert(
                &serde_json::to_string(value).context(|| "Could not write JSON")?,
            ));
        }
        deliver(&printable(&for_people(value)))
    }

    /// Like [`stream`](Self::stream), where each report replaces the last on a terminal.
    pub fn redraw<T: Serialize>(&self, value: &T, for_people: impl FnOnce(&T) -> String) -> Result<bool> {
        const CLEAR_SCREEN: &str = "\x1b[H\x1b[J";
        let stdout = std::io::stdout();
        if self.json || !can_redraw(&stdout) {
            return self.stream(value, for_people);
        }
        deliver(&format!(
            "{CLEAR_SCREEN}{}",
            colour::paint(&stdout, printable(&for_people(value)), colour::report)
        ))
    }

    pub fn print_painted<T: Serialize>(
        &self,
        value: &T,
        painter: Painter,
        for_people: impl FnOnce(&T) -> String,
    ) -> Result<()> {
        if self.json {
            return write(&inert(
                &serde_json::to_string_pretty(value).context(|| "Could not write JSON")?,
            ));
        }
        let text = for_people(value);
        let text = if self.is_verbatim {
            text
        } else {
            hints::add_team_to_text(&text)
        };
        match printable(&text) {
            text if text.is_empty() => Ok(()),
            text => write(&colour::paint(&std::io::stdout(), text, painter)),
        }
    }
}

/// On one line, for a program.
pub fn print_json(value: &serde_json::Value) -> Result<()> {
    write(&inert(&value.to_string()))
}

/// JSON may hold some control characters as they are. Escaped, they mean the same and do nothing.
fn inert(json: &str) -> String {
    crate::util::text::escape_in_json(json, |c| !is_printable(c))
}

pub fn print(text: &str) -> Result<()> {
    print_verbatim(&hints::add_team_to_text(text))
}

/// For a file's content: the commands in it are not given `-t`.
pub fn print_verbatim(text: &str) -> Result<()> {
    write(&printable(text))
}

fn write(text: &str) -> Result<()> {
    deliver(text).map(drop)
}

fn deliver(text: &str) -> Result<bool> {
    match writeln!(std::io::stdout(), "{text}") {
        // A reader such as `head` has seen enough.
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(false),
        written => written.map(|()| true).context(|| "Could not write the output"),
    }
}

pub fn eprint(text: &str) {
    let text = printable(&hints::add_team_to_text(text));
    progress::write_above(&format!("{}\n", colour::paint(&std::io::stderr(), text, colour::note)));
}

pub fn can_redraw(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("TERM").is_some_and(|kind| kind != "dumb")
}

pub fn fail(error: &Error) -> ExitCode {
    tracing::error!(%error, sources = ?error.sources(), "the command failed");
    eprint(&format!("error: {error}"));
    if let Some(hint) = error.next_step() {
        eprint(&format!("hint: {hint}"));
    }
    ExitCode::FAILURE
}

pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header);
    table.add_rows(rows.into_iter().map(|row| row.map(|cell| one_line(&cell))));
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    table.trim_fmt()
}

/// A line for each label that has a value.
pub fn fields<const N: usize>(fields: [(&str, Option<String>); N]) -> String {
    let line = |(label, value): (&str, Option<String>)| {
        value
            .filter(|value| !value.is_empty())
            .map(|value| format!("{label}: {}", one_line(&value)))
    };
    fields.into_iter().filter_map(line).collect::<Vec<_>>().join("\n")
}

pub fn paragraphs<const N: usize>(parts: [Option<String>; N]) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join("\n\n")
}

/// "a, b", or a dash.
pub fn list<'a>(items: impl IntoIterator<Item = &'a String>) -> String {
    let items: Vec<_> = items.into_iter().map(String::as_str).collect();
    or_dash(items.first().map(|_| items.join(", ")))
}

pub fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}
