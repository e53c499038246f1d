//! A workflow as a Mermaid diagram, and that diagram's place in a document.

use std::fmt::Write;

use crate::util::text::{one_line, same_name, slug};
use crate::workflow::{ERROR_STATUS, Status, Step, Workflow, outcome};

const OPENING: &str = "```mermaid\n%% Drawn by `bm graph --write`\n";
const CLOSING: &str = "```";

pub fn mermaid(workflow: &Workflow) -> String {
    let is_led_to = |status: &Status| {
        workflow
            .statuses
            .iter()
            .flat_map(Status::exits)
            .any(|edge| same_name(&edge.to, &status.name))
    };
    let mut text = "flowchart TD\n".to_owned();
    for status in workflow
        .statuses
        .iter()
        .filter(|it| !same_name(&it.name, ERROR_STATUS) || is_led_to(it))
    {
        let _ = writeln!(text, "  {}{}", id(workflow, status), shape(status));
    }
    for (place, start) in workflow.starts().iter().enumerate() {
        if let Some(to) = workflow.status(&start.to) {
            let _ = writeln!(text, "  start{place}>{}] --> {}", quoted(&start.on), id(workflow, to));
        }
    }
    for (from, edge) in workflow
        .statuses
        .iter()
        .flat_map(|from| from.exits().map(move |edge| (from, edge)))
    {
        let Some(to) = workflow.status(&edge.to) else { continue };
        let arrow = if outcome::sends_back(&edge.on) { "-.->" } else { "-->" };
        let label = if edge.on == outcome::DONE {
            String::new()
        } else {
            format!("|{}|", quoted(&edge.on))
        };
        let _ = writeln!(text, "  {} {arrow}{label} {}", id(workflow, from), id(workflow, to));
    }
    text
}

/// The line of the diagram that `bm` drew in a document, if that no longer shows this workflow.
pub fn stale_at(document: &str, workflow: &Workflow) -> Option<usize> {
    let document = document.replace("\r\n", "\n");
    let start = document.find(OPENING)?;
    (drawn_into(&document, workflow) != document).then(|| document[..start].lines().count() + 1)
}

/// Replaces the diagram that `bm` drew before, or adds one at the end.
pub fn drawn_into(document: &str, workflow: &Workflow) -> String {
    let (document, diagram) = (document.replace("\r\n", "\n"), mermaid(workflow));
    let around = document
        .split_once(OPENING)
        .and_then(|(before, rest)| Some((before, rest.split_once(CLOSING)?.1)));
    match around {
        Some((before, after)) => format!("{before}{OPENING}{diagram}{CLOSING}{after}"),
        None => format!(
            "{}\n\n## The workflow\n\n{OPENING}{diagram}{CLOSING}\n",
            document.trim_end()
        )
        .trim_start()
        .to_owned(),
    }
}

/// Prefixed, since Mermaid reserves words such as `end`.
fn id(workflow: &Workflow, status: &Status) -> String {
    let name = slug(&status.name);
    let twins = workflow
        .statuses
        .iter()
        .take_while(|other| other.name != status.name)
        .filter(|other| slug(&other.name) == name);
    format!("s{}_{}", "s".repeat(twins.count()), name.replace('-', "_"))
}

fn shape(status: &Status) -> String {
    let name = quoted(&status.name);
    match &status.step {
        Step::Hat(_) | Step::Delegated => format!("[{name}]"),
        Step::Parallel(lanes) => {
            let lanes: Vec<_> = lanes.iter().filter_map(|lane| lane.lane.as_deref()).collect();
            format!("[[{}]]", quoted(&format!("{}: {}", status.name, lanes.join(" + "))))
        }
        Step::Gate { .. } => format!("{{{{{name}}}}}"),
        Step::Action(_) | Step::Command(_) => format!("([{name}])"),
        Step::Close(_) => format!("(({name}))"),
        Step::Rest => format!("[/{name}/]"),
    }
}

fn quoted(text: &str) -> String {
    let escape = |c: char| {
        if "\"#<>`&|".contains(c) {
            format!("#{};", u32::from(c))
        } else {
            c.to_string()
        }
    };
    format!("\"{}\"", one_line(text).chars().map(escape).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::sample::workflow;

    #[test]
    fn a_diagram_is_replaced_where_it_stands() {
        let (before, mut after) = (workflow(), workflow());
        after.statuses.push(Status::resting("say \"end\"", "", 1));
        let document = drawn_into("# Process", &before) + "\nMore.\n";
        assert_eq!(
            (stale_at(&document, &before), stale_at(&document, &after)),
            (None, Some(5))
        );
        let redrawn = drawn_into(&document, &after);
        assert!(redrawn.contains("s_say_end[/\"say #34;end#34;\"/]") && redrawn.ends_with("```\n\nMore.\n"));
    }
}
