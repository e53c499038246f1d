//! The terminal: results go to stdout and all else to stderr, and nothing printed can steer it.

use std::io::{ErrorKind, IsTerminal, Write};
use std::process::ExitCode;

use comfy_table::{Table, presets};
use serde::Serialize;

use super::colour::{self, Painter};
use super::progress;
use crate::error::{Context, Error, Result};
use crate::text::{is_printable, one_line, printable};

#[derive(clap::Args)]
pub struct Format {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Format {
    pub fn print<T: Serialize>(&self, value: &T, for_people: impl FnOnce(&T) -> String) -> Result<()> {
        self.print_painted(value, colour::plain, |value| for_people(value).trim_end().to_owned())
    }

    /// Like [`print`](Self::print), for tables and labelled lines, which get colour on a terminal.
    pub fn report<T: Serialize>(&self, value: &T, for_people: impl FnOnce(&T) -> String) -> Result<()> {
        self.print_painted(value, colour::report, |value| for_people(value).trim_end().to_owned())
    }

    pub fn print_painted<T: Serialize>(
        &self,
        value: &T,
        painter: Painter,
        for_people: impl FnOnce(&T) -> String,
    ) -> Result<()> {
        if self.json {
            return write(&inert(&serde_json::to_string_pretty(value).context(|| "Could not write JSON")?));
        }
        match printable(&for_people(value)) {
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
    json.chars().fold(String::new(), |mut inert, c| {
        if is_printable(c) {
            inert.push(c)
        } else {
            inert.push_str(&format!("\\u{:04x}", u32::from(c)))
        }
        inert
    })
}

pub fn print(text: &str) -> Result<()> {
    write(&printable(text))
}

fn write(text: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        // A reader such as `head` has seen enough.
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.context(|| "Could not write the output"),
    }
}

pub fn note(text: &str) {
    progress::write_above(&format!("{}\n", colour::paint(&std::io::stderr(), printable(text), colour::note)));
}

pub fn can_redraw(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("TERM").is_some_and(|kind| kind != "dumb")
}

pub fn fail(error: &Error) -> ExitCode {
    note(&format!("error: {error}"));
    if let Some(hint) = error.next_step() {
        note(&format!("hint: {hint}"));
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

pub fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}
