//! The daemon: one process per team that keeps its members running and tells them when to look.

mod control;
mod doorbell;
mod post;
mod record;
mod settings;
mod supervisor;

pub use control::{check_absent, start, stop, stop_everything};
pub use doorbell::{Delivery, Doorbell};
pub(super) use record::log;
pub use record::{Report, is_running, plan_for, report};
pub use settings::{Flags, Mode, SECRET_VARIABLE, Settings};
pub use supervisor::Supervisor;
