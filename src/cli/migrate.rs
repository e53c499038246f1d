//! `bm migrate`

use std::path::{Path, PathBuf};

use super::{TeamArg, ui};
use crate::admin::migrate::{self, BRANCH};
use crate::team;
use crate::util::error::Result;
use crate::util::text::{count, shell_word};

/// Convert a BotMinter team to a workflow that is declared in botminter.yml
///
/// It works on a team made from a stock BotMinter profile. It commits to a branch for review and prints the diff.
/// Nothing is pushed, and no card is moved.
#[derive(clap::Args)]
pub struct Args {
    /// The team repo [default: your clone of the team repo, or this folder if no team is registered]
    #[arg(conflicts_with = "team")]
    dir: Option<PathBuf>,
    /// Print the diff without committing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(Args { dir, dry_run, team }: &Args) -> Result<()> {
    let in_folder =
        |dir: &Path| migrate::propose(dir, None, !dry_run, ui::print_verbatim).map(|done| (dir.to_owned(), done));
    let (dir, done) = match dir.as_deref().ok_or_else(|| team.local_team()) {
        Ok(dir) => in_folder(dir)?,
        Err(Err(_)) if team.team.is_none() && team::has_manifest(Path::new(".")) => in_folder(Path::new("."))?,
        Err(local_team) => local_team.and_then(|local_team| {
            Ok((
                local_team.clone_dir(),
                local_team.migrate(!dry_run, ui::print_verbatim)?,
            ))
        })?,
    };
    ui::eprint("\nFor you to judge:");
    done.judgement.iter().for_each(|note| ui::eprint(&format!("- {note}")));
    let (steps, dir) = (
        count(done.declared.len(), "status", "statuses"),
        shell_word(&dir.to_string_lossy()),
    );
    ui::eprint(&if *dry_run {
        format!("\nThis would give a step to {steps}. Nothing was changed.")
    } else {
        format!(
            "\nGave a step to {steps}, on the branch `{BRANCH}`. It takes effect once it is merged.\nTo have it reviewed, run `git -C {dir} push origin {BRANCH}`."
        )
    });
    Ok(())
}
