//! Shows a spinner on stderr during long work, if stderr is a terminal.

use std::io::Write;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::cli::ui;
use crate::util::text::{one_line, shorten};

/// Each frame ends with a backspace. Only the cell under the cursor is drawn on, so a question from ssh stays readable.
const FRAMES: [&str; 4] = ["|\x08", "/\x08", "-\x08", "\\\x08"];
const FRAME_INTERVAL: Duration = Duration::from_millis(120);
const ERASE_LINE: &str = "\r\x1b[K";
const MAX_LABEL_LENGTH: usize = 60;

/// The text before the spinner, while a spinner is shown.
static CURRENT_LABEL: Mutex<Option<String>> = Mutex::new(None);

/// Shows `label` and a spinner until `work` ends. `work` may call `ui::eprint`, but must ask no questions.
pub fn with_spinner<T>(label: &str, work: impl FnOnce() -> T) -> T {
    if !ui::can_redraw(&std::io::stderr()) {
        return work();
    }

    let label = format!("{}... ", shorten(&one_line(label), MAX_LABEL_LENGTH));
    write(&label);
    *current_label() = Some(label);

    let result = std::thread::scope(|scope| {
        // Dropping the sender stops the spinner, even if `work` panics.
        let (_sender, receiver) = mpsc::channel();
        scope.spawn(move || spin_until_disconnected(&receiver));
        work()
    });

    *current_label() = None;
    write(ERASE_LINE);
    result
}

/// Writes whole lines to stderr, above the spinner if a spinner is shown.
pub fn write_above(lines: &str) {
    match &*current_label() {
        Some(label) => write(&format!("{ERASE_LINE}{lines}{label}")),
        None => write(lines),
    }
}

fn spin_until_disconnected(receiver: &Receiver<()>) {
    for frame in FRAMES.into_iter().cycle() {
        if receiver.recv_timeout(FRAME_INTERVAL) != Err(RecvTimeoutError::Timeout) {
            break;
        }
        write(frame);
    }
}

fn current_label() -> MutexGuard<'static, Option<String>> {
    CURRENT_LABEL.lock().unwrap_or_else(PoisonError::into_inner)
}

fn write(text: &str) {
    // If stderr cannot be written to, there is nowhere to report that.
    let _ = std::io::stderr().write_all(text.as_bytes());
}
