//! Turns the blocks of a board scanner into rules, and notes each block that says more than a rule can hold.

use super::blocks::{Block, BlockKind};
use super::words::{
    code_spans, contains_any, has_any_word, has_arrow, has_word, looks_like_event, looks_like_status, split_at_arrow,
    without_code_spans, words,
};
use super::{Advance, Route, Rules, UnsupportedRule};
use crate::util::text::same_name;

/// Words that may stand around the statuses of a rule without making it a condition.
const FILLERS: &str = "a an and any has have if in is issue issues item items label labeled labelled or status with";
const CONDITIONS: [&str; 8] = ["if", "when", "unless", "only", "until", "once", "after", "provided"];
const EXCEPTIONS: [&str; 4] = ["skip", "only", "unless", "except"];

/// Which tables give routes.
#[derive(Clone, Copy, PartialEq)]
pub enum RouteTables {
    UnderDispatchHeading,
    All,
}

pub fn read(blocks: &[Block], known_statuses: &[&str], route_tables: RouteTables) -> Rules {
    let mut reader = Reader {
        known_statuses,
        route_tables,
        dispatch_level: None,
        is_in_auto_advance: false,
        table: None,
        rules: Rules::default(),
        listed_routes: Vec::new(),
        priority_order: Vec::new(),
    };
    for block in blocks {
        match block.kind {
            BlockKind::Heading { level } => reader.read_heading(block, level),
            BlockKind::Row => reader.read_row(block),
            BlockKind::Item | BlockKind::Paragraph => reader.read_prose(block),
        }
        if block.kind != BlockKind::Row {
            reader.table = None;
        }
    }
    reader.finish()
}

pub fn is_dispatch_heading(block: &Block) -> bool {
    matches!(block.kind, BlockKind::Heading { .. }) && has_word(&block.text, "dispatch")
}

struct Reader<'a> {
    known_statuses: &'a [&'a str],
    route_tables: RouteTables,
    /// The level of the dispatch heading that the current block is under.
    dispatch_level: Option<usize>,
    is_in_auto_advance: bool,
    /// The table whose rows are being read.
    table: Option<Table>,
    rules: Rules,
    /// The routes from list items, each with its item's text. They count only if no table gives a route.
    listed_routes: Vec<(Route, &'a str)>,
    /// The statuses of a line such as "Priority: `a` > `b`".
    priority_order: Vec<String>,
}

#[derive(Clone, Copy)]
enum Table {
    Routes { status_column: usize, event_column: usize },
    Other,
}

/// The statuses that a piece of text names.
struct NamedStatuses {
    names: Vec<String>,
    /// Whether the text says nothing else, such as a condition.
    is_whole_text: bool,
}

/// The sentences after a rule's arrow, in lower case and without their code spans.
struct Instruction {
    first_sentence: String,
    later_sentences: Vec<String>,
}

impl<'a> Reader<'a> {
    fn read_heading(&mut self, block: &Block, level: usize) {
        let is_under_dispatch = self.dispatch_level.is_some_and(|dispatch_level| level > dispatch_level);
        if !is_under_dispatch {
            self.dispatch_level = if is_dispatch_heading(block) { Some(level) } else { None };
        }
        self.is_in_auto_advance = mentions_auto_advance(block);
    }

    fn read_row(&mut self, block: &Block) {
        let Some(table) = self.table else {
            self.table = Some(Table::from_header(&block.text));
            return;
        };
        let is_separator = block.text.chars().all(|c| "|-: ".contains(c));
        if is_separator {
            return;
        }

        let is_under_dispatch = self.dispatch_level.is_some();
        match table {
            Table::Routes {
                status_column,
                event_column,
            } => {
                if is_under_dispatch || self.route_tables == RouteTables::All {
                    self.read_route_row(block, status_column, event_column);
                } else {
                    self.mark_unsupported(block);
                }
            }
            Table::Other => {
                let names_event = code_spans(&block.text).any(looks_like_event);
                if self.is_in_auto_advance || (is_under_dispatch && names_event) {
                    self.mark_unsupported(block);
                }
            }
        }
    }

    fn read_route_row(&mut self, block: &Block, status_column: usize, event_column: usize) {
        let cells = cells(&block.text);
        let status_cell = cells.get(status_column).copied().unwrap_or_default();
        let event_cell = cells.get(event_column).copied().unwrap_or_default();

        let statuses = self.statuses_in(status_cell);
        let events: Vec<_> = words(event_cell).filter(|word| looks_like_event(word)).collect();
        let cell_start = status_cell.trim_start_matches(['`', '*']).trim_start_matches("status/");
        let starts_with_status = statuses
            .names
            .first()
            .is_some_and(|first| cell_start.starts_with(first.as_str()));

        if starts_with_status && let Some(event) = events.first() {
            for status in statuses.names {
                self.rules.routes.push(Route {
                    status,
                    event: (*event).to_owned(),
                    line: block.line,
                });
            }
        }
        if !starts_with_status || !statuses.is_whole_text || events.len() != 1 {
            self.mark_unsupported(block);
        }
    }

    /// Reads a list item or a paragraph.
    fn read_prose(&mut self, block: &'a Block) {
        self.follow_title(block);

        if let Some((before, after)) = split_at_arrow(&block.text) {
            self.read_arrow_rule(block, before, after);
        } else if block.text.contains("` > `") {
            self.priority_order.extend(self.statuses_in(&block.text).names);
        } else if self.is_in_auto_advance && block.kind == BlockKind::Item && block.text.starts_with("- `") {
            self.mark_unsupported(block);
        }

        let is_among_rules = self.is_in_auto_advance || self.dispatch_level.is_some();
        if is_among_rules && is_exception(block) {
            self.mark_unsupported(block);
        }
    }

    /// Enters or leaves the auto-advance section if the block serves as a heading, as a numbered step does.
    fn follow_title(&mut self, block: &Block) {
        let text = &block.text;
        let is_numbered_step = text.starts_with(|c: char| c.is_ascii_digit()) && !has_arrow(text);
        let is_title = is_numbered_step || text.trim_end_matches('*').ends_with(':') || text.starts_with("**");
        if !is_title {
            return;
        }

        let may_be_rule = block.kind != BlockKind::Paragraph && has_arrow(text);
        if mentions_auto_advance(block) && !may_be_rule {
            self.is_in_auto_advance = true;
        } else if has_word(text, "dispatch") {
            self.is_in_auto_advance = false;
        }
    }

    /// Reads "statuses → set status to ..." as an auto-advance, and "statuses → publish ..." as a route.
    fn read_arrow_rule(&mut self, block: &'a Block, before_arrow: &str, after_arrow: &str) {
        let sources = self.statuses_in(before_arrow);
        let is_item_about_statuses = block.kind == BlockKind::Item && !sources.names.is_empty();
        let is_rule = is_item_about_statuses && sources.is_whole_text;

        let instruction = Instruction::parse(after_arrow);
        let event = code_spans(after_arrow).find(|span| looks_like_event(span));
        let moves_issue = instruction.sets_status() || (self.is_in_auto_advance && event.is_none());
        let target = if moves_issue {
            self.statuses_in(after_arrow).names.into_iter().next()
        } else {
            None
        };

        match (target, event) {
            (Some(to), _) if is_rule && !instruction.is_conditional() => {
                let closes = instruction.closes_issue();
                for from in sources.names {
                    self.rules.advances.push(Advance {
                        from,
                        to: to.clone(),
                        closes,
                        line: block.line,
                    });
                }
                if instruction.has_unsupported_sentence() {
                    self.mark_unsupported(block);
                }
            }
            (None, Some(event)) if is_rule => {
                for status in sources.names {
                    let route = Route {
                        status,
                        event: event.to_owned(),
                        line: block.line,
                    };
                    self.listed_routes.push((route, &block.text));
                }
            }
            (_, Some(_)) => self.mark_unsupported(block),
            _ if moves_issue && is_item_about_statuses => self.mark_unsupported(block),
            _ => {}
        }
    }

    fn statuses_in(&self, text: &str) -> NamedStatuses {
        let bare_text = text.trim().trim_matches('*');
        if !text.contains('`') && self.is_status(bare_text) {
            return NamedStatuses {
                names: vec![bare_text.to_owned()],
                is_whole_text: true,
            };
        }

        let mut names = Vec::new();
        let mut is_whole_text = words(&without_code_spans(text)).all(is_filler);
        for span in code_spans(text) {
            let name = span.trim_start_matches("status/");
            if self.is_status(name) {
                names.push(name.to_owned());
            } else {
                is_whole_text = false;
            }
        }
        NamedStatuses { names, is_whole_text }
    }

    fn is_status(&self, word: &str) -> bool {
        self.known_statuses.iter().any(|name| same_name(name, word)) || looks_like_status(word)
    }

    fn mark_unsupported(&mut self, block: &Block) {
        self.rules.unsupported.push(UnsupportedRule {
            line: block.line,
            text: block.text.clone(),
        });
    }

    fn finish(mut self) -> Rules {
        self.prefer_supported_rows();
        self.add_listed_routes();

        self.rules.unsupported.sort();
        self.rules.unsupported.dedup();
        self.rules
    }

    /// Drops the route of a row that was only partly understood, if a fully understood row has the same status.
    fn prefer_supported_rows(&mut self) {
        let unsupported = &self.rules.unsupported;
        let is_supported = |route: &Route| unsupported.iter().all(|rule| rule.line != route.line);

        let supported_routes = self.rules.routes.iter().filter(|route| is_supported(route));
        let supported_statuses: Vec<_> = supported_routes.map(|route| route.status.clone()).collect();
        self.rules
            .routes
            .retain(|route| is_supported(route) || !supported_statuses.contains(&route.status));
    }

    /// Adds the routes from list items, in order of priority. If tables gave routes, it only notes those that differ.
    fn add_listed_routes(&mut self) {
        let mut listed_routes = std::mem::take(&mut self.listed_routes);
        listed_routes.sort_by_key(|(route, _)| {
            let rank = self
                .priority_order
                .iter()
                .position(|name| same_name(name, &route.status));
            rank.unwrap_or(usize::MAX)
        });

        if self.rules.routes.is_empty() {
            self.rules.routes = listed_routes.into_iter().map(|(route, _)| route).collect();
            return;
        }
        for (route, text) in listed_routes {
            let is_same_route = |row: &Route| row.status == route.status && row.event == route.event;
            if !self.rules.routes.iter().any(is_same_route) {
                self.rules.unsupported.push(UnsupportedRule {
                    line: route.line,
                    text: text.to_owned(),
                });
            }
        }
    }
}

impl Table {
    fn from_header(header: &str) -> Self {
        let column = |word| cells(header).iter().position(|cell| has_word(cell, word));
        let event_column = ["event", "publish", "emit"].into_iter().find_map(column);
        match (column("status"), event_column) {
            (Some(status_column), Some(event_column)) => Self::Routes {
                status_column,
                event_column,
            },
            _ => Self::Other,
        }
    }
}

impl Instruction {
    fn parse(text: &str) -> Self {
        let text = without_code_spans(text).to_lowercase();
        let mut sentences = text.split(". ").map(str::to_owned);
        Self {
            first_sentence: sentences.next().unwrap_or_default(),
            later_sentences: sentences.collect(),
        }
    }

    fn sets_status(&self) -> bool {
        contains_any(
            &self.first_sentence,
            &["set status", "set the status", "auto-advance to"],
        )
    }

    fn is_conditional(&self) -> bool {
        let starts_with_exception =
            |sentence: &String| words(sentence).next().is_some_and(|word| EXCEPTIONS.contains(&word));
        has_any_word(&self.first_sentence, &CONDITIONS) || self.later_sentences.iter().any(starts_with_exception)
    }

    fn closes_issue(&self) -> bool {
        let is_negated = contains_any(&self.first_sentence, &["not close", "n't close", "never close"]);
        let first_sentence_closes = has_word(&self.first_sentence, "close") && !is_negated;
        first_sentence_closes || self.later_sentences.iter().any(|sentence| is_order_to_close(sentence))
    }

    /// Returns whether a later sentence has a condition, or speaks of closing without ordering it.
    fn has_unsupported_sentence(&self) -> bool {
        self.later_sentences.iter().any(|sentence| {
            let matters = has_word(sentence, "close") || has_any_word(sentence, &CONDITIONS);
            matters && !is_order_to_close(sentence)
        })
    }
}

fn is_order_to_close(sentence: &str) -> bool {
    let verb = words(sentence).find(|word| !["then", "also", "and"].contains(word));
    verb == Some("close") && !has_any_word(sentence, &CONDITIONS)
}

/// Returns whether the block is an item that holds back some issues.
///
/// An item that names only `error` does not count, because `bm` also leaves issues in that status alone.
fn is_exception(block: &Block) -> bool {
    if block.kind != BlockKind::Item || has_arrow(&block.text) {
        return false;
    }
    let names_more_than_error = code_spans(&block.text).any(|span| !span.contains("error"));
    names_more_than_error && has_any_word(&without_code_spans(&block.text), &EXCEPTIONS)
}

fn mentions_auto_advance(block: &Block) -> bool {
    block.text.to_lowercase().replace(' ', "-").contains("auto-advance")
}

fn is_filler(word: &str) -> bool {
    word.starts_with(|c: char| !c.is_alphabetic()) || has_word(FILLERS, word)
}

fn cells(row: &str) -> Vec<&str> {
    row.trim().trim_matches('|').split('|').map(str::trim).collect()
}
