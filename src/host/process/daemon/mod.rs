//! The daemon: one process per team that keeps its members running, and wakes them when a webhook or a poll is due.

mod control;
mod main_loop;
mod settings;
mod state;
mod supervised_member;
mod webhook_queue;

pub use control::{check_not_running, start, stop, stop_everything};
pub use main_loop::Daemon;
pub use settings::{Flags, Mode, SECRET_VARIABLE, Settings};
pub use state::{Report, is_running, log_path, planned_activity, report};
pub use webhook_queue::{Delivery, WebhookQueue};
