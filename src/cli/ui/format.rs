//! The `--json` flag, which chooses whether a result is printed as JSON or as text.
//!
//! Each method takes the result and a `render` function that turns it into text. With `--json`, `render` is not called.

use serde::Serialize;

use super::colour::{self, Painter};
use super::{Pipe, can_redraw, escape_controls, hints, write_line};
use crate::util::error::{Context, Result};
use crate::util::text::printable;

const CLEAR_SCREEN: &str = "\x1b[H\x1b[J";

#[derive(clap::Args)]
pub struct Format {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[arg(skip)]
    is_verbatim: bool,
}

impl Format {
    /// Returns a format that does not add `-t TEAM` to commands in the text. Use it for text that other people wrote.
    pub fn verbatim(&self) -> Self {
        Self {
            json: self.json,
            is_verbatim: true,
        }
    }

    /// Prints a result without colour.
    pub fn print<T: Serialize>(&self, value: &T, render: impl FnOnce(&T) -> String) -> Result<()> {
        self.print_painted(value, colour::plain, |value| render(value).trim_end().to_owned())
    }

    /// Prints a result made of tables and labelled lines, which get colour on a terminal.
    pub fn report<T: Serialize>(&self, value: &T, render: impl FnOnce(&T) -> String) -> Result<()> {
        self.print_painted(value, colour::report, |value| render(value).trim_end().to_owned())
    }

    /// Prints a result with the colours that `painter` chooses. Empty text prints nothing, not even a newline.
    pub fn print_painted<T: Serialize>(
        &self,
        value: &T,
        painter: Painter,
        render: impl FnOnce(&T) -> String,
    ) -> Result<()> {
        if self.json {
            let json = serde_json::to_string_pretty(value).context(|| "Could not write JSON")?;
            write_line(&escape_controls(&json))?;
            return Ok(());
        }

        let mut text = render(value);
        if !self.is_verbatim {
            text = hints::add_team_to_text(&text);
        }
        let text = printable(&text);
        if !text.is_empty() {
            write_line(&colour::paint(&std::io::stdout(), text, painter))?;
        }
        Ok(())
    }

    /// Prints the next value of a series. As JSON, each value takes one line.
    pub fn stream<T: Serialize>(&self, value: &T, render: impl FnOnce(&T) -> String) -> Result<Pipe> {
        if self.json {
            let json = serde_json::to_string(value).context(|| "Could not write JSON")?;
            return write_line(&escape_controls(&json));
        }
        write_line(&printable(&render(value)))
    }

    /// Replaces the screen with a report. For JSON, or without a terminal, it acts as [`stream`](Self::stream) does.
    pub fn redraw<T: Serialize>(&self, value: &T, render: impl FnOnce(&T) -> String) -> Result<Pipe> {
        let stdout = std::io::stdout();
        if self.json || !can_redraw(&stdout) {
            return self.stream(value, render);
        }

        let text = printable(&render(value));
        let painted = colour::paint(&stdout, text, colour::report);
        write_line(&format!("{CLEAR_SCREEN}{painted}"))
    }
}
