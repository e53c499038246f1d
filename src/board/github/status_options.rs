//! The options of the Status field. GitHub replaces them as a whole, and one sent without its id loses its cards.

use super::operations::{ReplaceOptions, replace_options};
use super::text::same_name;
use super::wire::Choice;
use super::{GitHub, GitHubBoard};
use crate::board::StatusOption;
use crate::util::error::{Error, Result};

const MOST_OPTIONS: usize = 50;

impl GitHubBoard {
    pub(super) fn ensure_statuses(&self, wanted: &[StatusOption]) -> Result<()> {
        let layout = self.fresh_layout()?;
        let options = with_missing(&layout.options, wanted);
        if options == layout.options {
            return Ok(());
        }
        if options.len() > MOST_OPTIONS {
            let message = format!(
                "The board would need {} statuses; GitHub allows {MOST_OPTIONS}",
                options.len()
            );
            return Err(Error::new(message)
                .hint("Remove options from the board's Status field, or statuses from botminter.yml."));
        }
        self.github.replace_options(&layout.field, options)?;
        self.fresh_layout().map(drop)
    }
}

impl GitHub {
    pub(super) fn replace_options(&self, field: &str, options: Vec<Choice>) -> Result<()> {
        let input = |option: Choice| replace_options::ProjectV2SingleSelectFieldOptionInput {
            id: option.id,
            name: option.name,
            // Sent back as it came, so that a colour we do not know survives.
            color: replace_options::ProjectV2SingleSelectFieldOptionColor::Other(option.color),
            description: option.description,
        };
        let options = options.into_iter().map(input).collect();
        self.run::<ReplaceOptions>(replace_options::Variables {
            field: field.to_owned(),
            options,
        })
        .map(drop)
    }
}

/// An exact match wins where options differ only in case.
pub fn named<'a>(options: &'a [Choice], status: &str) -> Option<&'a Choice> {
    let exact = options.iter().find(|option| option.name == status);
    exact.or_else(|| options.iter().find(|option| same_name(&option.name, status)))
}

/// A new option goes before the first existing one that follows it in `wanted`, so columns read in workflow order.
fn with_missing(existing: &[Choice], wanted: &[StatusOption]) -> Vec<Choice> {
    let mut options = existing.to_vec();
    for (index, status) in wanted.iter().enumerate() {
        if named(&options, &status.name).is_some() {
            continue;
        }
        let position = |later: &StatusOption| options.iter().position(|option| same_name(&option.name, &later.name));
        let place = wanted[index..].iter().find_map(position).unwrap_or(options.len());
        let (name, description) = (status.name.clone(), status.description.clone());
        options.insert(
            place,
            Choice {
                id: None,
                name,
                color: "GRAY".to_owned(),
                description,
            },
        );
    }
    options
}

/// What remains of a new board's options: `Done`, in our spelling but under its own id, because the
/// "Item closed" automation points at that id and a field cannot be empty.
pub fn without_stock(options: &[Choice]) -> Option<Vec<Choice>> {
    match options {
        [todo, doing, done]
            if same_name(&todo.name, "Todo") && same_name(&doing.name, "In Progress") && done.name == "Done" =>
        {
            Some(vec![Choice {
                name: "done".to_owned(),
                ..done.clone()
            }])
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stored(names: &[&str]) -> Vec<Choice> {
        let choice = |name: &&str| Choice {
            id: Some(format!("id-{name}")),
            name: name.to_string(),
            color: "TEAL".into(),
            description: "Kept".into(),
        };
        names.iter().map(choice).collect()
    }

    #[test]
    fn missing_options_fall_into_workflow_order_around_untouched_ones() {
        let existing = stored(&["Icebox", "Done"]);
        let wanted = ["design", "plan", "Plan", "done", "error"].map(|name| StatusOption {
            name: name.into(),
            description: String::new(),
        });
        let mut options = with_missing(&existing, &wanted);
        assert_eq!(
            options.iter().map(|it| &it.name).collect::<Vec<_>>(),
            ["Icebox", "design", "plan", "Done", "error"]
        );
        options.retain(|option| option.id.is_some());
        assert_eq!(options, existing);
    }

    #[test]
    fn only_the_stock_set_is_tidied() {
        let tidied = without_stock(&stored(&["Todo", "In Progress", "Done"])).unwrap();
        assert_eq!(
            tidied,
            [Choice {
                name: "done".into(),
                ..stored(&["Done"]).remove(0)
            }]
        );
        assert_eq!(without_stock(&stored(&["Backlog", "In Progress", "Done"])), None);
    }
}
