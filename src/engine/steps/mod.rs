//! The steps that a member takes on a claimed issue, and the one place that dispatches them.
//!
//! A step is a function that takes a [`StepContext`]. To add one, add its variant to [`Work`] or [`Action`], and the
//! compiler asks for its line here.

mod board;
mod catch_up;
mod command;
mod comment_command;
mod gate;
pub mod hat;
mod lanes;
mod merge;
mod notes;
mod pull_request;
mod request;
mod snapshot;
mod specs;
mod stories;

use super::{StepContext, StepError, effects};
use crate::workflow::rules::next::Work;
use crate::workflow::{Action, Step, outcome};

/// Takes one step. If the step finds that a person must act, this parks the issue and succeeds.
pub fn perform(step: &mut StepContext, work: &Work) -> Result<(), StepError> {
    let result = dispatch(step, work);
    step.park_if_needed(result)
}

fn dispatch(step: &mut StepContext, work: &Work) -> Result<(), StepError> {
    let adapter = step.backend.adapter;
    match work {
        Work::RecordClosed => board::note_closed(step),
        Work::AcceptCardMove(card) => board::follow_move(step, card),
        Work::FlushEffects => effects::flush(step),
        Work::AddToBoard(status) => board::admit(step, status),
        Work::ApplyCommand(command) => comment_command::apply(step, command),
        Work::HandlePullEvent(event) => pull_request::follow(step, event),
        Work::CommitRequest => request::commit(step),
        Work::ReportCancelled(dependencies) => stories::report_cancelled(step, dependencies),
        Work::RequestReview => gate::ask(step),
        Work::ApplyDecision(decision) => gate::record_decision(step, decision),
        Work::ApplyAnswers(answers) => gate::record_answers(step, answers),
        Work::PostHint => gate::give_hint(step),
        Work::RunHat if is_delegated(step)? => adapter.run_hat(step),
        Work::RunHat => hat::run(step),
        Work::JoinLanes => lanes::join(step),
        Work::RunCommand => command::run(step),
        Work::RunAction(_) if is_delegated(step)? => adapter.advance(step),
        Work::RunAction(action) => dispatch_action(step, *action),
        Work::Close(closure) => board::close(step, *closure),
    }
}

fn dispatch_action(step: &mut StepContext, action: Action) -> Result<(), StepError> {
    match action {
        Action::CreateStories => stories::create(step),
        // The rules give `AwaitStories` as work only once every story is closed.
        Action::AwaitStories | Action::Advance => board::advance(step, outcome::DONE),
        Action::Merge => merge::run(step),
        Action::Route => board::route(step),
        Action::Archive => specs::archive(step),
        Action::Snapshot => snapshot::run(step),
    }
}

fn is_delegated(step: &StepContext) -> Result<bool, StepError> {
    Ok(step.status()?.step == Step::Delegated)
}
