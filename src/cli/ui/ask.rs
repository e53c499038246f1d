//! Asks questions at a terminal. They are drawn on stderr, so that stdout holds only results.

use std::io::{ErrorKind, IsTerminal};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use dialoguer::console::Term;
use dialoguer::{Confirm, Input, MultiSelect, Select};
use signal_hook::consts::SIGINT;

use crate::cli::ui;
use crate::util::error::{Context, Error, Result};
use crate::util::text::{one_line, printable, shorten};

/// A longer list of choices is shown in pages.
const MAX_VISIBLE_CHOICES: usize = 12;
const MAX_LABEL_LENGTH: usize = 200;

/// Whether Ctrl-C ends the process at once. It is false during a question, so that the hidden cursor can be restored.
static EXITS_ON_CTRL_C: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
    let exits = Arc::new(AtomicBool::new(true));
    if let Err(error) = signal_hook::flag::register_conditional_default(SIGINT, exits.clone()) {
        tracing::debug!(%error, "cannot catch Ctrl-C, so it may leave the cursor hidden");
    }
    exits
});

/// One entry of a menu.
pub struct Choice<T> {
    label: String,
    value: T,
}

impl<T> Choice<T> {
    /// Returns an entry that is shown as `label`, and gives `value` if it is chosen.
    pub fn new(label: impl Into<String>, value: T) -> Self {
        Self {
            label: label.into(),
            value,
        }
    }
}

/// Returns true if there is a terminal to ask questions at.
pub fn is_possible() -> bool {
    std::io::stdin().is_terminal() && std::io::stderr().is_terminal()
}

/// Asks the user to pick one choice. The first choice is the default.
pub fn select<T>(prompt: &str, mut choices: Vec<Choice<T>>) -> Result<T> {
    let labels = choices.iter().map(|choice| safe_label(&choice.label));
    let menu = Select::new()
        .with_prompt(prompt)
        .items(labels)
        .default(0)
        .max_length(MAX_VISIBLE_CHOICES);

    let index = interact(|| menu.interact_opt())?;
    Ok(choices.swap_remove(index).value)
}

/// Asks the user to pick any number of choices. All of them are ticked at the start.
pub fn multi_select<T>(prompt: &str, choices: Vec<Choice<T>>) -> Result<Vec<T>> {
    let ticked_labels = choices.iter().map(|choice| (safe_label(&choice.label), true));
    let menu = MultiSelect::new()
        .with_prompt(prompt)
        .report(false)
        .items_checked(ticked_labels);
    let chosen_indexes = interact(|| menu.interact_opt())?;

    let mut values = Vec::new();
    for (index, choice) in choices.into_iter().enumerate() {
        if chosen_indexes.contains(&index) {
            values.push(choice.value);
        }
    }
    Ok(values)
}

/// Asks for a line of text. If `parse` refuses the answer, its error is printed and the question is asked again.
pub fn text<T>(prompt: &str, default: Option<&str>, parse: impl Fn(&str) -> Result<T>) -> Result<T> {
    loop {
        let mut input = Input::<String>::new().with_prompt(prompt);
        if let Some(default) = default {
            input = input.default(default.to_owned());
        }

        let answer = interact(|| input.interact_text().map(Some))?;
        match parse(answer.trim()) {
            Ok(value) => return Ok(value),
            Err(error) => ui::print_error(&error),
        }
    }
}

/// Lets the user edit `proposal`. Returns `None` if they leave the line empty.
pub fn edit_text(prompt: &str, proposal: &str) -> Result<Option<String>> {
    let input = Input::<String>::new()
        .with_prompt(prompt)
        .with_initial_text(proposal)
        .allow_empty(true);
    let answer = interact(|| input.interact_text().map(Some))?;
    Ok(trimmed_unless_blank(&answer))
}

/// Asks for a line without showing what is typed. Returns `None` if the user leaves it empty.
pub fn secret(prompt: &str) -> Result<Option<String>> {
    let terminal = Term::stderr();
    let cannot_read = || "Could not read an answer";

    terminal.write_str(&format!("{prompt}: ")).context(cannot_read)?;
    let answer = terminal.read_secure_line().context(cannot_read)?;
    Ok(trimmed_unless_blank(&answer))
}

/// Asks a question whose default is yes. A no is an error, which cancels the command.
pub fn confirm_or_cancel(prompt: &str) -> Result<()> {
    let question = Confirm::new().with_prompt(prompt).default(true).wait_for_newline(true);
    let is_confirmed = interact(|| question.interact_opt())?;
    if is_confirmed { Ok(()) } else { Err(cancel()) }
}

/// Asks a question whose default is no. Returns true for a yes.
pub fn confirm(prompt: &str) -> Result<bool> {
    let question = Confirm::new()
        .with_prompt(safe_label(prompt))
        .default(false)
        .wait_for_newline(true);
    interact(|| question.interact_opt())
}

/// Returns an answer without the white space around it, or `None` if nothing else is left.
pub fn trimmed_unless_blank(answer: &str) -> Option<String> {
    let answer = answer.trim();
    if answer.is_empty() {
        None
    } else {
        Some(answer.to_owned())
    }
}

/// Runs one question, and then restores the cursor. Ctrl-C and Esc, for which dialoguer gives `None`, cancel the command.
fn interact<T>(question: impl FnOnce() -> dialoguer::Result<Option<T>>) -> Result<T> {
    EXITS_ON_CTRL_C.store(false, Ordering::SeqCst);
    let answer = question();
    if let Err(error) = Term::stderr().show_cursor() {
        tracing::debug!(%error, "cannot show the cursor again");
    }
    EXITS_ON_CTRL_C.store(true, Ordering::SeqCst);

    match answer {
        Ok(Some(answer)) => Ok(answer),
        Ok(None) => Err(cancel()),
        Err(dialoguer::Error::IO(cause)) if cause.kind() == ErrorKind::Interrupted => Err(cancel()),
        Err(cause) => Err(cause).context(|| "Could not read an answer"),
    }
}

/// Ends the question's line, and returns the error for a cancelled command.
fn cancel() -> Error {
    ui::eprint("");
    Error::new("Cancelled, and nothing was changed")
}

/// Makes a label safe for the terminal. It may quote a title that anyone could have written.
fn safe_label(label: &str) -> String {
    shorten(&one_line(&printable(label)), MAX_LABEL_LENGTH)
}
