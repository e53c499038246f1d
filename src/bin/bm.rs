//! The `bm` program.

fn main() -> std::process::ExitCode {
    boardmates::main()
}
