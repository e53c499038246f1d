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

const MAX_PATH_LIST_LENGTH: usize = 1_000;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct LeftOut {
    /// Relative to the project's folder. An empty folder ends in a slash.
    paths: Vec<String>,
    /// The folder that they were moved to.
    #[serde(rename = "place")]
    destination: PathBuf,
}

impl LeftOut {
    /// Moves what is untracked now, and was not `before`, to `destination`. Plain build output and `kept` folders stay.
    pub fn move_out(
        checkout: &dyn Checkout,
        before: &[PathBuf],
        kept: &[String],
        destination: PathBuf,
    ) -> Result<Self> {
        let is_known = |path: &Path| {
            before.iter().any(|old| path.starts_with(old)) || kept.iter().any(|folder| path.starts_with(folder))
        };
        let mut new_paths = checkout.untracked_paths()?;
        new_paths.retain(|path| !is_known(path));

        let paths = checkout.move_untracked_out(&new_paths, &destination, &|path| is_known(path) || is_output(path))?;
        Ok(Self { paths, destination })
    }

    /// Deletes and forgets the files that the checks have made again.
    pub fn forget_rebuilt(&mut self, checkout: &dyn Checkout) -> Result<()> {
        self.paths = checkout.remove_rebuilt(&self.paths, &self.destination)?;
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.paths.is_empty()
    }

    /// Returns the folder that holds the files, if there are any.
    pub fn destination(&self) -> Option<&Path> {
        if self.is_empty() { None } else { Some(&self.destination) }
    }

    /// Returns whether any file looks like one that somebody wrote, and not like a program or a cache.
    pub fn has_source(&self) -> bool {
        self.paths.iter().any(|path| is_source(Path::new(path)))
    }

    /// Returns what a hat is told about the files, if there are any.
    pub fn fault(&self) -> Option<String> {
        if self.is_empty() {
            return None;
        }
        Some(format!(
            "A fresh clone would lack {}, since git ignores such files and holds no empty folder. Stage each file that \
             belongs to the work with `git add --force`, or change `.gitignore`. Delete the others before you finish.",
            self.path_list()
        ))
    }

    /// Returns what people are told when the work goes on without the files, if there are any.
    pub fn notice(&self) -> Option<String> {
        if self.is_empty() {
            return None;
        }
        Some(format!(
            "The hand-off leaves out {}, since git ignores such files and holds no empty folder. \
             `bm explain` says where they are kept.",
            self.path_list()
        ))
    }

    /// Source files come first, since the list may be cut short.
    fn path_list(&self) -> String {
        let mut paths: Vec<_> = self.paths.iter().collect();
        paths.sort_by_key(|path| !is_source(Path::new(path)));
        shorten(&code_list(paths), MAX_PATH_LIST_LENGTH)
    }
}
