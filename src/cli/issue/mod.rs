//! `bm issue`: the commands that create, read and change issues.

mod agent_preference;
mod body;
mod close;
mod comment;
mod edit;
mod r#move;
mod new;
mod read;
mod reopen;
mod show;

use crate::util::error::Result;

/// Create, read and change issues
#[derive(clap::Subcommand)]
pub enum Command {
    New(new::Args),
    Show(show::Args),
    Read(read::Args),
    Comment(comment::Args),
    Edit(edit::Args),
    Move(r#move::Args),
    Close(close::Args),
    Reopen(reopen::Args),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::New(args) => new::run(args),
        Command::Show(args) => show::run(&args),
        Command::Read(args) => read::run(&args),
        Command::Comment(args) => comment::run(&args),
        Command::Edit(args) => edit::run(args),
        Command::Move(args) => r#move::run(&args),
        Command::Close(args) => close::run(&args),
        Command::Reopen(args) => reopen::run(&args),
    }
}
