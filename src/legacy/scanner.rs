//! Reads the rules out of a board scanner's prose: its dispatch tables or lists, and its auto-advance bullets.

use crate::util::text::{one_line, same_name};

/// Words that may stand around the statuses of a rule without making it a condition.
const FILLERS: &str = "a an and any has have if in is issue issues item items label labeled labelled or status with";
const CONDITIONS: [&str; 8] = ["if", "when", "unless", "only", "until", "once", "after", "provided"];
const EXCEPTIONS: [&str; 4] = ["skip", "only", "unless", "except"];

#[derive(Debug, Default, PartialEq)]
pub struct Rules {
    /// Most urgent first.
    pub routes: Vec<Route>,
    pub advances: Vec<Advance>,
    /// The line and text of each row or rule that says more than those can hold.
    pub unread: Vec<(usize, String)>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Route {
    pub status: String,
    pub event: String,
    pub line: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Advance {
    pub from: String,
    pub to: String,
    pub closes: bool,
    pub line: usize,
}

/// A heading, a table row, a list item or a paragraph, on one line.
struct Block {
    kind: Kind,
    text: String,
    line: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Heading(usize),
    Row,
    Item,
    Paragraph,
}

struct Reader<'a> {
    known: &'a [&'a str],
    rules: Rules,
    listed: Vec<(Route, &'a str)>,
    priority: Vec<String>,
}

/// `known` are the manifest's statuses. A word with a colon in it passes for one too.
pub fn parse(text: &str, known: &[&str]) -> Rules {
    let blocks = blocks(text);
    let under_the_heading = blocks.iter().any(is_dispatch).then(|| read(&blocks, known, true));
    under_the_heading
        .filter(|rules| !rules.routes.is_empty())
        .unwrap_or_else(|| read(&blocks, known, false))
}

fn is_dispatch(block: &Block) -> bool {
    matches!(block.kind, Kind::Heading(_)) && has_word(&block.text, "dispatch")
}

/// With `has_dispatch`, only the tables under that heading give routes.
fn read(blocks: &[Block], known: &[&str], has_dispatch: bool) -> Rules {
    let mut reader = Reader {
        known,
        rules: Rules::default(),
        listed: Vec::new(),
        priority: Vec::new(),
    };
    let (mut dispatch, mut advancing, mut columns) = (None, false, None);
    for block in blocks {
        let names_advancing = block.text.to_lowercase().replace(' ', "-").contains("auto-advance");
        match block.kind {
            Kind::Heading(level) => {
                dispatch = dispatch
                    .filter(|open| level > *open)
                    .or(is_dispatch(block).then_some(level));
                advancing = names_advancing;
            }
            Kind::Row => match columns {
                None => columns = Some(columns_of(&block.text)),
                Some(_) if block.text.chars().all(|c| "|-: ".contains(c)) => {}
                Some(Some(at)) if dispatch.is_some() || !has_dispatch => reader.row(block, at),
                Some(at) if at.is_some() || advancing || (dispatch.is_some() && spans(&block.text).any(is_event)) => {
                    reader.give_up(block);
                }
                Some(_) => {}
            },
            Kind::Item | Kind::Paragraph => {
                // In a list of steps, a step does what a heading does elsewhere.
                let is_step = block.text.starts_with(|c: char| c.is_ascii_digit()) && arrow_in(&block.text).is_none();
                let is_title =
                    is_step || block.text.trim_end_matches('*').ends_with(':') || block.text.starts_with("**");
                let opens =
                    names_advancing && is_title && (block.kind == Kind::Paragraph || arrow_in(&block.text).is_none());
                advancing = opens || (advancing && !(is_title && has_word(&block.text, "dispatch")));
                reader.sentence(block, advancing);
                if (advancing || dispatch.is_some()) && is_an_exception(block) {
                    reader.give_up(block);
                }
            }
        }
        columns = columns.filter(|_| block.kind == Kind::Row);
    }
    reader.finish()
}

impl<'a> Reader<'a> {
    fn row(&mut self, block: &Block, (status, event): (usize, usize)) {
        let cells = cells(&block.text);
        let cell = |at: usize| cells.get(at).copied().unwrap_or_default();
        let (statuses, is_plain) = self.statuses_in(cell(status));
        let opening = cell(status)
            .trim_start_matches(['`', '*'])
            .trim_start_matches("status/");
        let opens_it = statuses
            .first()
            .is_some_and(|first| opening.starts_with(first.as_str()));
        let events: Vec<_> = words(cell(event)).filter(|word| is_event(word)).collect();
        if let Some(event) = events.first().filter(|_| opens_it) {
            let route = |status| Route {
                status,
                event: (*event).to_owned(),
                line: block.line,
            };
            self.rules.routes.extend(statuses.into_iter().map(route));
        }
        if !(opens_it && is_plain && events.len() == 1) {
            self.give_up(block);
        }
    }

    fn sentence(&mut self, block: &'a Block, is_advancing: bool) {
        let Some((before, after)) = arrow_in(&block.text) else {
            if block.text.contains("` > `") {
                self.priority.extend(self.statuses_in(&block.text).0);
            } else if is_advancing && block.kind == Kind::Item && block.text.starts_with("- `") {
                self.give_up(block);
            }
            return;
        };
        let (statuses, is_plain) = self.statuses_in(before);
        let is_rule = block.kind == Kind::Item && is_plain && !statuses.is_empty();
        let told = sentences(after);
        let is_exception = |later: &String| words(later).next().is_some_and(|word| EXCEPTIONS.contains(&word));
        let is_conditional = has_any(&told[0], &CONDITIONS) || told[1..].iter().any(is_exception);
        let (target, event) = (
            self.statuses_in(after).0.into_iter().next(),
            spans(after).find(|span| is_event(span)),
        );
        let says_so = ["set status", "set the status", "auto-advance to"]
            .iter()
            .any(|words| told[0].contains(words));
        let moves = says_so || (is_advancing && event.is_none());
        match (target.filter(|_| moves), event) {
            (Some(to), _) if is_rule && !is_conditional => {
                let orders_it = |later: &String| {
                    words(later).find(|word| !["then", "also", "and"].contains(word)) == Some("close")
                        && !has_any(later, &CONDITIONS)
                };
                let is_denied = ["not close", "n't close", "never close"]
                    .iter()
                    .any(|no| told[0].contains(no));
                let closes = (has_word(&told[0], "close") && !is_denied) || told[1..].iter().any(orders_it);
                let advance = |from| Advance {
                    from,
                    to: to.clone(),
                    closes,
                    line: block.line,
                };
                self.rules.advances.extend(statuses.into_iter().map(advance));
                if told[1..]
                    .iter()
                    .any(|later| !orders_it(later) && (has_word(later, "close") || has_any(later, &CONDITIONS)))
                {
                    self.give_up(block);
                }
            }
            (None, Some(event)) if is_rule => {
                let route = |status| {
                    (
                        Route {
                            status,
                            event: event.to_owned(),
                            line: block.line,
                        },
                        block.text.as_str(),
                    )
                };
                self.listed.extend(statuses.into_iter().map(route));
            }
            (_, Some(_)) => self.give_up(block),
            _ if moves && block.kind == Kind::Item && !statuses.is_empty() => self.give_up(block),
            _ => {}
        }
    }

    /// And whether the text says nothing else.
    fn statuses_in(&self, text: &str) -> (Vec<String>, bool) {
        let is_known = |word: &str| self.known.iter().any(|name| same_name(name, word));
        let is_status = |word: &str| {
            let is_spelt_like_one = word.contains(':') && word.split(':').all(is_plain_word);
            is_known(word) || is_spelt_like_one
        };
        let bare = text.trim().trim_matches('*');
        if !text.contains('`') && is_status(bare) {
            return (vec![bare.to_owned()], true);
        }
        let (statuses, others): (Vec<_>, Vec<_>) = spans(text)
            .map(|span| span.trim_start_matches("status/"))
            .partition(|span| is_status(span));
        let is_filler = |word: &str| word.starts_with(|c: char| !c.is_alphabetic()) || has_word(FILLERS, word);
        (
            statuses.into_iter().map(str::to_owned).collect(),
            others.is_empty() && words(&without_spans(text)).all(is_filler),
        )
    }

    fn give_up(&mut self, block: &Block) {
        self.rules.unread.push((block.line, block.text.clone()));
    }

    fn finish(mut self) -> Rules {
        let place = |route: &Route| self.priority.iter().position(|name| same_name(name, &route.status));
        self.listed.sort_by_key(|(route, _)| place(route).unwrap_or(usize::MAX));
        let (rows, unread) = (self.rules.routes.clone(), &self.rules.unread);
        let is_plain = |row: &Route| unread.iter().all(|(line, _)| *line != row.line);
        self.rules
            .routes
            .retain(|row| is_plain(row) || !rows.iter().any(|it| it.status == row.status && is_plain(it)));
        let has_tables = !self.rules.routes.is_empty();
        for (route, text) in self.listed {
            if !has_tables {
                self.rules.routes.push(route);
            } else if self
                .rules
                .routes
                .iter()
                .all(|row| (&row.status, &row.event) != (&route.status, &route.event))
            {
                self.rules.unread.push((route.line, text.to_owned()));
            }
        }
        self.rules.unread.sort();
        self.rules.unread.dedup();
        self.rules
    }
}

/// Indentation means nothing here: these texts were written for a model, and many sit inside YAML.
fn blocks(text: &str) -> Vec<Block> {
    let (mut blocks, mut is_fenced, mut is_open) = (Vec::<Block>::new(), false, false);
    for (index, line) in text.lines().map(str::trim).enumerate() {
        let is_fence = line.starts_with("```") || line.starts_with("~~~");
        is_fenced ^= is_fence && line.matches("```").count() < 2;
        if is_fence || is_fenced || line.is_empty() {
            is_open = false;
            continue;
        }
        let (mark, _) = line.split_once(' ').unwrap_or_default();
        let is_number = mark
            .strip_suffix(['.', ')'])
            .is_some_and(|digits| digits.parse::<u32>().is_ok());
        let kind = match mark {
            _ if line.starts_with('|') => Kind::Row,
            _ if !mark.is_empty() && mark.chars().all(|c| c == '#') => Kind::Heading(mark.len()),
            _ if is_number || ["-", "*", "+"].contains(&mark) => Kind::Item,
            _ => Kind::Paragraph,
        };
        let starts_anew = line.starts_with("**") || line.to_lowercase().starts_with("priority");
        match blocks
            .last_mut()
            .filter(|_| is_open && kind == Kind::Paragraph && !starts_anew)
        {
            Some(open) => open.text = format!("{} {line}", open.text),
            None => blocks.push(Block {
                kind,
                text: one_line(line),
                line: index + 1,
            }),
        }
        is_open = matches!(kind, Kind::Item | Kind::Paragraph);
    }
    blocks
}

/// An item that holds back some issues. `bm` too leaves those in `error` alone.
fn is_an_exception(block: &Block) -> bool {
    let (text, names_something) = (
        without_spans(&block.text),
        spans(&block.text).any(|span| !span.contains("error")),
    );
    block.kind == Kind::Item && arrow_in(&block.text).is_none() && names_something && has_any(&text, &EXCEPTIONS)
}

/// In lower case and without what is in code. There is always a first.
fn sentences(text: &str) -> Vec<String> {
    without_spans(text)
        .to_lowercase()
        .split(". ")
        .map(str::to_owned)
        .collect()
}

fn has_any(text: &str, wanted: &[&str]) -> bool {
    wanted.iter().any(|word| has_word(text, word))
}

fn cells(row: &str) -> Vec<&str> {
    row.trim().trim_matches('|').split('|').map(str::trim).collect()
}

/// Those of the status and of the event.
fn columns_of(header: &str) -> Option<(usize, usize)> {
    let find = |word| cells(header).iter().position(|cell| has_word(cell, word));
    find("status").zip(find("event").or_else(|| find("publish")).or_else(|| find("emit")))
}

/// The text on each side of the first arrow that is not in code.
fn arrow_in(text: &str) -> Option<(&str, &str)> {
    let arrows = text.match_indices('→').chain(text.match_indices("->"));
    let (at, arrow) = arrows
        .filter(|(at, _)| text[..*at].matches('`').count().is_multiple_of(2))
        .min()?;
    Some((&text[..at], &text[at + arrow.len()..]))
}

fn spans(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2).map(str::trim)
}

fn without_spans(text: &str) -> String {
    text.split('`').step_by(2).collect::<Vec<_>>().join(" ")
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    let parts = text.split(|c: char| !(c.is_alphanumeric() || "._-".contains(c)));
    parts
        .map(|word| word.trim_matches(['.', '_']))
        .filter(|word| !word.is_empty())
}

fn has_word(text: &str, word: &str) -> bool {
    words(text).any(|it| same_name(it, word))
}

fn is_plain_word(word: &str) -> bool {
    word.starts_with(char::is_alphabetic) && word.chars().all(|c| c.is_alphanumeric() || "_-".contains(c))
}

fn is_event(word: &str) -> bool {
    let is_file = [".txt", ".md", ".yml", ".sh", ".json", ".jsonl"]
        .iter()
        .any(|ending| word.ends_with(ending));
    word.contains('.') && word.split('.').all(is_plain_word) && !is_file
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn routes(rules: &Rules) -> Vec<String> {
        rules
            .routes
            .iter()
            .map(|route| format!("{} {}", route.status, route.event))
            .collect()
    }

    fn unread(rules: &Rules) -> Vec<usize> {
        rules.unread.iter().map(|(line, _)| *line).collect()
    }

    #[test]
    fn tables_under_the_dispatch_heading_give_routes_in_their_order() {
        let text = "### 4. Reviews\n| Status | Event |\n|-|-|\n| `a:one` | `pr.noted` |\n\n### 5. Dispatch\n**Epics**\n\n\
            | # | Status / Condition | Event |\n|:-|---|---|\n| 1 | `b:two` | `b.go` |\n| 2 | Forgotten pull requests | `pr.sort` |\n\
            #### Stories\n| Event | Status |\n|-|-|\n| a.go | a:one |\n| `c.go` | `c:x`, `c:y` (if green) |\n\
            ```\n| `z:z` | `z.z` |\n```\n### 6. Logs\n| File | Use |\n|-|-|\n| `poll-log.txt` | scans |\n";
        let rules = parse(text, &[]);
        assert_eq!(routes(&rules), ["b:two b.go", "a:one a.go", "c:x c.go", "c:y c.go"]);
        assert_eq!(unread(&rules), [4, 12, 17]);
    }

    #[test]
    fn a_list_is_put_in_the_order_of_its_priority_line() {
        let text = "3. Dispatch:\n   - `a:1x`, `a:one` or\n     `b:two` → publish `a.go`\n   - Issues in `c:three` -> publish `c.go`\n\
            - Nothing to do → publish `LOOP_COMPLETE`\n   - `d:four` with a red build → publish `d.fix`\n\
            Priority: `c:three` > `b:two` >\n   `a:one`\n";
        let rules = parse(text, &["a:1x"]);
        assert_eq!(
            routes(&rules),
            ["c:three c.go", "b:two a.go", "a:one a.go", "a:1x a.go"]
        );
        assert_eq!(unread(&rules), [6]);
    }

    #[test]
    fn an_auto_advance_may_wrap_and_close_but_not_depend_on_anything() {
        let text = "## Auto-advance\n- `a:one` → set status to `b:two`, comment, and do not close it\n\
            - `b:two` -> set status to `done`, write to `poll-log.txt`,\n  then close the issue\n\
            - `c:three` → set status to `done` if its pull request has merged\n- `d:four` is closed at once\n\
            The comment is `Auto-advance: <from> → <to>`.\n";
        let rules = parse(text, &["done"]);
        let advances: Vec<_> = rules
            .advances
            .iter()
            .map(|it| (it.from.as_str(), it.to.as_str(), it.closes))
            .collect();
        assert_eq!(advances, [("a:one", "b:two", false), ("b:two", "done", true)]);
        assert_eq!(unread(&rules), [5, 6]);
    }

    #[test]
    fn only_the_first_sentence_of_an_auto_advance_counts_unless_a_later_one_gives_an_order() {
        let read = |tail: &str| {
            let rules = parse(
                &format!("## Auto-advance\n- `a:one` → set status to `b:two`{tail}\n"),
                &[],
            );
            (rules.advances.first().map(|it| it.closes), rules.unread.len())
        };
        assert_eq!(read(". The sentinel will close it."), (Some(false), 1));
        assert_eq!(read(". Then close the issue."), (Some(true), 0));
        assert_eq!(read(". If that fails, log it."), (Some(false), 1));
        assert_eq!([read(" once CI is green"), read(". Skip drafts.")], [(None, 1); 2]);
    }

    #[test]
    fn a_mention_of_auto_advance_makes_no_rule_and_an_exception_is_reported() {
        let text = "## Dispatch\nGates never auto-advance.\n\n- `a:gate` → `b:next` is for a person to say\n\
            - Skip issues labelled `hold`\n- Skip `status/error`\n\n## Tables\n| Status | Event |\n|-|-|\n\
            | `c:x` (if red) | `c.fix` |\n| `c:x` | `c.go` |\n";
        let rules = parse(text, &[]);
        assert_eq!(
            (rules.advances.len(), routes(&rules), unread(&rules)),
            (0, vec!["c:x c.go".to_owned()], vec![5, 11])
        );
    }

    proptest! {
        #[test]
        fn any_text_has_rules_only_on_its_own_lines(text in "([-|#`→>*é 1.\n]|a:b|c.d|Dispatch|Status|Event|->){0,60}") {
            let rules = parse(&text, &[]);
            prop_assert!(rules.routes.iter().all(|route| route.line <= text.lines().count()));
        }
    }
}
