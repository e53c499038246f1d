//! Creates an epic's stories from its plan, and stops a story whose dependency was cancelled.

use crate::engine::{EpicBranch, StepContext, StepError};
use crate::util::text::count;
use crate::workflow::documents::plan::{self, PlannedStory};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::render::explain::issue_list;
use crate::workflow::{Format, outcome};

/// Queues an issue for each story of the plan that has none yet.
pub fn create(step: &mut StepContext) -> Result<(), StepError> {
    let status = step.status()?;
    let workflow = step.workflow();
    let mut record = step.record_copy();
    let place = step.backend.place_of(step.team, &step.issue, &record)?;

    let plan_artifact = workflow.artifact_read_by(status, Format::Plan);
    let path = plan_artifact.and_then(|plan| place.path_of(plan)).unwrap_or_default();
    let stories = read_plan(step, &path)?;

    let earlier_count = record.stories.len();
    record.project = place.project;
    record.queue_stories(workflow, &step.issue, stories);
    record.take_edge(workflow, status, outcome::DONE, "");

    let new_count = record.stories.len() - earlier_count;
    step.commit(record, &format!("Create {}", count(new_count, "story", "stories")))
}

/// Parks a story that depends on stories which were closed unmerged. If a person moves it back, it goes on without them.
pub fn report_cancelled(step: &mut StepContext, dependencies: &[IssueNumber]) -> Result<(), StepError> {
    let reason = format!(
        "It depends on {}, which was closed without being merged.",
        issue_list(dependencies)
    );
    let advice = "Close this story too, or move it back to go ahead without that work.";

    let mut record = step.record_copy();
    record.waived_dependencies.extend(dependencies);
    record.park(&reason, advice);
    step.commit(record, "Stop for a cancelled dependency")
}

fn read_plan(step: &StepContext, path: &str) -> Result<Vec<PlannedStory>, StepError> {
    let head = EpicBranch::of(step.backend, &step.issue)?.head;
    let Some(text) = step.backend.remote.read_text(&head, path)? else {
        let reason = format!("There is no plan to make stories from: `{path}` is not on the epic branch.");
        return Err(StepError::needs_person(reason));
    };

    let unusable = |fault: String| StepError::needs_person(format!("The plan `{path}` cannot be used: {fault}."));
    let mut stories = plan::parse(&text, step.workflow()).map_err(unusable)?;
    plan::check_projects(&stories, &step.team.project_names()).map_err(unusable)?;

    // A plan may spell a project's name in another case than the manifest does.
    for story in &mut stories {
        if let Some(name) = &story.project {
            story.project = Some(step.team.project(name)?.name.clone());
        }
    }
    Ok(stories)
}
