//! Lays out values as tables and labelled lines.

use comfy_table::{Table, presets};
use jiff::Timestamp;

use crate::util::text::one_line;

/// The number of spaces after each cell. `colour::report` finds the cells of a line by this gap.
const CELL_PADDING: u16 = 2;

/// Returns a table with aligned columns and no borders. Each cell is put on one line.
pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header);
    for row in rows {
        table.add_row(row.map(|cell| one_line(&cell)));
    }
    for column in table.column_iter_mut() {
        column.set_padding((0, CELL_PADDING));
    }
    table.trim_fmt()
}

/// Returns a `Label: value` line for each field. A field whose value is missing or empty is left out.
pub fn fields<const N: usize>(fields: [(&str, Option<String>); N]) -> String {
    let mut lines = Vec::new();
    for (label, value) in fields {
        if let Some(value) = value
            && !value.is_empty()
        {
            lines.push(format!("{label}: {}", one_line(&value)));
        }
    }
    lines.join("\n")
}

/// Returns the items separated by commas, or a dash if there are no items.
pub fn list<'a>(items: impl IntoIterator<Item = &'a String>) -> String {
    let items: Vec<_> = items.into_iter().map(String::as_str).collect();
    if items.is_empty() {
        "-".to_owned()
    } else {
        items.join(", ")
    }
}

/// Returns the value as text, or a dash if there is no value.
pub fn or_dash(value: Option<impl ToString>) -> String {
    match value {
        Some(value) => value.to_string(),
        None => "-".to_owned(),
    }
}

/// Returns the time in whole seconds, such as `2030-01-31T12:00:00Z`.
pub fn timestamp(time: Timestamp) -> String {
    format!("{time:.0}")
}
