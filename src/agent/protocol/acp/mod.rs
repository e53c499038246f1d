//! `protocol: acp`: one prompt over the Agent Client Protocol, with the guard answering each request for permission.

mod client;
mod tool_calls;

pub use self::client::AcpClient;
use super::invocation::Invocation;
use super::vendor::Vendor;
use super::{InteractiveSpec, ProtocolSpec, UsageTiming};
use crate::agent::{Job, OnTick, Program, Report, Task};
use crate::util::error::Result;

pub const SPEC: ProtocolSpec = ProtocolSpec {
    name: "acp",
    run,
    billing: None,
    interactive: InteractiveSpec::UNKNOWN,
    vendor: None,
    implies_vendor: false,
    asks_the_guard: true,
    flags_that_disable_hooks: &[],
    has_inbox_hooks: false,
    enforces_budget: false,
    reads_context_file: false,
    usage_timing: UsageTiming::PossiblyAtEnd,
};

fn run(program: &Program, task: &Task, job: &Job, on_tick: &mut OnTick) -> Result<Report> {
    let vendor = Vendor::of(program);
    let mut invocation = Invocation::new(program);
    invocation.args = merge_args(vendor.acp_args, &program.args);
    invocation.environment = invocation.environment.with(vendor.acp_env.iter().copied());

    let mut client = AcpClient::new(task.prompt, task.model, job.dir, job.guard_session);
    let first_request = client.initialize();
    invocation.run_with_input(client, vec![first_request], task, job, on_tick)
}

/// Adds the vendor's arguments that the manifest lacks.
///
/// The vendor's first argument may be a subcommand, which must come before its options. So the vendor's arguments go
/// first, unless the manifest gives that argument itself.
fn merge_args(vendor_args: &[&str], manifest_args: &[String]) -> Vec<String> {
    let is_in_manifest = |arg: &str| manifest_args.iter().any(|manifest_arg| manifest_arg == arg);
    let missing: Vec<_> = vendor_args
        .iter()
        .filter(|arg| !is_in_manifest(arg))
        .map(ToString::to_string)
        .collect();

    if vendor_args.first().is_some_and(|first| is_in_manifest(first)) {
        [manifest_args, &missing].concat()
    } else {
        [&missing, manifest_args].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_subcommand_stays_before_its_options() {
        let merged = |manifest_args: &[&str]| {
            let manifest_args: Vec<_> = manifest_args.iter().map(ToString::to_string).collect();
            merge_args(&["acp", "--pure"], &manifest_args)
        };
        assert_eq!(merged(&["--verbose"]), ["acp", "--pure", "--verbose"]);
        assert_eq!(merged(&["acp", "--verbose"]), ["acp", "--verbose", "--pure"]);
    }
}
