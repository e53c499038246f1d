//! Which issues a member can work on now, and in what order.

use super::rank::{Candidate, Rank};
use super::{Worker, quota_reserve};
use crate::engine::Idle;
use crate::engine::run::agent_selector::{AgentSelector, Readiness};
use crate::engine::state::scanner::{IssueState, Scanner};
use crate::team::{Member, Team};
use crate::util::error::Result;
use crate::workflow::rules::next::{Next, Wait, Work};

impl Worker<'_> {
    /// The work that this member can do now, in order. What it is kept from goes into `idle`.
    pub(super) fn choose(&mut self, team: &Team, member: &Member, idle: &mut Idle) -> Result<Vec<Candidate>> {
        let cases = self.scanner(team, member).all()?;
        let (selector, now) = (
            AgentSelector::new(self.backend, team, self.member_host.choose_agent(&team.manifest)?),
            self.now(),
        );
        let (mut chosen, mut mine, mut suspects) = (Vec::new(), Vec::new(), Vec::new());
        for (place, (number, case)) in (0..).zip(cases) {
            let case = match case {
                Ok(case) => case,
                Err(error) => {
                    if self.backoffs.get(Some(number), now).is_none() {
                        self.set_back(Some(number), error);
                    }
                    mine.push(number);
                    continue;
                }
            };
            let is_due = |work: &Work| {
                team.members
                    .iter()
                    .any(|member| member.can_do(work, &case.record, team.workflow()))
            };
            idle.is_team_busy |= matches!(&case.next, Next::Do(work) if is_due(work))
                || matches!(case.next, Next::Wait(Wait::Held(_) | Wait::Lanes(_) | Wait::Retry(_)));
            let can_do = |work: &Work| member.can_do(work, &case.record, team.workflow());
            if case.next == Next::Do(Work::RunHat) && can_do(&Work::RunHat) {
                match selector.readiness(member, &case.issue, &case.record)? {
                    Readiness::Paused(pause) => {
                        idle.pause = idle
                            .pause
                            .take()
                            .into_iter()
                            .chain([pause])
                            .min_by_key(|pause| pause.until);
                        continue;
                    }
                    Readiness::Capped {
                        reached,
                        is_announced: true,
                    } => {
                        idle.held_back = Some(format!("#{number} waits for a higher cap. {}", reached.describe()));
                        continue;
                    }
                    Readiness::Ready(choice) => {
                        let last = selector.last_pause(&choice);
                        suspects.extend(
                            last.is_some_and(|pause| pause.issues.contains(&number))
                                .then_some(number),
                        );
                    }
                    Readiness::Capped { .. } | Readiness::Unusable(_) => {}
                }
            }
            match case.next.clone() {
                Next::Wait(Wait::Retry(at)) if can_do(&Work::RunHat) => {
                    idle.retry = Some(idle.retry.map_or(at, |t| t.min(at)))
                }
                Next::Do(work) if can_do(&work) => {
                    mine.push(number);
                    let place = self
                        .shuffle
                        .map_or(place, |seed| fastrand::Rng::with_seed(seed ^ number.0).u64(..));
                    let rank = Rank::of(&work, &case.record, member, team.workflow(), place);
                    let rank = Rank {
                        is_suspect: suspects.contains(&number),
                        ..rank
                    };
                    chosen.extend(self.backoffs.get(Some(number), now).is_none().then_some(Candidate {
                        case,
                        work,
                        rank,
                    }));
                }
                Next::Do(work) => self.report_if_unstaffed(team, &case, &work),
                Next::Wait(Wait::FailingBase { project, base }) => {
                    let issue = base.reported_on;
                    idle.held_back = Some(format!(
                        "{} `bm explain {issue}` says what to do.",
                        base.describe(&project)
                    ));
                }
                Next::Wait(Wait::Checkout(obstacle)) => {
                    idle.held_back = Some(format!("#{number} is ready to merge, but {obstacle}."));
                }
                // Another member may be meeting the same trouble, so the backoff must go on growing.
                Next::Wait(Wait::Held(_) | Wait::Lanes(_)) => mine.push(number),
                _ => {}
            }
        }
        self.backoffs.keep_only(&mine);
        idle.backoffs = mine
            .into_iter()
            .filter_map(|number| self.backoffs.get(Some(number), now).cloned())
            .collect();
        chosen.sort_by_key(|candidate| candidate.rank);
        Ok(chosen)
    }

    /// Like [`choose`](Self::choose) without a scan, for when the quota is down to its reserve.
    pub(super) fn choose_pending_effects(
        &self,
        team: &Team,
        member: &Member,
        idle: &mut Idle,
    ) -> Result<Vec<Candidate>> {
        let mut chosen = Vec::new();
        for number in quota_reserve::owing(self.backend, self.member_host.session())? {
            if let Some(setback) = self.backoffs.get(Some(number), self.now()) {
                idle.backoffs.push(setback.clone());
            } else if let Some(case) = self.scanner(team, member).one(number)?
                && let Next::Do(work) = case.next.clone()
                && !work.takes_time()
                && member.can_do(&work, &case.record, team.workflow())
            {
                let rank = Rank::of(&work, &case.record, member, team.workflow(), 0);
                chosen.push(Candidate {
                    case,
                    work,
                    rank: Rank { is_long: false, ..rank },
                });
            }
        }
        Ok(chosen)
    }

    pub(super) fn scanner<'a>(&'a self, team: &'a Team, member: &'a Member) -> Scanner<'a> {
        Scanner::new(self.backend, team).by(self.member_host.session(), member, self.held.as_ref())
    }

    fn report_if_unstaffed(&mut self, team: &Team, case: &IssueState, work: &Work) {
        let number = case.issue.number;
        if !team
            .members
            .iter()
            .any(|member| member.can_do(work, &case.record, team.workflow()))
            && self.unstaffed.insert(number)
        {
            self.member_host.log(&format!(
                "#{number} waits for a role that nobody has. `bm explain {number}` says whom to hire."
            ));
        }
    }
}
