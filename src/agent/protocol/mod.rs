//! The protocols by which `bm` runs agent programs, and the one place where they are registered.
//!
//! To add a protocol, write a module with a `pub const SPEC: ProtocolSpec`, and add a line to `protocols!` below. A
//! [`ProtocolSpec`] has no defaults, so the compiler lists every question that the new module must answer. Other code
//! asks [`Protocol::spec`] for a capability, and does not compare protocols.
//!
//! A protocol's `run` starts from an [`Invocation`], adds its arguments, and passes it a [`stream::EventReader`] that
//! understands the program's output. `gemini.rs` is a short example.

mod acp;
#[cfg(test)]
mod captured_streams;
mod classify_error;
pub mod claude;
mod codex;
mod command;
mod gemini;
pub mod hooks;
pub mod invocation;
mod json;
mod opencode;
mod spec;
mod stream;
pub mod vendor;

use self::invocation::Invocation;
pub use self::spec::{InteractiveSpec, ProtocolSpec, UsageTiming};
use super::{Agent, Job, OnTick, Program, Report, Task};
use crate::util::error::Result;

/// Declares `Protocol`, `Protocol::ALL` and `Protocol::spec` from one list, so that none of them can miss a protocol.
macro_rules! protocols {
    ($($variant:ident => $spec:path,)+) => {
        /// How `bm` gives a program its prompt and reads its result.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Protocol {
            $($variant,)+
        }

        impl Protocol {
            pub const ALL: &[Self] = &[$(Self::$variant,)+];

            /// Returns everything that differs from one protocol to another.
            pub fn spec(self) -> &'static ProtocolSpec {
                match self {
                    $(Self::$variant => &$spec,)+
                }
            }
        }
    };
}

protocols! {
    ClaudeCode => claude::SPEC,
    Codex => codex::SPEC,
    Acp => acp::SPEC,
    Command => command::SPEC,
    GeminiStream => gemini::SPEC,
    OpenCodeStream => opencode::SPEC,
}

/// An agent that is a real program on this machine, run as its protocol describes.
pub(super) struct ProgramAgent(pub Program);

impl Agent for ProgramAgent {
    fn probe(&self) -> Result<()> {
        Invocation::new(&self.0).find_program()?;
        Ok(())
    }

    fn billing(&self) -> Option<String> {
        let describe_billing = self.0.protocol.spec().billing?;
        describe_billing(&Invocation::new(&self.0).environment)
    }

    fn run(&self, task: &Task, job: &Job, on_tick: &mut OnTick) -> Result<Report> {
        (self.0.protocol.spec().run)(&self.0, task, job, on_tick)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn the_manifest_schema_lists_every_protocol() {
        let schema = include_str!("../../../assets/schemas/botminter.schema.json");
        let schema: Value = serde_json::from_str(schema).unwrap();
        let listed = schema
            .pointer("/properties/coding_agents/additionalProperties/properties/protocol/enum")
            .unwrap();

        let names: Vec<_> = Protocol::ALL.iter().map(|protocol| protocol.spec().name).collect();
        assert_eq!(*listed, Value::from(names));
    }
}
