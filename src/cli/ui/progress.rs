//! Shows that long work is going on, on a terminal only.

use std::io::Write;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::cli::ui;
use crate::util::text::{one_line, shorten};

const FRAME: Duration = Duration::from_millis(120);
const ERASE_LINE: &str = "\r\x1b[K";

static SHOWN: Mutex<Option<String>> = Mutex::new(None);

/// Shows `doing` and a spinner until `work` ends. `work` may write notes, but must ask no questions.
pub fn with_spinner<T>(doing: &str, work: impl FnOnce() -> T) -> T {
    if !ui::can_redraw(&std::io::stderr()) {
        return work();
    }
    let label = format!("{}... ", shorten(&one_line(doing), 60));
    write(&label);
    *shown() = Some(label);
    let result = std::thread::scope(|scope| {
        let (_working, ended) = mpsc::channel::<()>();
        scope.spawn(move || {
            // Only the cell under the cursor is drawn on, so a question from ssh stays readable.
            for frame in ["|\x08", "/\x08", "-\x08", "\\\x08"].into_iter().cycle() {
                if ended.recv_timeout(FRAME) != Err(RecvTimeoutError::Timeout) {
                    break;
                }
                write(frame);
            }
        });
        work()
    });
    *shown() = None;
    write(ERASE_LINE);
    result
}

/// Writes whole lines to stderr, above the spinner if there is one.
pub fn write_above(lines: &str) {
    match &*shown() {
        Some(label) => write(&format!("{ERASE_LINE}{lines}{label}")),
        None => write(lines),
    }
}

fn shown() -> MutexGuard<'static, Option<String>> {
    SHOWN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn write(text: &str) {
    let _ = std::io::stderr().write_all(text.as_bytes());
}
