//! `bm migrate`: proposes a declared workflow for a team that BotMinter made.

use std::path::{Path, PathBuf};

use super::{TeamArg, ui};
use crate::admin::migrate::{self, BRANCH};
use crate::legacy::migrate::Migration;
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

pub fn run(args: &Args) -> Result<()> {
    if let Some(dir) = &args.dir {
        return migrate_folder(args, dir);
    }

    let current_dir = Path::new(".");
    let local_team = match args.team.local_team() {
        Ok(local_team) => local_team,
        Err(error) if args.team.team.is_none() && team::has_manifest(current_dir) => {
            tracing::debug!(%error, "no registered team was found, so the current folder is migrated");
            return migrate_folder(args, current_dir);
        }
        Err(error) => return Err(error),
    };

    let commits = !args.dry_run;
    let migration = local_team.migrate(commits, ui::print_verbatim)?;
    print_summary(args, &local_team.clone_dir(), &migration);
    Ok(())
}

/// Migrates a team repo without looking at any members' workspaces.
fn migrate_folder(args: &Args, dir: &Path) -> Result<()> {
    let commits = !args.dry_run;
    let migration = migrate::propose(dir, None, commits, ui::print_verbatim)?;
    print_summary(args, dir, &migration);
    Ok(())
}

/// Prints to stderr, because stdout holds the patch.
fn print_summary(args: &Args, dir: &Path, migration: &Migration) {
    ui::eprint("\nFor you to judge:");
    for point in &migration.review_notes {
        ui::eprint(&format!("- {point}"));
    }

    let statuses = count(migration.declared.len(), "status", "statuses");
    if args.dry_run {
        ui::eprint(&format!("\nThis would give a step to {statuses}. Nothing was changed."));
    } else {
        let dir = shell_word(&dir.to_string_lossy());
        ui::eprint(&format!(
            "\nGave a step to {statuses}, on the branch `{BRANCH}`. It takes effect once it is merged.\n\
             To have it reviewed, run `git -C {dir} push origin {BRANCH}`."
        ));
    }
}
