//! The last of the board's quota is kept for publishing finished work, so nothing new starts on it.

use crate::board::Quota;
use crate::engine::{Machine, TeamBackend};
use crate::util::error::{Error, Result};
use crate::util::text::yaml;
use crate::workflow::model::issue::IssueNumber;

/// Returns why no new work may start, if a quota is down to its reserve. It sends no request.
pub fn reached(backend: &TeamBackend, member: &str) -> Option<Error> {
    let now = backend.machine.now();
    let mut quotas = backend.board.quotas();
    if quotas.is_empty() {
        // A member that is started for each event would otherwise spend a scan each time to find out.
        quotas = last_seen(&*backend.machine, member);
    }

    let quota = quotas
        .into_iter()
        .filter(|quota| quota.is_down_to_reserve() && quota.resets_at > now)
        .max_by_key(|quota| quota.resets_at)?;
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
    let mut issues = Vec::new();
    for (number, stored) in backend.records.unarchived()? {
        // The next full scan reports a record that cannot be read.
        let Ok(stored) = stored else { continue };
        let record = &stored.record;
        let lease = record.lease.as_ref();
        let is_held_by_another = lease.is_some_and(|lease| lease.session != session && backend.is_live(lease));
        if record.closed.is_none() && !is_held_by_another && record.has_pending_effects() {
            issues.push(number);
        }
    }
    Ok(issues)
}

/// Saves the board's quotas in local state, for `bm status` and the member's next start. Work goes on if that fails.
pub fn save(backend: &TeamBackend, member: &str) {
    let quotas = backend.board.quotas();
    if quotas.is_empty() {
        return;
    }
    let saved = yaml::write(&quotas).and_then(|text| backend.machine.put_state(&state_key(member), Some(&text)));
    if let Err(error) = saved {
        tracing::debug!(%error, "cannot save the quotas");
    }
}

/// Returns the quotas that the member last saved, except those that have been reset since.
pub fn last_seen(machine: &dyn Machine, member: &str) -> Vec<Quota> {
    let Some(text) = machine.get_state(&state_key(member)) else {
        return Vec::new();
    };
    // The board's next response gives the quotas again.
    let mut quotas: Vec<Quota> = yaml::read(&text, "quotas").unwrap_or_else(|error| {
        tracing::debug!(%error, "ignoring unreadable saved quotas");
        Vec::new()
    });
    quotas.retain(|quota| quota.resets_at > machine.now());
    quotas
}

fn state_key(member: &str) -> String {
    format!("quota-{member}")
}
