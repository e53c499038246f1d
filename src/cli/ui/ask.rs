//! Questions at a terminal. They are drawn on stderr.

use std::io::{ErrorKind, IsTerminal};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use dialoguer::console::Term;
use dialoguer::{Confirm, Input, MultiSelect, Select};

use crate::cli::ui;
use crate::util::error::{Context, Error, Result};
use crate::util::text::{one_line, printable, shorten};

/// Ctrl-C ends the process as usual, except while a question has the cursor hidden.
static MAY_DIE: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
    let may_die = Arc::new(AtomicBool::new(true));
    let _ = signal_hook::flag::register_conditional_default(signal_hook::consts::SIGINT, may_die.clone());
    may_die
});

pub fn is_possible() -> bool {
    std::io::stdin().is_terminal() && std::io::stderr().is_terminal()
}

/// The first choice is the default.
pub fn select<T>(prompt: &str, mut choices: Vec<(String, T)>) -> Result<T> {
    let select = Select::new()
        .with_prompt(prompt)
        .items(choices.iter().map(|(label, _)| line(label)));
    let index = answer(|| select.default(0).max_length(12).interact_opt())?;
    Ok(choices.swap_remove(index).1)
}

/// All start out chosen.
pub fn multi_select<T>(prompt: &str, choices: Vec<(String, T)>) -> Result<Vec<T>> {
    let select = MultiSelect::new().with_prompt(prompt).report(false);
    let select = select.items_checked(choices.iter().map(|(label, _)| (line(label), true)));
    let chosen = answer(|| select.interact_opt())?;
    let numbered = choices.into_iter().enumerate();
    Ok(numbered
        .filter(|(index, _)| chosen.contains(index))
        .map(|(_, (_, value))| value)
        .collect())
}

/// Asks until `accept` takes the answer.
pub fn text<T>(prompt: &str, default: Option<&str>, accept: impl Fn(&str) -> Result<T>) -> Result<T> {
    loop {
        let input = Input::<String>::new().with_prompt(prompt);
        let input = match default {
            Some(default) => input.default(default.to_owned()),
            None => input,
        };
        match accept(answer(|| input.interact_text().map(Some))?.trim()) {
            Ok(value) => return Ok(value),
            Err(error) => _ = ui::fail(&error),
        }
    }
}

/// The person edits `proposal`, and may delete it.
pub fn edit_text(prompt: &str, proposal: &str) -> Result<Option<String>> {
    let input = Input::<String>::new()
        .with_prompt(prompt)
        .with_initial_text(proposal)
        .allow_empty(true);
    let text = answer(|| input.interact_text().map(Some))?;
    Ok(Some(text.trim().to_owned()).filter(|text| !text.is_empty()))
}

/// What is typed is not shown. `None` if that is nothing.
pub fn secret(prompt: &str) -> Result<Option<String>> {
    let terminal = Term::stderr();
    let typed = terminal
        .write_str(&format!("{prompt}: "))
        .and_then(|()| terminal.read_secure_line());
    Ok(Some(typed.context(|| "Could not read an answer")?.trim().to_owned()).filter(|text| !text.is_empty()))
}

/// A no cancels.
pub fn confirm_or_cancel(prompt: &str) -> Result<()> {
    let confirm = Confirm::new().with_prompt(prompt).default(true).wait_for_newline(true);
    answer(|| Ok(confirm.interact_opt()?.filter(|yes| *yes))).map(drop)
}

/// The default is no.
pub fn confirm(prompt: &str) -> Result<bool> {
    let confirm = Confirm::new()
        .with_prompt(line(prompt))
        .default(false)
        .wait_for_newline(true);
    answer(|| confirm.interact_opt())
}

fn answer<T>(ask: impl FnOnce() -> dialoguer::Result<Option<T>>) -> Result<T> {
    MAY_DIE.store(false, Ordering::SeqCst);
    let answered = ask();
    let _ = Term::stderr().show_cursor();
    MAY_DIE.store(true, Ordering::SeqCst);
    let cancelled = || {
        ui::eprint("");
        Error::new("Cancelled, and nothing was changed")
    };
    match answered {
        Err(dialoguer::Error::IO(cause)) if cause.kind() == ErrorKind::Interrupted => Err(cancelled()),
        answered => answered.context(|| "Could not read an answer")?.ok_or_else(cancelled),
    }
}

/// A label may quote a title that anyone wrote.
fn line(label: &str) -> String {
    shorten(&one_line(&printable(label)), 200)
}
