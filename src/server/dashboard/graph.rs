//! Lays out an epic's stories from top to bottom, each below all that it depends on.

use crate::api::StoryNode;
use crate::util::text::one_line;

pub const WIDTH: usize = 224;
pub const HEIGHT: usize = 58;
const GAP: (usize, usize) = (20, 36);
const LONGEST_LABEL: usize = 27;

pub struct Graph<'a> {
    pub width: usize,
    pub height: usize,
    pub nodes: Vec<Node<'a>>,
    /// SVG paths.
    pub edges: Vec<String>,
}

pub struct Node<'a> {
    pub story: &'a StoryNode,
    pub x: usize,
    pub y: usize,
}

impl<'a> Graph<'a> {
    pub fn of(stories: &'a [StoryNode]) -> Option<Self> {
        let needs = |story: &StoryNode| -> Vec<_> {
            story
                .depends_on
                .iter()
                .filter_map(|id| stories.iter().position(|other| other.id == *id))
                .collect()
        };
        let (needs, mut depths): (Vec<_>, _) = (stories.iter().map(needs).collect(), vec![0; stories.len()]);
        // No chain is longer than this, and a cycle in a damaged record must end too.
        for _ in stories {
            depths = needs
                .iter()
                .map(|needs| needs.iter().map(|&need| depths[need] + 1).max().unwrap_or(0))
                .collect();
        }
        let among = |depths: &[usize], depth| depths.iter().filter(|other| **other == depth).count();
        let (step, widest) = (WIDTH + GAP.0, depths.iter().map(|depth| among(&depths, *depth)).max()?);
        let node = |(index, story)| {
            let depth = depths[index];
            let x = (widest - among(&depths, depth)) * step / 2 + among(&depths[..index], depth) * step;
            Node {
                story,
                x,
                y: depth * (HEIGHT + GAP.1),
            }
        };
        let nodes: Vec<_> = stories.iter().enumerate().map(node).collect();
        let edges = needs
            .iter()
            .zip(&nodes)
            .flat_map(|(needs, to)| needs.iter().map(|&need| edge(&nodes[need], to)));
        let height = nodes.iter().map(|node| node.y + HEIGHT).max()?;
        Some(Self {
            width: widest * step - GAP.0,
            height,
            edges: edges.collect(),
            nodes,
        })
    }
}

impl Node<'_> {
    pub fn label(&self) -> String {
        fitted(&self.story.title)
    }

    pub fn caption(&self) -> String {
        let StoryNode { id, issue, status, .. } = self.story;
        let number = issue.map(|number| format!(" · #{number}")).unwrap_or_default();
        fitted(&format!("{id}{number} · {}", status.as_deref().unwrap_or("planned")))
    }
}

fn edge(from: &Node, to: &Node) -> String {
    let ((x1, y1), (x2, y2)) = ((from.x + WIDTH / 2, from.y + HEIGHT), (to.x + WIDTH / 2, to.y));
    format!(
        "M{x1} {y1}C{x1} {middle} {x2} {middle} {x2} {y2}",
        middle = usize::midpoint(y1, y2)
    )
}

fn fitted(text: &str) -> String {
    let text = one_line(text);
    text.char_indices()
        .nth(LONGEST_LABEL)
        .map_or_else(|| text.clone(), |(end, _)| format!("{}…", text[..end].trim_end()))
}
