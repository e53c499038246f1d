//! Tests against a GitHub simulator that executes GitHub's real schema. They run only on request.
//!
//! The simulator is written independently of our fake, and must be running at the URL in `BM_TEST_HUB`. Its paths
//! under `/_hub/` set up state that GitHub's own API cannot.

use http::Method;
use serde_json::{Value, json};

use super::pulls::{self, ProjectRepo};
use crate::board::contract::{
    add_test_schema, create_issue, label, labels_edit, numbers, read_card, read_issue, titled,
};
use crate::board::github::{GitHub, GitHubBoard, Host};
use crate::board::{Board, NewIssue};
use crate::util::refreshing_token::Token;
use crate::workflow::model::issue::{Author, Closure, IssueNumber};

mod contract {
    crate::board::contract::board_contract!(super::empty_board(), #[ignore = "needs BM_TEST_HUB"]);
}

fn empty_board() -> (Simulator, Box<dyn Board>) {
    let simulator = Simulator::new("acme");
    let board = Box::new(simulator.board());
    (simulator, board)
}

/// A repository and a board in the simulator, for one test alone.
///
/// Dropping it checks that the simulator understood every request.
struct Simulator {
    github: GitHub,
    repo: String,
    project_number: u64,
}

impl Simulator {
    fn new(owner: &str) -> Self {
        let github = connect("token-owner");
        let repo = format!("{owner}/team-{}", fastrand::u64(..));
        github.check_access(owner).unwrap();
        github.ensure_repository(&repo).unwrap();
        let (project_number, _) = github.ensure_project(&repo, &repo).unwrap();
        Self {
            github,
            repo,
            project_number,
        }
    }

    fn board(&self) -> GitHubBoard {
        self.github.board(&self.repo, self.project_number)
    }

    fn board_with_schema(&self) -> GitHubBoard {
        let board = self.board();
        add_test_schema(&board);
        board
    }

    fn post(&self, path: &str, body: Value) {
        let doing = "set up the simulator";
        let reply = self.github.write(Method::POST, path, &body, doing).unwrap();
        assert!(reply.status.is_success(), "{}", reply.body);
        assert!(reply.body.get("errors").is_none(), "{}", reply.body);
    }

    /// Adds issues to the board. `items` has their `count`, and says whether they are `closed` or `archived`.
    fn add_items(&self, mut items: Value) {
        items["project"] = json!(format!("acme/{}", self.project_number));
        items["repo"] = json!(self.repo);
        self.post("/_hub/items", items);
    }

    /// Signs in as a new user with write access, whose quota no other test spends.
    fn connect_as_new_user(&self) -> GitHub {
        let login = format!("poller-{}", fastrand::u32(..));
        self.post("/_hub/users", json!({ "login": login }));
        let collaborator = json!({ "login": login, "role": "write", "org": "acme" });
        self.post("/_hub/collaborators", collaborator);
        connect(&format!("token-{login}"))
    }
}

impl Drop for Simulator {
    fn drop(&mut self) {
        if std::thread::panicking() {
            return;
        }
        let counters: Value = self.github.get("/_hub/counters", "read the counters").unwrap();
        assert_eq!(counters["not_modelled"], 0, "see the simulator's log");
        assert_eq!(counters["bugs"], 0, "see the simulator's log");
    }
}

fn connect(token: &str) -> GitHub {
    let url = std::env::var("BM_TEST_HUB").expect("BM_TEST_HUB holds the simulator's URL");
    let host = Host {
        api: url.clone(),
        graphql: format!("{url}/graphql"),
        server: url,
    };
    GitHub::connect(host, Token::fixed(token).unwrap()).unwrap()
}

fn graphql_points_used(github: &GitHub) -> u64 {
    let limits: Value = github.get("/rate_limit", "read the quota").unwrap();
    limits["resources"]["graphql"]["used"].as_u64().unwrap()
}

#[test]
#[ignore = "needs BM_TEST_HUB"]
fn setting_up_is_repeatable_for_organisations_and_people() {
    for owner in ["acme", "owner"] {
        let simulator = Simulator::new(owner);
        let repo = &simulator.repo;
        simulator.github.ensure_repository(repo).unwrap();
        let (project_number, _) = simulator.github.ensure_project(repo, repo).unwrap();
        assert_eq!(project_number, simulator.project_number);

        let board = simulator.board_with_schema();
        assert_eq!(board.status_options().unwrap(), ["dev:design", "dev:review", "done"]);

        let number = create_issue(&board, Some("dev:design"));
        board.close(number, Closure::Completed).unwrap();
        assert_eq!(read_card(&board, number).status, "done");
    }
}

#[test]
#[ignore = "needs BM_TEST_HUB"]
fn a_missing_scope_is_named() {
    let simulator = Simulator::new("acme");
    let token = format!("token-{}", fastrand::u64(..));
    let grant = json!({ "login": "owner", "token": token, "scopes": ["repo"] });
    simulator.post("/_hub/tokens", grant);

    let error = connect(&token).check_access("acme").unwrap_err();
    assert!(error.to_string().contains("`project`"), "{error}");
}

#[test]
#[ignore = "needs BM_TEST_HUB"]
fn write_access_follows_a_persons_role() {
    let simulator = Simulator::new("acme");
    let may_write = |login| simulator.board().has_write_access(&Author::person(login)).unwrap();
    assert_eq!(
        ["reviewer", "reader", "stranger", "nobody"].map(may_write),
        [true, false, false, false]
    );
}

#[test]
#[ignore = "needs BM_TEST_HUB"]
fn long_lists_are_read_to_the_end() {
    let simulator = Simulator::new("acme");
    let board = simulator.board_with_schema();

    simulator.add_items(json!({ "count": 230, "closed": false }));
    simulator.add_items(json!({ "count": 30, "closed": true }));
    let listed = numbers(board.scan().unwrap());
    assert_eq!(listed, (1..=230).map(IssueNumber).collect::<Vec<_>>());
    assert_eq!(board.all_issues().unwrap().len(), 260);
    assert_eq!(board.latest_number().unwrap(), IssueNumber(260));

    let epic = listed[0];
    let posted: Vec<_> = (0..105).map(|_| board.comment(epic, "More").unwrap()).collect();
    let threads = board.comments(&listed).unwrap();
    let comment_ids: Vec<_> = threads[&epic].iter().map(|comment| comment.id).collect();
    assert_eq!(comment_ids, posted);

    let story = NewIssue {
        parent: Some(epic),
        ..titled("Story")
    };
    let stories: Vec<_> = (0..55).map(|_| board.create(&story).unwrap()).collect();
    assert_eq!(numbers(board.children(epic).unwrap()), stories);

    let labels: Vec<_> = (0..105).map(|index| label(&format!("area/{index}"))).collect();
    board.ensure_schema(&[], &labels).unwrap();
    board.edit(epic, &labels_edit(&["AREA/104"])).unwrap();
    assert_eq!(read_issue(&board, epic).labels, ["area/104"]);
}

#[test]
#[ignore = "needs BM_TEST_HUB"]
fn drafts_are_skipped_and_archived_cards_restored() {
    let simulator = Simulator::new("acme");
    let board = simulator.board_with_schema();
    let project_id = board.layout().unwrap().project_id.clone();
    let add_draft = format!(r#"addProjectV2DraftIssue(input: {{ projectId: "{project_id}", title: "Idea" }})"#);
    let mutation = format!("mutation {{ {add_draft} {{ clientMutationId }} }}");
    simulator.post("/graphql", json!({ "query": mutation }));
    simulator.add_items(json!({ "count": 1, "archived": true }));

    let [issue] = &board.all_issues().unwrap()[..] else {
        panic!("expected the archived issue alone")
    };
    assert_eq!(issue.card, None);

    board.set_status(issue.number, "dev:review").unwrap();
    assert_eq!(read_card(&board, issue.number).status, "dev:review");
}

#[test]
#[ignore = "needs BM_TEST_HUB"]
fn pull_requests_have_the_same_outcomes_as_on_the_fake() {
    let run_case = |required_approvals: u8, case: fn(&ProjectRepo)| {
        let simulator = Simulator::new("acme");
        let board = simulator.board();
        let project = ProjectRepo::seed(&board, &simulator.github.host.clone_url(&simulator.repo));
        let protection = json!({ "repo": simulator.repo, "approvals": required_approvals });
        simulator.post("/_hub/protections", protection);
        case(&project);
    };
    run_case(0, pulls::check_repeating_opens_and_merges_only_once);
    run_case(0, pulls::check_a_later_push_is_not_merged);
    run_case(0, pulls::check_a_conflict_is_refused);
    run_case(1, pulls::check_a_protected_base_holds_the_merge_back);
}

/// Checks the figures in the documentation of the GitHub board.
#[test]
#[ignore = "needs BM_TEST_HUB"]
fn an_idle_scan_costs_a_point_per_hundred_open_cards() {
    for (open_cards, closed_cards, issues_without_card, expected_points) in
        [(20, 0, 0, 1), (100, 1000, 0, 1), (20, 0, 5, 2), (1000, 0, 0, 10)]
    {
        let simulator = Simulator::new("acme");
        let owners_board = simulator.board_with_schema();
        simulator.add_items(json!({ "count": open_cards, "closed": false }));
        simulator.add_items(json!({ "count": closed_cards, "closed": true }));
        for _ in 0..issues_without_card {
            create_issue(&owners_board, None);
        }

        let github = simulator.connect_as_new_user();
        let board = github.board(&simulator.repo, simulator.project_number);
        board.layout().unwrap();
        let used_before = graphql_points_used(&github);

        let listed = numbers(board.scan().unwrap());
        assert_eq!(graphql_points_used(&github) - used_before, expected_points);

        board.comments(&listed[..20]).unwrap();
        assert_eq!(graphql_points_used(&github) - used_before, expected_points + 1);
    }
}
