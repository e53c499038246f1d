//! The `bm-agent` program.

fn main() -> std::process::ExitCode {
    boardmates::agent_main()
}
