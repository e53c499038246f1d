//! Colour, added to a line after it was made harmless, so that only `bm` chooses it.

use anstream::stream::RawStream;
use anstream::{AutoStream, ColorChoice};
use clap::builder::styling::{AnsiColor, Style};

const BOLD: Style = Style::new().bold();
const GOOD: Style = AnsiColor::Green.on_default();
const UNSURE: Style = AnsiColor::Yellow.on_default();
const BAD: Style = AnsiColor::Red.on_default();
const ASIDE: Style = AnsiColor::Cyan.on_default();
/// What parts the cells of a table.
const GAP: &str = "  ";

pub type Painter = fn(&str) -> String;

/// Follows the terminal, `NO_COLOR` and `CLICOLOR_FORCE`.
pub fn paint(stream: &impl RawStream, text: String, painter: Painter) -> String {
    if AutoStream::choice(stream) == ColorChoice::Never {
        return text;
    }
    text.split('\n').map(painter).collect::<Vec<_>>().join("\n")
}

pub fn plain(line: &str) -> String {
    line.to_owned()
}

pub fn note(line: &str) -> String {
    let kinds = [("error:", BAD.bold()), ("warning:", UNSURE.bold()), ("hint:", ASIDE)];
    let painted = kinds
        .iter()
        .find_map(|(word, style)| Some(wear(*style, word) + line.strip_prefix(word)?));
    painted.unwrap_or_else(|| plain(line))
}

/// Labels and table headers stand out, and so does a cell that holds a state.
pub fn report(line: &str) -> String {
    let is_label = |text: &str| {
        text.starts_with(|c: char| c.is_ascii_uppercase() || c == '#')
            && text.len() < 16
            && text.chars().all(|c| c.is_ascii_alphabetic() || " #".contains(c))
    };
    if line.contains(GAP)
        && line
            .split(GAP)
            .map(str::trim)
            .all(|cell| cell.is_empty() || is_label(cell))
    {
        return wear(BOLD, line);
    }
    let cells = |text: &str| text.split(GAP).map(state).collect::<Vec<_>>().join(GAP);
    match line.split_once(':').filter(|(label, _)| is_label(label)) {
        Some((label, value)) => wear(BOLD, &format!("{label}:")) + &cells(value),
        None => cells(line),
    }
}

fn state(cell: &str) -> String {
    match cell.trim() {
        "running" | "up-to-date" => wear(GOOD, cell),
        "stopping" | "behind" | "modified" => wear(UNSURE, cell),
        "crashed" | "error" => wear(BAD, cell),
        _ => plain(cell),
    }
}

pub fn patch(line: &str) -> String {
    let kinds = [
        ("diff ", BOLD),
        ("--- ", BOLD),
        ("+++ ", BOLD),
        ("@@", ASIDE),
        ("+", GOOD),
        ("-", BAD),
    ];
    kinds
        .iter()
        .find(|(start, _)| line.starts_with(start))
        .map_or_else(|| plain(line), |(_, style)| wear(*style, line))
}

fn wear(style: Style, text: &str) -> String {
    format!("{style}{text}{style:#}")
}
