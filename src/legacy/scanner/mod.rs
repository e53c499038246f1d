//! Reads the rules out of a board scanner's prose: its dispatch tables or lists, and its auto-advance bullets.
//!
//! In BotMinter, the board scanner is a hat or a skill that tells a model which event to publish for each status.

mod blocks;
mod reader;
pub mod source;
mod words;

use crate::team::Hat;
use reader::RouteTables;

pub const SCANNER_SKILL: &str = "board-scanner";

#[derive(Debug, Default, PartialEq)]
pub struct Rules {
    /// The most urgent route comes first.
    pub routes: Vec<Route>,
    pub advances: Vec<Advance>,
    pub unsupported: Vec<UnsupportedRule>,
}

/// A rule that an issue in `status` goes to the hat that `event` triggers.
#[derive(Debug, Clone, PartialEq)]
pub struct Route {
    pub status: String,
    pub event: String,
    pub line: usize,
}

/// A rule that an issue moves to another status without a hat.
#[derive(Debug, Clone, PartialEq)]
pub struct Advance {
    pub from: String,
    pub to: String,
    pub closes: bool,
    pub line: usize,
}

/// A row or an item that says more than a route or an advance can hold.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct UnsupportedRule {
    pub line: usize,
    pub text: String,
}

/// Returns the rules in a scanner's text. A word with a colon counts as a status even if it is not in `known_statuses`.
pub fn parse(text: &str, known_statuses: &[&str]) -> Rules {
    let blocks = blocks::split(text);
    if blocks.iter().any(reader::is_dispatch_heading) {
        let rules = reader::read(&blocks, known_statuses, RouteTables::UnderDispatchHeading);
        if !rules.routes.is_empty() {
            return rules;
        }
    }
    reader::read(&blocks, known_statuses, RouteTables::All)
}

/// Returns whether the hat is a board scanner. `bm` scans the board itself, and never runs such a hat.
pub fn is_scanner(hat: &Hat) -> bool {
    hat.triggers
        .iter()
        .any(|trigger| trigger == "board.scan" || trigger == "board.rescan")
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

    fn unsupported_lines(rules: &Rules) -> Vec<usize> {
        rules.unsupported.iter().map(|rule| rule.line).collect()
    }

    #[test]
    fn tables_under_the_dispatch_heading_give_routes_in_their_order() {
        let text = "### 4. Reviews\n| Status | Event |\n|-|-|\n| `a:one` | `pr.noted` |\n\n### 5. Dispatch\n**Epics**\n\n\
            | # | Status / Condition | Event |\n|:-|---|---|\n| 1 | `b:two` | `b.go` |\n| 2 | Forgotten pull requests | `pr.sort` |\n\
            #### Stories\n| Event | Status |\n|-|-|\n| a.go | a:one |\n| `c.go` | `c:x`, `c:y` (if green) |\n\
            ```\n| `z:z` | `z.z` |\n```\n### 6. Logs\n| File | Use |\n|-|-|\n| `poll-log.txt` | scans |\n";
        let rules = parse(text, &[]);
        assert_eq!(routes(&rules), ["b:two b.go", "a:one a.go", "c:x c.go", "c:y c.go"]);
        assert_eq!(unsupported_lines(&rules), [4, 12, 17]);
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
        assert_eq!(unsupported_lines(&rules), [6]);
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
            .map(|advance| (advance.from.as_str(), advance.to.as_str(), advance.closes))
            .collect();
        assert_eq!(advances, [("a:one", "b:two", false), ("b:two", "done", true)]);
        assert_eq!(unsupported_lines(&rules), [5, 6]);
    }

    #[test]
    fn only_the_first_sentence_of_an_auto_advance_counts_unless_a_later_one_gives_an_order() {
        let read = |tail: &str| {
            let rules = parse(
                &format!("## Auto-advance\n- `a:one` → set status to `b:two`{tail}\n"),
                &[],
            );
            (
                rules.advances.first().map(|advance| advance.closes),
                rules.unsupported.len(),
            )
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
            (rules.advances.len(), routes(&rules), unsupported_lines(&rules)),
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
