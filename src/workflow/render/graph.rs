//! Draws a workflow as a Mermaid diagram, and keeps that diagram up to date in a document.

use std::fmt::Write;

use crate::util::text::{one_line, same_name, slug};
use crate::workflow::{ERROR_STATUS, Edge, Status, Step, Workflow, outcome};

/// The start of a diagram that `bm` drew. Its comment tells it from a person's own diagrams.
const DIAGRAM_START: &str = "```mermaid\n%% Drawn by `bm graph --write`\n";
const DIAGRAM_END: &str = "```";

/// Returns the source of a Mermaid flowchart with the workflow's statuses, starts and edges.
pub fn mermaid(workflow: &Workflow) -> String {
    let mut text = "flowchart TD\n".to_owned();

    for status in &workflow.statuses {
        // Any step can end in `error`, so that status is drawn only if an edge names it.
        if !same_name(&status.name, ERROR_STATUS) || workflow.has_edge_to(status) {
            let _ = writeln!(text, "  {}{}", node_id(workflow, status), node_shape(status));
        }
    }
    for (index, start) in workflow.starts().iter().enumerate() {
        if let Some(target) = workflow.status(&start.to) {
            let _ = writeln!(
                text,
                "  start{index}>{}] --> {}",
                quoted(&start.on),
                node_id(workflow, target)
            );
        }
    }
    for status in &workflow.statuses {
        for edge in status.exits() {
            if let Some(target) = workflow.status(&edge.to) {
                let _ = writeln!(
                    text,
                    "  {} {} {}",
                    node_id(workflow, status),
                    arrow(edge),
                    node_id(workflow, target)
                );
            }
        }
    }
    text
}

/// Returns the line of the diagram that `bm` drew in a document, if that diagram no longer matches the workflow.
pub fn stale_diagram_line(document: &str, workflow: &Workflow) -> Option<usize> {
    let document = document.replace("\r\n", "\n");
    let start = document.find(DIAGRAM_START)?;
    if with_diagram(&document, workflow) == document {
        return None;
    }
    Some(document[..start].lines().count() + 1)
}

/// Returns the document with a new diagram, in place of the diagram that `bm` drew before or else at the end.
pub fn with_diagram(document: &str, workflow: &Workflow) -> String {
    let document = document.replace("\r\n", "\n");
    let diagram = format!("{DIAGRAM_START}{}{DIAGRAM_END}", mermaid(workflow));

    if let Some((before, rest)) = document.split_once(DIAGRAM_START)
        && let Some((_old_diagram, after)) = rest.split_once(DIAGRAM_END)
    {
        return format!("{before}{diagram}{after}");
    }
    let appended = format!("{}\n\n## The workflow\n\n{diagram}\n", document.trim_end());
    appended.trim_start().to_owned()
}

/// Returns an id such as `s_review`. It has a prefix because Mermaid reserves words such as `end`.
///
/// Different names can have the same slug. The prefix then has one more `s` for each earlier status with that slug.
fn node_id(workflow: &Workflow, status: &Status) -> String {
    let name = slug(&status.name);
    let earlier = workflow.statuses.iter().take_while(|other| other.name != status.name);
    let with_same_slug = earlier.filter(|other| slug(&other.name) == name).count();
    format!("{}_{}", "s".repeat(1 + with_same_slug), name.replace('-', "_"))
}

/// Returns the node's text, in the brackets that give each kind of step its shape.
fn node_shape(status: &Status) -> String {
    let name = quoted(&status.name);
    match &status.step {
        Step::Hat(_) | Step::Delegated => format!("[{name}]"),
        Step::Parallel(lanes) => {
            let lanes: Vec<_> = lanes.iter().filter_map(|lane| lane.lane.as_deref()).collect();
            let name_and_lanes = format!("{}: {}", status.name, lanes.join(" + "));
            format!("[[{}]]", quoted(&name_and_lanes))
        }
        Step::Gate { .. } => format!("{{{{{name}}}}}"),
        Step::Action(_) | Step::Command(_) => format!("([{name}])"),
        Step::Close(_) => format!("(({name}))"),
        Step::Manual => format!("[/{name}/]"),
    }
}

/// Returns an arrow that is dotted if the edge sends work back. It shows the outcome, unless that is `done`.
fn arrow(edge: &Edge) -> String {
    let line = if outcome::sends_back(&edge.on) { "-.->" } else { "-->" };
    if edge.on == outcome::DONE {
        line.to_owned()
    } else {
        format!("{line}|{}|", quoted(&edge.on))
    }
}

/// Quotes text for Mermaid, which writes a special character as `#` and its decimal code.
fn quoted(text: &str) -> String {
    let mut escaped = String::new();
    for character in one_line(text).chars() {
        if "\"#<>`&|".contains(character) {
            let _ = write!(escaped, "#{};", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    format!("\"{escaped}\"")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::sample::workflow;

    fn document_with_diagram() -> String {
        with_diagram("# Process", &workflow()) + "\nMore.\n"
    }

    fn workflow_with_another_status() -> Workflow {
        let mut workflow = workflow();
        workflow.statuses.push(Status::manual("say \"end\"", "", 1));
        workflow
    }

    #[test]
    fn a_diagram_is_stale_once_the_workflow_changes() {
        let document = document_with_diagram();

        assert_eq!(stale_diagram_line(&document, &workflow()), None);
        assert_eq!(stale_diagram_line(&document, &workflow_with_another_status()), Some(5));
    }

    #[test]
    fn a_diagram_is_replaced_in_place() {
        let redrawn = with_diagram(&document_with_diagram(), &workflow_with_another_status());

        assert!(redrawn.contains("s_say_end[/\"say #34;end#34;\"/]"));
        assert!(redrawn.ends_with("```\n\nMore.\n"));
    }
}
