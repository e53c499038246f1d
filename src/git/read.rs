//! Reads refs and files from a bare repository, with gix.

use std::path::Path;

use gix::bstr::ByteSlice;

use super::{CommitId, File};
use crate::error::{Context, Error, Result};
use crate::text::MAX_FILE_BYTES;

pub(super) struct Reader(gix::ThreadSafeRepository);

impl Reader {
    pub fn open(dir: &Path) -> Result<Self> {
        let opened = gix::open_opts(dir, gix::open::Options::isolated()).map_err(|cause| {
            Error::new(format!("Could not open {}: {cause}", dir.display()))
                .hint("It is only a copy of the remote: move it away, and it is fetched again.")
        });
        Ok(Self(opened?.into_sync()))
    }

    /// The branch that `HEAD` names, if it exists.
    pub fn head_branch(&self) -> Result<Option<String>> {
        let repo = self.0.to_thread_local();
        let head = repo.head_ref().context(|| "Could not read HEAD")?;
        Ok(head.map(|branch| branch.name().shorten().to_string()))
    }

    pub fn tip(&self, name: &str) -> Result<Option<CommitId>> {
        let repo = self.0.to_thread_local();
        let reference = repo.try_find_reference(name).context(|| format!("Could not read {name}"))?;
        Ok(reference.and_then(|reference| reference.try_id()).map(|id| CommitId(id.to_string())))
    }

    pub fn refs(&self, prefix: &str) -> Result<Vec<(String, CommitId)>> {
        let repo = self.0.to_thread_local();
        let doing = || format!("Could not list {prefix}");
        let platform = repo.references().context(doing)?;
        let mut refs = Vec::new();
        // A ref that another member prunes while we list is simply gone.
        for reference in platform.prefixed(prefix).context(doing)?.flatten() {
            if let (Some(name), Some(id)) =
                (reference.name().as_bstr().to_string().strip_prefix(prefix), reference.try_id())
            {
                refs.push((name.to_owned(), CommitId(id.to_string())));
            }
        }
        refs.sort();
        Ok(refs)
    }

    pub fn read(&self, commit: &CommitId, path: &str) -> Result<Option<Vec<u8>>> {
        let repo = self.0.to_thread_local();
        let doing = || format!("Could not read {path} at {commit}");
        let Some(entry) = entry(&repo, commit, path)?.filter(|entry| entry.mode().is_blob()) else { return Ok(None) };
        if repo.find_header(entry.object_id()).context(doing)?.size() > MAX_FILE_BYTES {
            return Err(Error::new(format!("{path} is larger than {} MiB", MAX_FILE_BYTES >> 20)).hint("Shorten it."));
        }
        Ok(Some(entry.object().context(doing)?.detach().data))
    }

    pub fn files(&self, commit: &CommitId, path: &str) -> Result<Vec<File>> {
        let repo = self.0.to_thread_local();
        let doing = || format!("Could not list {path} at {commit}");
        let Some(entry) = entry(&repo, commit, path)? else { return Ok(Vec::new()) };
        if !entry.mode().is_tree() {
            let file = File { path: path.to_owned(), version: entry.object_id().to_string() };
            return Ok(entry.mode().is_blob().then_some(file).into_iter().collect());
        }
        let below = repo.find_tree(entry.object_id()).context(doing)?.traverse().breadthfirst.files().context(doing)?;
        let mut files: Vec<_> = (below.iter().filter(|file| file.mode.is_blob()))
            .map(|file| File {
                path: format!("{path}/{}", file.filepath.to_str_lossy()),
                version: file.oid.to_string(),
            })
            .collect();
        files.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(files)
    }

    pub fn is_ancestor(&self, ancestor: &CommitId, of: &CommitId) -> Result<bool> {
        let repo = self.0.to_thread_local();
        let (ancestor, descendant) = (object_id(ancestor)?, object_id(of)?);
        // A commit that we lack cannot be in a history that we have.
        if !repo.has_object(ancestor) {
            return Ok(false);
        }
        Ok(ancestor == descendant
            || repo.is_ancestor(ancestor, descendant).context(|| format!("Could not walk {of}"))?)
    }
}

fn entry<'a>(repo: &'a gix::Repository, commit: &CommitId, path: &str) -> Result<Option<gix::object::tree::Entry<'a>>> {
    let doing = || format!("Could not look for {path} at {commit}");
    let tree = repo.find_commit(object_id(commit)?).context(doing)?.tree().context(doing)?;
    tree.lookup_entry(path.split('/').map(str::as_bytes)).context(doing)
}

fn object_id(commit: &CommitId) -> Result<gix::ObjectId> {
    gix::ObjectId::from_hex(commit.as_str().as_bytes()).context(|| format!("`{commit}` is not a commit id"))
}
