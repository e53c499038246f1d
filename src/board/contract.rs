//! The tests that every [`Board`] must pass, and helpers for a board's own tests.
//!
//! To run the suite against a board, write a function that returns an empty board, and call [`board_contract!`] with
//! it in a test module. `local/mod.rs` has the shortest example. To add a case, write a function here and list its
//! name in the macro.

use std::thread;

use super::{Board, IssueEdit, Label, NewIssue, StatusOption};
use crate::workflow::model::issue::{Card, Closure, Issue, IssueNumber};

/// Defines a `#[test]` for each case of the contract, as in `board_contract!(empty_board())`.
///
/// Each test evaluates the expression once. It must give a pair: a value that is kept until the test ends, such as a
/// temporary folder or a fake server, and a `Box<dyn Board>`. The board must be empty, and its viewer must be a person
/// with write access. Attributes after a comma, such as `#[ignore]`, go on every test.
macro_rules! board_contract {
    ($empty_board:expr $(, #[$attribute:meta])*) => {
        $crate::board::contract::board_contract! { @each [$(#[$attribute])*] ($empty_board)
            a_new_board_is_empty
            an_issue_reads_back_as_created
            a_later_issue_has_a_higher_number
            a_missing_issue_is_none_and_cannot_be_written
            a_scan_lists_open_issues_with_cards_first
            every_move_has_a_later_stamp
            other_writes_leave_the_stamp_alone
            an_edit_changes_only_the_fields_that_it_sets
            each_issue_has_its_own_comments_in_order
            children_include_closed_issues
            closing_keeps_its_reason_and_can_be_repeated
            a_closed_issue_can_be_reopened
            adding_to_the_schema_changes_no_issue
            the_viewer_has_write_access
            simultaneous_writers_lose_nothing
            a_repository_elsewhere_has_no_pull_requests
        }
    };
    (@each $attributes:tt $empty_board:tt $($case:ident)+) => {
        $($crate::board::contract::board_contract! { @one $attributes $empty_board $case })+
    };
    (@one [$($attribute:tt)*] ($empty_board:expr) $case:ident) => {
        #[test]
        $($attribute)*
        fn $case() {
            let (_guard, board) = $empty_board;
            $crate::board::contract::add_test_schema(&*board);
            $crate::board::contract::$case(&*board);
        }
    };
}
pub(crate) use board_contract;

pub fn a_new_board_is_empty(board: &dyn Board) {
    assert_eq!(board.scan().unwrap(), []);
    assert_eq!(board.all_issues().unwrap(), []);
    assert_eq!(board.latest_number().unwrap(), IssueNumber(0));
    assert!(board.comments(&[]).unwrap().is_empty());
}

pub fn an_issue_reads_back_as_created(board: &dyn Board) {
    let new_issue = NewIssue {
        title: "Export: \"naïve\" CSV #1".into(),
        body: "---\ntitle: not front matter\n---\n\n## Why\n\n    code 🦀\n\n<!-- marker -->".into(),
        labels: vec!["kind/epic".into(), "project/not yet provided".into()],
        parent: None,
        status: Some("dev:design".into()),
    };
    let number = board.create(&new_issue).unwrap();

    let issue = read_issue(board, number);
    assert_eq!(issue.number, number);
    assert_eq!(issue.title, new_issue.title);
    assert_eq!(issue.body, new_issue.body);
    assert_eq!(sorted(issue.labels.clone()), new_issue.labels);
    assert_eq!(issue.author, board.viewer().unwrap());
    assert_eq!(issue.editor, None);
    assert_eq!(issue.parent, None);
    assert_eq!(issue.closed, None);
    assert_eq!(read_card(board, number).status, "dev:design");
    assert_eq!(board.scan().unwrap(), [issue]);
}

pub fn a_later_issue_has_a_higher_number(board: &dyn Board) {
    let first = create_issue(board, None);
    let second = create_issue(board, None);
    board.close(second, Closure::Completed).unwrap();

    assert!(first < second);
    assert_eq!(board.latest_number().unwrap(), second);
}

pub fn a_missing_issue_is_none_and_cannot_be_written(board: &dyn Board) {
    for missing in [IssueNumber(404), IssueNumber(u64::MAX)] {
        assert_eq!(board.issue(missing).unwrap(), None);

        let sub_issue = NewIssue {
            parent: Some(missing),
            ..titled("Orphan")
        };
        let errors = [
            board.comment(missing, "Hello").unwrap_err(),
            board.set_status(missing, "done").unwrap_err(),
            board.edit(missing, &title_edit("New")).unwrap_err(),
            board.close(missing, Closure::Completed).unwrap_err(),
            board.create(&sub_issue).unwrap_err(),
        ];
        for error in errors {
            assert!(!error.is_unavailable(), "{error}");
            assert!(error.to_string().contains(&missing.to_string()), "{error}");
        }
    }
    assert_eq!(board.all_issues().unwrap(), []);
}

pub fn a_scan_lists_open_issues_with_cards_first(board: &dyn Board) {
    let without_card = create_issue(board, None);
    let first = create_issue(board, Some("dev:review"));
    let closed = create_issue(board, Some("dev:design"));
    let second = create_issue(board, Some("dev:design"));
    board.close(closed, Closure::Completed).unwrap();

    assert_eq!(numbers(board.scan().unwrap()), [first, second, without_card]);
    assert_eq!(read_issue(board, without_card).card, None);

    let with_closed = sorted(numbers(board.all_issues().unwrap()));
    assert_eq!(with_closed, [without_card, first, closed, second]);
}

pub fn every_move_has_a_later_stamp(board: &dyn Board) {
    let number = create_issue(board, None);
    let mut previous = None;
    for status in ["dev:design", "dev:review", "dev:design", "dev:design"] {
        let stamp = board.set_status(number, status).unwrap();
        assert!(Some(stamp) > previous, "{stamp:?} follows {previous:?}");

        let expected = Card {
            status: status.into(),
            stamp,
        };
        assert_eq!(read_card(board, number), expected);
        previous = Some(stamp);
    }
}

pub fn other_writes_leave_the_stamp_alone(board: &dyn Board) {
    let number = create_issue(board, Some("dev:design"));
    let before = read_card(board, number);

    board.comment(number, "A remark").unwrap();
    let edit = IssueEdit {
        title: Some("New".into()),
        body: Some("New".into()),
        labels: Some(vec![]),
    };
    board.edit(number, &edit).unwrap();
    let other_issue = create_issue(board, Some("dev:design"));
    board.set_status(other_issue, "dev:review").unwrap();

    assert_eq!(read_card(board, number), before);
}

pub fn an_edit_changes_only_the_fields_that_it_sets(board: &dyn Board) {
    let new_issue = NewIssue {
        body: "Old".into(),
        labels: vec!["a".into()],
        ..titled("Old")
    };
    let number = board.create(&new_issue).unwrap();
    let fields_after = |edit: IssueEdit| {
        board.edit(number, &edit).unwrap();
        let issue = read_issue(board, number);
        format!("{} | {} | {}", issue.title, issue.body, sorted(issue.labels).join(" "))
    };

    assert_eq!(fields_after(labels_edit(&["b", "c"])), "Old | Old | b c");
    assert_eq!(read_issue(board, number).editor, None);

    let body_edit = IssueEdit {
        body: Some("Body".into()),
        ..IssueEdit::default()
    };
    assert_eq!(fields_after(body_edit), "Old | Body | b c");
    assert_eq!(read_issue(board, number).editor, Some(board.viewer().unwrap()));

    assert_eq!(fields_after(title_edit("Title")), "Title | Body | b c");
    assert_eq!(fields_after(labels_edit(&[])), "Title | Body | ");
}

pub fn each_issue_has_its_own_comments_in_order(board: &dyn Board) {
    let with_three = create_issue(board, None);
    let with_one = create_issue(board, None);
    let with_none = create_issue(board, None);
    let bodies = ["First", "> Quoted\n\n### A heading\n\n---\n\n<!-- marker -->", "First"];
    let ids = bodies.map(|body| board.comment(with_three, body).unwrap());
    board.comment(with_one, "Elsewhere").unwrap();

    let threads = board.comments(&[with_none, with_three, with_one]).unwrap();
    assert_eq!(threads[&with_none].len(), 0);
    assert_eq!(threads[&with_one].len(), 1);
    assert_eq!(threads[&with_three].len(), 3);

    assert!(ids[0] < ids[1] && ids[1] < ids[2]);
    let viewer = board.viewer().unwrap();
    for (index, comment) in threads[&with_three].iter().enumerate() {
        assert_eq!(comment.id, ids[index]);
        assert_eq!(comment.body, bodies[index]);
        assert_eq!(comment.author, viewer);
        assert!(!comment.is_edited_or_hidden);
    }
}

pub fn children_include_closed_issues(board: &dyn Board) {
    let epic = create_issue(board, Some("dev:design"));
    let story = NewIssue {
        parent: Some(epic),
        status: Some("dev:review".into()),
        ..titled("Story")
    };
    let first = board.create(&story).unwrap();
    let second = board.create(&story).unwrap();
    let _unrelated = create_issue(board, None);
    board.close(first, Closure::NotPlanned).unwrap();

    let children = board.children(epic).unwrap();
    assert_eq!(children, [read_issue(board, first), read_issue(board, second)]);
    assert_eq!(read_issue(board, second).parent, Some(epic));
    assert_eq!(board.children(second).unwrap(), []);
}

pub fn closing_keeps_its_reason_and_can_be_repeated(board: &dyn Board) {
    for closure in [Closure::Completed, Closure::NotPlanned] {
        let number = create_issue(board, Some("dev:design"));
        board.close(number, closure).unwrap();
        board.close(number, closure).unwrap();
        board.set_status(number, "dev:review").unwrap();
        assert_eq!(read_issue(board, number).closed, Some(closure));
    }
}

pub fn a_closed_issue_can_be_reopened(board: &dyn Board) {
    let number = board.create(&titled("Again")).unwrap();
    board.close(number, Closure::NotPlanned).unwrap();
    board.reopen(number).unwrap();
    assert_eq!(read_issue(board, number).closed, None);
}

pub fn adding_to_the_schema_changes_no_issue(board: &dyn Board) {
    let number = create_issue(board, Some("dev:review"));
    let before = read_issue(board, number);

    let labels = [label("kind/epic"), label("kind/story")];
    board.ensure_schema(&statuses(&["dev:plan", "done"]), &labels).unwrap();
    assert_eq!(read_issue(board, number), before);

    // The new status works, and so does an old status that the second call left out.
    for status in ["dev:plan", "dev:design"] {
        board.set_status(number, status).unwrap();
        assert_eq!(read_card(board, number).status, status);
    }
}

pub fn the_viewer_has_write_access(board: &dyn Board) {
    let viewer = board.viewer().unwrap();
    assert!(board.has_write_access(&viewer).unwrap());
}

pub fn simultaneous_writers_lose_nothing(board: &dyn Board) {
    let shared_issue = create_issue(board, None);
    let new_issue = NewIssue {
        labels: vec!["new to all".into()],
        ..titled("Racing")
    };
    let create_and_comment = || {
        let number = board.create(&new_issue).unwrap();
        let comment_id = board.comment(shared_issue, "Here").unwrap();
        (number, comment_id)
    };

    let mut created = vec![shared_issue];
    let mut posted = Vec::new();
    thread::scope(|scope| {
        let writers: Vec<_> = (0..3).map(|_| scope.spawn(create_and_comment)).collect();
        for writer in writers {
            let (number, comment_id) = writer.join().unwrap();
            created.push(number);
            posted.push(comment_id);
        }
    });

    assert_eq!(sorted(numbers(board.scan().unwrap())), sorted(created));
    let threads = board.comments(&[shared_issue]).unwrap();
    let comment_ids: Vec<_> = threads[&shared_issue].iter().map(|comment| comment.id).collect();
    assert_eq!(comment_ids, sorted(posted));
}

pub fn a_repository_elsewhere_has_no_pull_requests(board: &dyn Board) {
    assert!(board.pull_requests("https://elsewhere.test/acme/app.git").is_none());
    assert!(board.pull_requests("/srv/git/app.git").is_none());
}

/// Gives the board the statuses and the label that the cases use.
pub fn add_test_schema(board: &dyn Board) {
    let statuses = statuses(&["dev:design", "dev:review", "done"]);
    board.ensure_schema(&statuses, &[label("kind/epic")]).unwrap();
}

pub fn statuses(names: &[&str]) -> Vec<StatusOption> {
    let option = |name: &&str| StatusOption {
        name: name.to_string(),
        description: format!("In {name}"),
    };
    names.iter().map(option).collect()
}

pub fn label(name: &str) -> Label {
    Label {
        name: name.into(),
        color: "0e8a16".into(),
        description: format!("Is {name}"),
    }
}

/// Returns a new issue that has only a title.
pub fn titled(title: &str) -> NewIssue {
    NewIssue {
        title: title.into(),
        ..NewIssue::default()
    }
}

fn title_edit(title: &str) -> IssueEdit {
    IssueEdit {
        title: Some(title.into()),
        ..IssueEdit::default()
    }
}

pub fn labels_edit(labels: &[&str]) -> IssueEdit {
    IssueEdit {
        labels: Some(labels.iter().map(ToString::to_string).collect()),
        ..IssueEdit::default()
    }
}

pub fn create_issue(board: &dyn Board, status: Option<&str>) -> IssueNumber {
    let new_issue = NewIssue {
        status: status.map(Into::into),
        ..titled("Work")
    };
    board.create(&new_issue).unwrap()
}

pub fn read_issue(board: &dyn Board, number: IssueNumber) -> Issue {
    board.issue(number).unwrap().expect("the issue exists")
}

pub fn read_card(board: &dyn Board, number: IssueNumber) -> Card {
    read_issue(board, number).card.expect("the issue has a card")
}

pub fn numbers(issues: Vec<Issue>) -> Vec<IssueNumber> {
    issues.into_iter().map(|issue| issue.number).collect()
}

fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort();
    items
}
