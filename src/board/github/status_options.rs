//! Keeps the options of the board's Status field in step with the team's statuses.
//!
//! GitHub can only replace a field's options as a whole. An existing option must be sent back with its id, or the
//! cards that have it lose their status.

use super::operations::{ReplaceOptions, replace_options};
use super::text::same_name;
use super::wire::FieldOption;
use super::{GitHub, GitHubBoard};
use crate::board::StatusOption;
use crate::util::error::{Error, Result};

/// GitHub's limit on the options of a single-select field.
const MAX_OPTIONS: usize = 50;
const NEW_OPTION_COLOR: &str = "GRAY";

impl GitHubBoard {
    pub(super) fn ensure_statuses(&self, wanted: &[StatusOption]) -> Result<()> {
        let layout = self.reload_layout()?;
        let options = add_missing(&layout.status_options, wanted);
        if options == layout.status_options {
            return Ok(());
        }

        let count = options.len();
        if count > MAX_OPTIONS {
            let message = format!("The board would need {count} statuses; GitHub allows {MAX_OPTIONS}");
            return Err(Error::new(message)
                .hint("Remove options from the board's Status field, or statuses from botminter.yml."));
        }

        self.github.replace_options(&layout.status_field_id, options)?;
        // The new options have ids now.
        self.reload_layout()?;
        Ok(())
    }
}

impl GitHub {
    pub(super) fn replace_options(&self, field_id: &str, options: Vec<FieldOption>) -> Result<()> {
        self.graphql::<ReplaceOptions>(replace_options::Variables {
            field: field_id.to_owned(),
            options: options.into_iter().map(to_input).collect(),
        })?;
        Ok(())
    }
}

fn to_input(option: FieldOption) -> replace_options::ProjectV2SingleSelectFieldOptionInput {
    replace_options::ProjectV2SingleSelectFieldOptionInput {
        id: option.id,
        name: option.name,
        // `Other` sends the colour back as it came, so a colour that our schema does not know is kept.
        color: replace_options::ProjectV2SingleSelectFieldOptionColor::Other(option.color),
        description: option.description,
    }
}

/// Finds a status's option, ignoring case. If options differ only in case, an exact match wins.
pub fn find<'a>(options: &'a [FieldOption], status: &str) -> Option<&'a FieldOption> {
    let exact = options.iter().find(|option| option.name == status);
    exact.or_else(|| options.iter().find(|option| same_name(&option.name, status)))
}

/// Returns the existing options, with an option added for each wanted status that has none.
///
/// A new option goes before the first existing option that follows it in `wanted`, so that the board's columns are in
/// the workflow's order.
fn add_missing(existing: &[FieldOption], wanted: &[StatusOption]) -> Vec<FieldOption> {
    let mut options = existing.to_vec();
    for (index, status) in wanted.iter().enumerate() {
        if find(&options, &status.name).is_some() {
            continue;
        }

        let later_statuses = &wanted[index + 1..];
        let position = later_statuses
            .iter()
            .find_map(|later| options.iter().position(|option| same_name(&option.name, &later.name)))
            .unwrap_or(options.len());
        let new_option = FieldOption {
            id: None,
            name: status.name.clone(),
            color: NEW_OPTION_COLOR.to_owned(),
            description: status.description.clone(),
        };
        options.insert(position, new_option);
    }
    options
}

/// Returns what to keep of the three options that GitHub gives a new board, or `None` if the board has other options.
///
/// Only `Done` stays, spelled `done`. It keeps its id, because the "Item closed" automation points at that id, and
/// because a field cannot be without options.
pub fn trim_defaults(options: &[FieldOption]) -> Option<Vec<FieldOption>> {
    let [todo, in_progress, done] = options else {
        return None;
    };
    let are_defaults =
        same_name(&todo.name, "Todo") && same_name(&in_progress.name, "In Progress") && done.name == "Done";
    if !are_defaults {
        return None;
    }
    Some(vec![FieldOption {
        name: "done".to_owned(),
        ..done.clone()
    }])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::board::contract::statuses;

    fn stored_option(name: &str) -> FieldOption {
        FieldOption {
            id: Some(format!("id-{name}")),
            name: name.to_owned(),
            color: "TEAL".into(),
            description: "Kept".into(),
        }
    }

    #[test]
    fn missing_options_are_added_in_workflow_order_without_changing_the_others() {
        let existing = ["Icebox", "Done"].map(stored_option);
        let wanted = statuses(&["design", "plan", "Plan", "done", "error"]);
        let mut options = add_missing(&existing, &wanted);

        let names: Vec<_> = options.iter().map(|option| &option.name).collect();
        assert_eq!(names, ["Icebox", "design", "plan", "Done", "error"]);

        options.retain(|option| option.id.is_some());
        assert_eq!(options, existing);
    }

    #[test]
    fn only_githubs_default_options_are_trimmed() {
        let defaults = ["Todo", "In Progress", "Done"].map(stored_option);
        let done = FieldOption {
            name: "done".into(),
            ..stored_option("Done")
        };
        assert_eq!(trim_defaults(&defaults).unwrap(), [done]);

        let customised = ["Backlog", "In Progress", "Done"].map(stored_option);
        assert_eq!(trim_defaults(&customised), None);
    }
}
