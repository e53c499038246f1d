//! Ignored files and empty folders that an agent made. No commit holds them, so no check may rely on them.
//!
//! They are moved out of the folder before the checks run. Whatever the checks make again was build output. The rest
//! is kept on this machine and named.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::git::Checkout;
use crate::util::error::Result;
use crate::util::text::{code_list, shorten};
use crate::workflow::rules::build_output::{is_output, is_source};

#[derive(Default, Serialize, Deserialize)]
pub(super) struct LeftOut {
    /// From the project's folder. An empty folder ends in a slash.
    paths: Vec<String>,
    /// Where they were moved to.
    place: PathBuf,
}

impl LeftOut {
    /// Moves what is untracked now, and was not `before`, to `place`. Plain build output and `kept` folders stay.
    pub fn move_out(checkout: &dyn Checkout, before: &[PathBuf], kept: &[String], place: PathBuf) -> Result<Self> {
        let is_known = |path: &Path| {
            before.iter().any(|old| path.starts_with(old)) || kept.iter().any(|folder| path.starts_with(folder))
        };
        let mut new = checkout.untracked()?;
        new.retain(|path| !is_known(path));
        let paths = checkout.move_out(&new, &place, &|path| is_known(path) || is_output(path))?;
        Ok(Self { paths, place })
    }

    /// Drops those that the checks have made again.
    pub fn forget_rebuilt(&mut self, checkout: &dyn Checkout) -> Result<()> {
        self.paths = checkout.drop_rebuilt(&self.paths, &self.place)?;
        Ok(())
    }

    pub fn place(&self) -> Option<&Path> {
        self.paths.first().map(|_| self.place.as_path())
    }

    /// Whether any of it looks like a file that somebody wrote, and not like a program or a cache.
    pub fn has_source(&self) -> bool {
        self.paths.iter().any(|path| is_source(Path::new(path)))
    }

    /// What a hat is told.
    pub fn fault(&self) -> Option<String> {
        self.place()?;
        Some(format!(
            "A fresh clone would lack {}, since git ignores such files and holds no empty folder. Stage each file that \
             belongs to the work with `git add --force`, or change `.gitignore`. Delete the others before you finish.",
            self.listed()
        ))
    }

    /// What people are told when the work goes on without them.
    pub fn notice(&self) -> Option<String> {
        self.place()?;
        Some(format!(
            "The hand-off leaves out {}, since git ignores such files and holds no empty folder. \
             `bm explain` says where they are kept.",
            self.listed()
        ))
    }

    fn listed(&self) -> String {
        let mut paths: Vec<_> = self.paths.iter().collect();
        paths.sort_by_key(|path| !is_source(Path::new(path)));
        shorten(&code_list(paths), 1_000)
    }
}
