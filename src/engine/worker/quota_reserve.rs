//! The last of the board's quota is kept for publishing finished work, so nothing new starts on it.

use crate::board::Quota;
use crate::engine::{Machine, TeamBackend};
use crate::util::error::{Error, Result};
use crate::util::text::yaml;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::Record;

/// Why nothing new may start, if that is so. It sends nothing.
pub fn reached(backend: &TeamBackend, member: &str) -> Option<Error> {
    let now = backend.machine.now();
    // A member that is started for each event would otherwise spend a scan each time to find out.
    let current = Some(backend.board.quotas()).filter(|quotas| !quotas.is_empty());
    let quotas = current.unwrap_or_else(|| last_seen(&*backend.machine, member));
    let low = quotas
        .into_iter()
        .filter(|quota| quota.is_down_to_reserve() && quota.resets_at > now);
    let quota = low.max_by_key(|quota| quota.resets_at)?;
    let message = format!(
        "GitHub's quota of {} is down to its reserve, so no new work starts until {:.0}",
        quota.unit(),
        quota.resets_at
    );
    let error = Error::rate_limited(message, quota.resets_at.duration_since(now).unsigned_abs());
    Some(error.hint("Finished work is still published. If it recurs, raise `limits.poll` in botminter.yml."))
}

/// Returns the issues that have pending effects and no other holder. It asks the board nothing.
pub fn issues_with_pending_effects(backend: &TeamBackend, session: &str) -> Result<Vec<IssueNumber>> {
    let is_due = |record: &Record| {
        let is_anothers = record
            .lease
            .as_ref()
            .is_some_and(|lease| lease.session != session && backend.is_live(lease));
        record.closed.is_none() && !is_anothers && record.has_pending_effects()
    };
    let records = backend.records.recent()?.into_iter();
    Ok(records
        .filter_map(|(number, stored)| is_due(&stored.ok()?.record).then_some(number))
        .collect())
}

/// Leaves a note for `bm status`. Work goes on without one.
pub fn show(backend: &TeamBackend, member: &str) {
    let quotas = backend.board.quotas();
    if !quotas.is_empty()
        && let Ok(note) = yaml::write(&quotas)
    {
        let _ = backend.machine.put_state(&state_key(member), Some(&note));
    }
}

/// What the member last saw, of the quotas that have not been reset since.
pub fn last_seen(machine: &dyn Machine, member: &str) -> Vec<Quota> {
    let noted = machine
        .get_state(&state_key(member))
        .and_then(|note| yaml::read::<Vec<Quota>>(&note, "quotas").ok());
    noted
        .into_iter()
        .flatten()
        .filter(|quota| quota.resets_at > machine.now())
        .collect()
}

fn state_key(member: &str) -> String {
    format!("quota-{member}")
}
