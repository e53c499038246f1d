//! The same promises against a stand-in that executes GitHub's real schema, at the URL in `BM_TEST_HUB`.

use http::Method;
use serde_json::{Value, json};

use super::pulls::{self, Project};
use crate::board::contract::{card, label, numbers, open, prepare, read};
use crate::board::github::{GitHub, GitHubBoard, Host};
use crate::board::{Board, Edit, NewIssue};
use crate::workflow::model::issue::{Author, Closure, IssueNumber};

mod contract {
    crate::board::contract::board_contract!(super::fresh(), #[ignore = "needs BM_TEST_HUB"]);
}

fn fresh() -> (Hub, Box<dyn Board>) {
    let hub = Hub::new("acme");
    let board = Box::new(hub.board());
    (hub, board)
}

/// A repository and a board of their own. Dropping it checks that the stand-in understood every request.
struct Hub {
    github: GitHub,
    repo: String,
    project: u64,
}

impl Hub {
    fn new(owner: &str) -> Self {
        let github = connect("token-owner");
        let repo = format!("{owner}/team-{}", fastrand::u64(..));
        github.check_access(owner).unwrap();
        github.ensure_repository(&repo).unwrap();
        let project = github.ensure_project(&repo, &repo).unwrap().0;
        Self { github, repo, project }
    }

    fn board(&self) -> GitHubBoard {
        self.github.board(&self.repo, self.project)
    }

    fn prepared(&self) -> GitHubBoard {
        let board = self.board();
        prepare(&board);
        board
    }

    fn post(&self, path: &str, body: Value) -> Value {
        let reply = self
            .github
            .write(Method::POST, path, &body, "steer the stand-in")
            .unwrap();
        assert!(
            reply.status.is_success() && reply.body.get("errors").is_none(),
            "{}",
            reply.body
        );
        reply.body
    }

    fn seed(&self, count: usize, closed: bool) {
        let project = format!("acme/{}", self.project);
        self.post(
            "/_hub/items",
            json!({ "project": project, "repo": self.repo, "count": count, "closed": closed }),
        );
    }

    fn counters(&self) -> Value {
        self.github.get("/_hub/counters", "read the counters").unwrap()
    }
}

impl Drop for Hub {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            let counters = self.counters();
            assert_eq!(
                [&counters["not_modelled"], &counters["bugs"]],
                [0, 0],
                "see the stand-in's log"
            );
        }
    }
}

fn connect(token: &str) -> GitHub {
    let url = std::env::var("BM_TEST_HUB").expect("BM_TEST_HUB holds the stand-in's URL");
    let host = Host {
        api: url.clone(),
        graphql: format!("{url}/graphql"),
        server: url,
    };
    GitHub::connect(host, crate::util::refreshing_token::Token::fixed(token).unwrap()).unwrap()
}

#[test]
#[ignore = "needs BM_TEST_HUB"]
fn setting_up_is_repeatable_for_organisations_and_people() {
    for owner in ["acme", "owner"] {
        let hub = Hub::new(owner);
        hub.github.ensure_repository(&hub.repo).unwrap();
        assert_eq!(hub.github.ensure_project(&hub.repo, &hub.repo).unwrap().0, hub.project);

        let board = hub.prepared();
        let options = board.layout().unwrap().options.clone();
        assert_eq!(
            options.iter().map(|option| &option.name).collect::<Vec<_>>(),
            ["dev:design", "dev:review", "done"]
        );
        let number = open(&board, Some("dev:design"));
        board.close(number, Closure::Completed).unwrap();
        assert_eq!(card(&board, number).status, "done");
    }
}

#[test]
#[ignore = "needs BM_TEST_HUB"]
fn scopes_and_roles_are_read() {
    let hub = Hub::new("acme");
    let token = format!("token-{}", fastrand::u64(..));
    hub.post(
        "/_hub/tokens",
        json!({ "login": "owner", "token": token, "scopes": ["repo"] }),
    );
    assert!(
        connect(&token)
            .check_access("acme")
            .unwrap_err()
            .to_string()
            .contains("`project`")
    );

    let may_write = |login| hub.board().has_write_access(&Author::person(login)).unwrap();
    assert_eq!(
        ["reviewer", "reader", "stranger", "nobody"].map(may_write),
        [true, false, false, false]
    );
}

#[test]
#[ignore = "needs BM_TEST_HUB"]
fn long_lists_are_read_to_the_end() {
    let hub = Hub::new("acme");
    let board = hub.prepared();
    hub.seed(230, false);
    hub.seed(30, true);
    let listed = numbers(board.scan().unwrap());
    assert_eq!(listed, (1..=230).map(IssueNumber).collect::<Vec<_>>());
    assert_eq!(
        (board.all().unwrap().len(), board.latest_number().unwrap()),
        (260, IssueNumber(260))
    );

    let epic = listed[0];
    let posted = [(); 105].map(|()| board.comment(epic, "More").unwrap());
    assert_eq!(
        board.comments(&listed).unwrap()[&epic]
            .iter()
            .map(|it| it.id)
            .collect::<Vec<_>>(),
        posted
    );

    let story = NewIssue {
        title: "Story".into(),
        parent: Some(epic),
        ..NewIssue::default()
    };
    let stories = [(); 55].map(|()| board.create(&story).unwrap());
    assert_eq!(numbers(board.children(epic).unwrap()), stories);

    let labels: Vec<_> = (0..105).map(|index| label(&format!("area/{index}"))).collect();
    board.ensure_schema(&[], &labels).unwrap();
    board
        .edit(
            epic,
            &Edit {
                labels: Some(vec!["AREA/104".into()]),
                ..Edit::default()
            },
        )
        .unwrap();
    assert_eq!(read(&board, epic).labels, ["area/104"]);
}

#[test]
#[ignore = "needs BM_TEST_HUB"]
fn drafts_are_skipped_and_archived_cards_restored() {
    let hub = Hub::new("acme");
    let board = hub.prepared();
    let project = board.layout().unwrap().project.clone();
    let draft = format!(r#"addProjectV2DraftIssue(input: {{ projectId: "{project}", title: "Idea" }})"#);
    hub.post(
        "/graphql",
        json!({ "query": format!("mutation {{ {draft} {{ clientMutationId }} }}") }),
    );
    let place = format!("acme/{}", hub.project);
    hub.post(
        "/_hub/items",
        json!({ "project": place, "repo": hub.repo, "count": 1, "archived": true }),
    );

    let [issue] = &board.all().unwrap()[..] else {
        panic!("expected the archived issue alone")
    };
    assert_eq!(issue.card, None);
    board.set_status(issue.number, "dev:review").unwrap();
    assert_eq!(card(&board, issue.number).status, "dev:review");
}

#[test]
#[ignore = "needs BM_TEST_HUB"]
fn pull_requests_have_the_same_outcomes() {
    let on_hub = |approvals: u8, case: fn(&Project)| {
        let hub = Hub::new("acme");
        let board = hub.board();
        let project = Project::at(&board, &hub.github.host.clone_url(&hub.repo));
        hub.post("/_hub/protections", json!({ "repo": hub.repo, "approvals": approvals }));
        case(&project);
    };
    on_hub(0, pulls::lands_once_however_often_it_is_asked);
    on_hub(0, pulls::a_later_push_is_not_merged);
    on_hub(0, pulls::a_conflict_is_refused);
    on_hub(1, pulls::a_protected_base_is_refused);
}

/// The figures in `docs/github.md`.
#[test]
#[ignore = "needs BM_TEST_HUB"]
fn an_idle_scan_costs_a_point_per_hundred_open_cards() {
    for (open_cards, closed_cards, loose, expected) in
        [(20, 0, 0, 1), (100, 1000, 0, 1), (20, 0, 5, 2), (1000, 0, 0, 10)]
    {
        let hub = Hub::new("acme");
        let board = hub.prepared();
        hub.seed(open_cards, false);
        hub.seed(closed_cards, true);
        for _ in 0..loose {
            open(&board, None);
        }
        // An account of its own has a budget that no other test spends.
        let login = format!("poller-{}", fastrand::u32(..));
        hub.post("/_hub/users", json!({ "login": login }));
        hub.post(
            "/_hub/collaborators",
            json!({ "login": login, "role": "write", "org": "acme" }),
        );
        let poller = connect(&format!("token-{login}"));
        let used = || {
            poller.get::<Value>("/rate_limit", "").unwrap()["resources"]["graphql"]["used"]
                .as_u64()
                .unwrap()
        };
        let board = poller.board(&hub.repo, hub.project);
        board.layout().unwrap();

        let before = used();
        let listed = numbers(board.scan().unwrap());
        assert_eq!(used() - before, expected);
        board.comments(&listed[..20]).unwrap();
        assert_eq!(used() - before, expected + 1);
    }
}
