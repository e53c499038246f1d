//! Adds colour to finished lines of output.
//!
//! Colour is added after control characters have been removed from the text, so only `bm` can choose it. That is why
//! the painters here recognise labels and table cells in plain text.

use anstream::stream::RawStream;
use anstream::{AutoStream, ColorChoice};
use clap::builder::styling::{AnsiColor, Style};

const BOLD: Style = Style::new().bold();
const GREEN: Style = AnsiColor::Green.on_default();
const YELLOW: Style = AnsiColor::Yellow.on_default();
const RED: Style = AnsiColor::Red.on_default();
const CYAN: Style = AnsiColor::Cyan.on_default();

/// The least that separates two cells of a table.
const CELL_GAP: &str = "  ";
/// Longer text before a colon is taken for a sentence, not a label.
const MAX_LABEL_LENGTH: usize = 15;

/// A function that adds colour to one line.
pub type Painter = fn(&str) -> String;

/// Paints each line, if the stream should have colour. The terminal, `NO_COLOR` and `CLICOLOR_FORCE` decide that.
pub fn paint(stream: &impl RawStream, text: String, painter: Painter) -> String {
    if AutoStream::choice(stream) == ColorChoice::Never {
        return text;
    }
    let lines: Vec<_> = text.split('\n').map(painter).collect();
    lines.join("\n")
}

/// Leaves a line as it is.
pub fn plain(line: &str) -> String {
    line.to_owned()
}

/// Paints the `error:`, `warning:` or `hint:` at the start of a line.
pub fn diagnostic(line: &str) -> String {
    let styles = [("error:", RED.bold()), ("warning:", YELLOW.bold()), ("hint:", CYAN)];
    for (prefix, style) in styles {
        if let Some(message) = line.strip_prefix(prefix) {
            return styled(style, prefix) + message;
        }
    }
    plain(line)
}

/// Paints a table's header, the label in `Label: value`, and each cell that holds a state such as `running`.
pub fn report(line: &str) -> String {
    if is_table_header(line) {
        return styled(BOLD, line);
    }
    match line.split_once(':') {
        Some((label, value)) if is_label(label) => styled(BOLD, &format!("{label}:")) + &paint_cells(value),
        _ => paint_cells(line),
    }
}

/// Paints a line of a unified diff.
pub fn patch(line: &str) -> String {
    // The file headers come first, because they also start with `-` and `+`.
    let styles = [
        ("diff ", BOLD),
        ("--- ", BOLD),
        ("+++ ", BOLD),
        ("@@", CYAN),
        ("+", GREEN),
        ("-", RED),
    ];
    for (prefix, style) in styles {
        if line.starts_with(prefix) {
            return styled(style, line);
        }
    }
    plain(line)
}

fn is_table_header(line: &str) -> bool {
    let mut cells = line.split(CELL_GAP).map(str::trim);
    line.contains(CELL_GAP) && cells.all(|cell| cell.is_empty() || is_label(cell))
}

/// Returns true for short text such as `Coding agent` or `#`.
fn is_label(text: &str) -> bool {
    let may_start_label = |character: char| character.is_ascii_uppercase() || character == '#';
    let may_be_in_label = |character: char| character.is_ascii_alphabetic() || matches!(character, ' ' | '#');
    text.starts_with(may_start_label) && text.len() <= MAX_LABEL_LENGTH && text.chars().all(may_be_in_label)
}

fn paint_cells(text: &str) -> String {
    let cells: Vec<_> = text.split(CELL_GAP).map(paint_state).collect();
    cells.join(CELL_GAP)
}

fn paint_state(cell: &str) -> String {
    match cell.trim() {
        "running" | "up-to-date" => styled(GREEN, cell),
        "stopping" | "behind" | "modified" => styled(YELLOW, cell),
        "crashed" | "error" => styled(RED, cell),
        _ => plain(cell),
    }
}

fn styled(style: Style, text: &str) -> String {
    // The alternate form of a style is the sequence that resets it.
    format!("{style}{text}{style:#}")
}
