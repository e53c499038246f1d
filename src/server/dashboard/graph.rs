//! Lays out an epic's stories in rows, so that each story is below all the stories that it depends on.

use crate::api::StoryNode;
use crate::util::text::one_line;

// These sizes are in pixels.
pub const NODE_WIDTH: usize = 224;
pub const NODE_HEIGHT: usize = 58;
const COLUMN_GAP: usize = 20;
const ROW_GAP: usize = 36;
const COLUMN_STEP: usize = NODE_WIDTH + COLUMN_GAP;
const ROW_STEP: usize = NODE_HEIGHT + ROW_GAP;

/// The most characters that fit on one line of a node.
const MAX_LINE_LENGTH: usize = 27;

/// The geometry of the SVG picture.
pub struct Graph<'a> {
    pub width: usize,
    pub height: usize,
    pub nodes: Vec<Node<'a>>,
    /// An SVG path for each dependency.
    pub edges: Vec<String>,
}

/// A story's box, with the position of its top left corner.
pub struct Node<'a> {
    pub story: &'a StoryNode,
    pub x: usize,
    pub y: usize,
}

impl<'a> Graph<'a> {
    /// Returns `None` if there are no stories.
    pub fn of(stories: &'a [StoryNode]) -> Option<Self> {
        let dependencies: Vec<_> = stories.iter().map(|story| dependency_indices(story, stories)).collect();
        let rows = assign_rows(&dependencies);
        let longest_row = rows.iter().map(|&row| count_in_row(&rows, row)).max()?;

        let mut nodes = Vec::new();
        for (index, story) in stories.iter().enumerate() {
            let row = rows[index];
            let column = count_in_row(&rows[..index], row);
            // A shorter row is centred.
            let indent = (longest_row - count_in_row(&rows, row)) * COLUMN_STEP / 2;
            nodes.push(Node {
                story,
                x: indent + column * COLUMN_STEP,
                y: row * ROW_STEP,
            });
        }

        let mut edges = Vec::new();
        for (index, node) in nodes.iter().enumerate() {
            for &dependency in &dependencies[index] {
                edges.push(edge_path(&nodes[dependency], node));
            }
        }

        Some(Self {
            width: longest_row * COLUMN_STEP - COLUMN_GAP,
            height: nodes.iter().map(|node| node.y + NODE_HEIGHT).max()?,
            nodes,
            edges,
        })
    }
}

impl Node<'_> {
    /// Returns the node's first line.
    pub fn title(&self) -> String {
        fit_on_one_line(&self.story.title)
    }

    /// Returns the node's second line: the story's id, issue number and status.
    pub fn caption(&self) -> String {
        let id = &self.story.id;
        let status = self.story.status.as_deref().unwrap_or("planned");
        let caption = match self.story.issue {
            Some(number) => format!("{id} · #{number} · {status}"),
            None => format!("{id} · {status}"),
        };
        fit_on_one_line(&caption)
    }
}

/// Returns the positions in `stories` of the stories that `story` depends on. An unknown id is skipped.
fn dependency_indices(story: &StoryNode, stories: &[StoryNode]) -> Vec<usize> {
    story
        .depends_on
        .iter()
        .filter_map(|id| stories.iter().position(|other| other.id == *id))
        .collect()
}

/// Returns each story's row, which is the length of the longest chain of dependencies above the story.
fn assign_rows(dependencies: &[Vec<usize>]) -> Vec<usize> {
    let story_count = dependencies.len();
    let mut rows = vec![0; story_count];
    // Each round extends the chains by one story, and no chain has more stories than there are. A fixed number of
    // rounds also ends if a damaged record has a cycle.
    for _ in 0..story_count {
        let row_below = |above: &Vec<usize>| above.iter().map(|&index| rows[index] + 1).max().unwrap_or(0);
        rows = dependencies.iter().map(row_below).collect();
    }
    rows
}

fn count_in_row(rows: &[usize], row: usize) -> usize {
    rows.iter().filter(|&&other| other == row).count()
}

/// Returns a curve from the middle of the bottom of `from` to the middle of the top of `to`.
fn edge_path(from: &Node, to: &Node) -> String {
    let start_x = from.x + NODE_WIDTH / 2;
    let start_y = from.y + NODE_HEIGHT;
    let end_x = to.x + NODE_WIDTH / 2;
    let end_y = to.y;
    let middle_y = usize::midpoint(start_y, end_y);
    format!("M{start_x} {start_y}C{start_x} {middle_y} {end_x} {middle_y} {end_x} {end_y}")
}

fn fit_on_one_line(text: &str) -> String {
    let line = one_line(text);
    match line.char_indices().nth(MAX_LINE_LENGTH) {
        Some((end, _)) => format!("{}…", line[..end].trim_end()),
        None => line,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn story(id: &str, depends_on: &[&str]) -> StoryNode {
        StoryNode {
            id: id.to_owned(),
            title: String::new(),
            depends_on: depends_on.iter().map(|id| (*id).to_owned()).collect(),
            issue: None,
            status: None,
            is_closed: false,
        }
    }

    #[test]
    fn a_story_is_centred_below_its_dependencies() {
        let stories = [story("c", &["a", "b"]), story("a", &[]), story("b", &["unknown"])];
        let graph = Graph::of(&stories).unwrap();

        let positions: Vec<_> = graph.nodes.iter().map(|node| (node.x, node.y)).collect();
        assert_eq!(positions, [(122, 94), (0, 0), (244, 0)]);
        assert_eq!(
            graph.edges,
            ["M112 58C112 76 234 76 234 94", "M356 58C356 76 234 76 234 94"]
        );
        assert_eq!(graph.width, 468);
        assert_eq!(graph.height, 152);
    }

    #[test]
    fn a_cycle_of_dependencies_is_still_drawn() {
        let stories = [story("a", &["b"]), story("b", &["a"])];
        assert_eq!(Graph::of(&stories).unwrap().edges.len(), 2);
    }

    #[test]
    fn an_issue_without_stories_has_no_graph() {
        assert!(Graph::of(&[]).is_none());
    }
}
