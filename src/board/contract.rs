//! What every [`Board`] promises. [`board_contract!`] makes a test of each case for one kind of board.

use std::thread;

use super::{Board, Edit, Label, NewIssue, StatusOption};
use crate::workflow::model::issue::{Card, Closure, Issue, IssueNumber};

/// `board_contract!(fresh())`, where each evaluation gives `(guard, Box<dyn Board>)` for an empty board that its
/// viewer may write to. Attributes after a comma, such as `#[ignore]`, go on every test.
macro_rules! board_contract {
    ($fresh:expr $(, #[$attribute:meta])*) => {
        $crate::board::contract::board_contract! { @each [$(#[$attribute])*] ($fresh)
            a_new_board_is_empty
            an_issue_reads_back_as_created
            numbers_grow
            a_missing_issue_is_none_and_cannot_be_written
            scan_lists_cards_first_and_leaves_out_closed_issues
            every_move_has_a_later_stamp
            other_writes_leave_the_stamp_alone
            an_edit_changes_only_what_it_names
            threads_are_whole_ordered_and_apart
            children_include_closed_ones
            closing_keeps_its_reason_and_can_be_repeated
            a_closed_issue_can_be_reopened
            providing_more_disturbs_nothing
            the_viewer_may_write
            simultaneous_writers_lose_nothing
            a_foreign_url_has_no_pull_requests
        }
    };
    (@each $attributes:tt $fresh:tt $($case:ident)+) => {
        $($crate::board::contract::board_contract! { @one $attributes $fresh $case })+
    };
    (@one [$($attribute:tt)*] ($fresh:expr) $case:ident) => {
        #[test]
        $($attribute)*
        fn $case() {
            let (_guard, board) = $fresh;
            $crate::board::contract::prepare(&*board);
            $crate::board::contract::$case(&*board);
        }
    };
}
pub(crate) use board_contract;

pub fn prepare(board: &dyn Board) {
    board
        .ensure_schema(&statuses(&["dev:design", "dev:review", "done"]), &[label("kind/epic")])
        .unwrap();
}

pub fn a_new_board_is_empty(board: &dyn Board) {
    assert_eq!(board.scan().unwrap(), []);
    assert_eq!(board.all().unwrap(), []);
    assert_eq!(board.latest_number().unwrap(), IssueNumber(0));
    assert!(board.comments(&[]).unwrap().is_empty());
}

pub fn an_issue_reads_back_as_created(board: &dyn Board) {
    let new = NewIssue {
        title: "Export: \"naïve\" CSV #1".into(),
        body: "---\ntitle: not front matter\n---\n\n## Why\n\n    code 🦀\n\n<!-- marker -->".into(),
        labels: vec!["kind/epic".into(), "project/not yet provided".into()],
        parent: None,
        status: Some("dev:design".into()),
    };
    let number = board.create(&new).unwrap();

    let issue = read(board, number);
    assert_eq!(
        (issue.number, &issue.title, &issue.body),
        (number, &new.title, &new.body)
    );
    assert_eq!(sorted(issue.labels.clone()), new.labels);
    assert_eq!(issue.author, board.viewer().unwrap());
    assert_eq!((&issue.editor, issue.parent, issue.closed), (&None, None, None));
    assert_eq!(card(board, number).status, "dev:design");
    assert_eq!(board.scan().unwrap(), [issue]);
}

pub fn numbers_grow(board: &dyn Board) {
    let (first, second) = (open(board, None), open(board, None));
    board.close(second, Closure::Completed).unwrap();
    assert!(first < second);
    assert_eq!(board.latest_number().unwrap(), second);
}

pub fn a_missing_issue_is_none_and_cannot_be_written(board: &dyn Board) {
    for missing in [IssueNumber(404), IssueNumber(u64::MAX)] {
        assert_eq!(board.issue(missing).unwrap(), None);
        let orphan = NewIssue {
            title: "Orphan".into(),
            parent: Some(missing),
            ..NewIssue::default()
        };
        for error in [
            board.comment(missing, "Hello").unwrap_err(),
            board.set_status(missing, "done").unwrap_err(),
            board
                .edit(
                    missing,
                    &Edit {
                        title: Some("New".into()),
                        ..Edit::default()
                    },
                )
                .unwrap_err(),
            board.close(missing, Closure::Completed).unwrap_err(),
            board.create(&orphan).unwrap_err(),
        ] {
            assert!(
                !error.is_unavailable() && error.to_string().contains(&missing.to_string()),
                "{error}"
            );
        }
    }
    assert_eq!(board.all().unwrap(), []);
}

pub fn scan_lists_cards_first_and_leaves_out_closed_issues(board: &dyn Board) {
    let loose = open(board, None);
    let [first, closed, second] = ["dev:review", "dev:design", "dev:design"].map(|status| open(board, Some(status)));
    board.close(closed, Closure::Completed).unwrap();

    assert_eq!(numbers(board.scan().unwrap()), [first, second, loose]);
    assert_eq!(read(board, loose).card, None);
    assert_eq!(sorted(numbers(board.all().unwrap())), [loose, first, closed, second]);
}

pub fn every_move_has_a_later_stamp(board: &dyn Board) {
    let number = open(board, None);
    let mut before = None;
    for status in ["dev:design", "dev:review", "dev:design", "dev:design"] {
        let stamp = board.set_status(number, status).unwrap();
        assert!(Some(stamp) > before, "{stamp:?} follows {before:?}");
        assert_eq!(
            card(board, number),
            Card {
                status: status.into(),
                stamp
            }
        );
        before = Some(stamp);
    }
}

pub fn other_writes_leave_the_stamp_alone(board: &dyn Board) {
    let number = open(board, Some("dev:design"));
    let before = card(board, number);
    board.comment(number, "A remark").unwrap();
    board
        .edit(
            number,
            &Edit {
                title: Some("New".into()),
                body: Some("New".into()),
                labels: Some(vec![]),
            },
        )
        .unwrap();
    board.set_status(open(board, Some("dev:design")), "dev:review").unwrap();
    assert_eq!(card(board, number), before);
}

pub fn an_edit_changes_only_what_it_names(board: &dyn Board) {
    let new = NewIssue {
        title: "Old".into(),
        body: "Old".into(),
        labels: vec!["a".into()],
        ..NewIssue::default()
    };
    let number = board.create(&new).unwrap();
    let after = |edit: Edit| {
        board.edit(number, &edit).unwrap();
        let issue = read(board, number);
        format!("{} | {} | {}", issue.title, issue.body, sorted(issue.labels).join(" "))
    };

    assert_eq!(
        after(Edit {
            labels: Some(vec!["b".into(), "c".into()]),
            ..Edit::default()
        }),
        "Old | Old | b c"
    );
    assert_eq!(read(board, number).editor, None);
    assert_eq!(
        after(Edit {
            body: Some("Body".into()),
            ..Edit::default()
        }),
        "Old | Body | b c"
    );
    assert_eq!(read(board, number).editor, Some(board.viewer().unwrap()));
    assert_eq!(
        after(Edit {
            title: Some("Title".into()),
            ..Edit::default()
        }),
        "Title | Body | b c"
    );
    assert_eq!(
        after(Edit {
            labels: Some(vec![]),
            ..Edit::default()
        }),
        "Title | Body | "
    );
}

pub fn threads_are_whole_ordered_and_apart(board: &dyn Board) {
    let [busy, other, silent] = [(); 3].map(|()| open(board, None));
    let bodies = ["First", "> Quoted\n\n### A heading\n\n---\n\n<!-- marker -->", "First"];
    let ids = bodies.map(|body| board.comment(busy, body).unwrap());
    board.comment(other, "Elsewhere").unwrap();

    let threads = board.comments(&[silent, busy, other]).unwrap();
    assert!(ids[0] < ids[1] && ids[1] < ids[2]);
    let thread: Vec<_> = threads[&busy]
        .iter()
        .map(|comment| (comment.id, comment.body.as_str()))
        .collect();
    assert_eq!(thread, ids.into_iter().zip(bodies).collect::<Vec<_>>());
    let viewer = board.viewer().unwrap();
    assert!(
        threads[&busy]
            .iter()
            .all(|comment| comment.author == viewer && !comment.altered)
    );
    assert_eq!((threads[&other].len(), threads[&silent].len()), (1, 0));
}

pub fn children_include_closed_ones(board: &dyn Board) {
    let epic = open(board, Some("dev:design"));
    let story = NewIssue {
        title: "Story".into(),
        parent: Some(epic),
        status: Some("dev:review".into()),
        ..NewIssue::default()
    };
    let [first, second] = [(); 2].map(|()| board.create(&story).unwrap());
    open(board, None);
    board.close(first, Closure::NotPlanned).unwrap();

    assert_eq!(board.children(epic).unwrap(), [read(board, first), read(board, second)]);
    assert_eq!(read(board, second).parent, Some(epic));
    assert_eq!(board.children(second).unwrap(), []);
}

pub fn closing_keeps_its_reason_and_can_be_repeated(board: &dyn Board) {
    for closure in [Closure::Completed, Closure::NotPlanned] {
        let number = open(board, Some("dev:design"));
        board.close(number, closure).unwrap();
        board.close(number, closure).unwrap();
        board.set_status(number, "dev:review").unwrap();
        assert_eq!(read(board, number).closed, Some(closure));
    }
}

pub fn a_closed_issue_can_be_reopened(board: &dyn Board) {
    let number = board
        .create(&NewIssue {
            title: "Again".into(),
            ..NewIssue::default()
        })
        .unwrap();
    board.close(number, Closure::NotPlanned).unwrap();
    board.reopen(number).unwrap();
    assert_eq!(board.issue(number).unwrap().unwrap().closed, None);
}

pub fn providing_more_disturbs_nothing(board: &dyn Board) {
    let number = open(board, Some("dev:review"));
    let before = read(board, number);
    board
        .ensure_schema(
            &statuses(&["dev:plan", "done"]),
            &[label("kind/epic"), label("kind/story")],
        )
        .unwrap();
    assert_eq!(read(board, number), before);

    for status in ["dev:plan", "dev:design"] {
        board.set_status(number, status).unwrap();
        assert_eq!(card(board, number).status, status);
    }
}

pub fn the_viewer_may_write(board: &dyn Board) {
    assert!(board.has_write_access(&board.viewer().unwrap()).unwrap());
}

pub fn simultaneous_writers_lose_nothing(board: &dyn Board) {
    let shared = open(board, None);
    let new = NewIssue {
        title: "Racing".into(),
        labels: vec!["new to all".into()],
        ..NewIssue::default()
    };
    let write = || (board.create(&new).unwrap(), board.comment(shared, "Here").unwrap());
    let (mut created, posted): (Vec<_>, Vec<_>) = thread::scope(|scope| {
        [(); 3]
            .map(|()| scope.spawn(write))
            .into_iter()
            .map(|writer| writer.join().unwrap())
            .unzip()
    });

    created.push(shared);
    assert_eq!(sorted(numbers(board.scan().unwrap())), sorted(created));
    let thread = &board.comments(&[shared]).unwrap()[&shared];
    assert_eq!(
        thread.iter().map(|comment| comment.id).collect::<Vec<_>>(),
        sorted(posted)
    );
}

pub fn a_foreign_url_has_no_pull_requests(board: &dyn Board) {
    assert!(board.pull_requests("https://elsewhere.test/acme/app.git").is_none());
    assert!(board.pull_requests("/srv/git/app.git").is_none());
}

pub fn statuses(names: &[&str]) -> Vec<StatusOption> {
    names
        .iter()
        .map(|name| StatusOption {
            name: name.to_string(),
            description: format!("In {name}"),
        })
        .collect()
}

pub fn label(name: &str) -> Label {
    Label {
        name: name.into(),
        color: "0e8a16".into(),
        description: format!("Is {name}"),
    }
}

pub fn open(board: &dyn Board, status: Option<&str>) -> IssueNumber {
    board
        .create(&NewIssue {
            title: "Work".into(),
            status: status.map(Into::into),
            ..NewIssue::default()
        })
        .unwrap()
}

pub fn read(board: &dyn Board, number: IssueNumber) -> Issue {
    board.issue(number).unwrap().expect("the issue exists")
}

pub fn card(board: &dyn Board, number: IssueNumber) -> Card {
    read(board, number).card.expect("the issue has a card")
}

pub fn numbers(issues: Vec<Issue>) -> Vec<IssueNumber> {
    issues.into_iter().map(|issue| issue.number).collect()
}

fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort();
    items
}
