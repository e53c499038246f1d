//! Pushes from a [`Mirror`] under leases, and finds out what became of a push that did not say.

use std::fs;

use super::fetch::MAX_REFS_DELETED_ONE_BY_ONE;
use super::program::Output;
use super::url::{bare_folder_of, folder_of, is_working_copy};
use super::{CommitId, Mirror, Pushed, Repo, Update, branch_ref, locks};
use crate::util::error::Result;
use crate::util::text::shell_word;

/// Lets a push into someone's working copy update their files too, provided that they have changed none.
pub(super) const RECEIVE_PACK_FOR_WORKING_COPY: &str =
    "--receive-pack=git -c receive.denyCurrentBranch=updateInstead receive-pack";
/// Every push and every scan opens each ref that is not packed.
const MOST_LOOSE_REFS: usize = 64;

impl Mirror {
    pub(super) fn push_once(&self, updates: &[Update]) -> Result<Pushed> {
        let id = |commit: &Option<CommitId>| commit.as_ref().map(ToString::to_string).unwrap_or_default();
        let folder = folder_of(&self.url);
        // Over a network, git may need the terminal to ask for a passphrase.
        let output = (if folder.is_some() {
            self.git().own_process_group()
        } else {
            self.git()
        })
        // The operator's push options are for their own pushes, and a remote may refuse any.
        .settings(&["push.pushOption=", "push.negotiate=false"])
        .args([
            "push",
            "--porcelain",
            "--atomic",
            "--no-follow-tags",
            "--no-signed",
            "--recurse-submodules=no",
        ])
        .args(self.receiver(updates)?)
        .args(
            updates
                .iter()
                .map(|update| format!("--force-with-lease={}:{}", update.name, id(&update.old))),
        )
        .args(["--", &self.url])
        .args(
            updates
                .iter()
                .map(|update| format!("{}:{}", id(&update.new), update.name)),
        )
        .output()?;
        if !output.succeeded {
            if let Some(remote) = folder.filter(|_| output.stderr.contains(".lock")) {
                locks::clear_abandoned(remote);
            }
            return self.read_back(updates, &output);
        }
        self.follow(updates).map(|()| Pushed::Accepted)
    }

    /// Uploads the Git LFS objects that the updates refer to.
    pub(super) fn upload_lfs_objects_for(&self, updates: &[Update]) -> Result<()> {
        if !self.lfs_objects().exists() {
            return Ok(());
        }
        let repo: &dyn Repo = self;
        for update in updates {
            if let Some(new) = &update.new {
                let old = update.old.clone().map_or_else(|| repo.base().map(|(_, tip)| tip), Ok)?;
                self.upload_lfs_objects(&old, new)?;
            }
        }
        Ok(())
    }

    /// A remote in a folder is told to show only the refs that matter. Git would otherwise read every ref's commit, thrice.
    fn receiver(&self, updates: &[Update]) -> Result<Option<String>> {
        let base = self.reader.head_branch()?.map(|name| branch_ref(&name));
        if let Some(checkout) = folder_of(&self.url).filter(|_| is_working_copy(&self.url)) {
            if updates.iter().any(|update| Some(&update.name) == base.as_ref()) {
                return self.receive_pack_for_checkout(checkout).map(Some);
            }
            return Ok(Some(RECEIVE_PACK_FOR_WORKING_COPY.to_owned()));
        }
        if bare_folder_of(&self.url).is_none() {
            return Ok(None);
        }
        let shown = updates.iter().map(|update| &update.name).chain(&base);
        let settings = [
            "receive.autogc=false",
            "core.alternateRefsCommand=true",
            "receive.hideRefs=refs",
        ];
        let settings = settings
            .map(str::to_owned)
            .into_iter()
            .chain(shown.map(|name| format!("receive.hideRefs=!{name}")));
        let settings: Vec<_> = settings.map(|setting| format!("-c {}", shell_word(&setting))).collect();
        Ok(Some(format!(
            "--receive-pack=exec git {} receive-pack",
            settings.join(" ")
        )))
    }

    /// Has the copy show what the remote has just accepted.
    fn follow(&self, updates: &[Update]) -> Result<()> {
        if updates.iter().filter(|update| update.new.is_none()).count() > MAX_REFS_DELETED_ONE_BY_ONE {
            return self.fetch();
        }
        self.with_ref_lock(|ref_lock| {
            // A fetch may have brought something newer already.
            let mut behind = updates
                .iter()
                .filter(|update| self.tip(&update.name).is_ok_and(|tip| tip == update.old));
            let writer = self.writer()?;
            behind.try_for_each(|update| writer.set_ref(&update.name, update.new.as_ref()))?;
            if updates
                .iter()
                .any(|update| self.has_many_loose_refs_beside(&update.name))
            {
                // It only saves time.
                let _ = self.run_maintenance_commands(ref_lock, &[&["pack-refs", "--all"]]);
            }
            Ok(())
        })
    }

    fn has_many_loose_refs_beside(&self, name: &str) -> bool {
        self.dir
            .join(name)
            .parent()
            .and_then(|folder| fs::read_dir(folder).ok())
            .is_some_and(|files| files.count() > MOST_LOOSE_REFS)
    }

    /// The remote's refs say what became of a push more reliably than its messages do.
    fn read_back(&self, updates: &[Update], output: &Output) -> Result<Pushed> {
        self.fetch()?;
        let (mut all_arrived, mut any_moved) = (true, false);
        for update in updates {
            let tip = self.tip(&update.name)?;
            any_moved |= tip != update.old;
            all_arrived &= match (&update.new, &tip) {
                (Some(new), Some(tip)) => self.is_ancestor(new, tip)?,
                (new, tip) => new == tip,
            };
        }
        match refusal(output) {
            _ if all_arrived => Ok(Pushed::Accepted),
            _ if any_moved => Ok(Pushed::Stale),
            Some(reason) => Ok(Pushed::Refused(reason)),
            None => Err(output.remote_error(&self.url)),
        }
    }
}

/// The remote's reason, when it refused for good and not just because a ref was busy.
fn refusal(output: &Output) -> Option<String> {
    // Git words a name that another ref rules out, as `a` does `a/b`, as a failure to lock it.
    if let Some(clash) = output
        .stderr
        .lines()
        .chain(output.stdout.lines())
        .find(|line| line.contains("exists; cannot create"))
    {
        return Some(
            clash
                .trim_start_matches("remote: ")
                .trim_start_matches("error: ")
                .trim()
                .to_owned(),
        );
    }
    let is_busy = ["cannot lock ref", "failed to update ref", "atomic transaction failed"];
    if is_busy
        .iter()
        .any(|sign| output.stderr.contains(sign) || output.stdout.contains(sign))
    {
        return None;
    }
    let reasons = output
        .stdout
        .lines()
        .filter_map(|line| line.split_once("[remote rejected] ("));
    let reason = reasons
        .map(|(_, reason)| reason.trim_end_matches(')'))
        .find(|reason| !reason.starts_with("atomic"));
    let said: Vec<_> = output
        .stderr
        .lines()
        .filter_map(|line| line.strip_prefix("remote: "))
        .map(str::trim)
        .collect();
    let is_forbidden = output.stderr.contains("returned error: 403");
    let reason = reason.or(is_forbidden.then_some("permission denied"))?;
    Some(if said.is_empty() {
        reason.to_owned()
    } else {
        format!("{reason} ({})", said.join(" "))
    })
}
