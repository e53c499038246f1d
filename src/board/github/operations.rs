//! Lists every GraphQL operation: what it is for, where its result is in the reply, and whether it may be retried.
//!
//! graphql_client checks the documents in `graphql/` and generates the types of their variables. Replies are read into
//! the types in `wire`, because generated types would give each operation its own copy of every fragment.

use graphql_client::GraphQLQuery;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::paging::Page;
use super::project_settings::ProjectSettings;
use super::{reviews, wire};

// graphql_client needs a Rust type with the name of each custom scalar in the schema.
type BigInt = String;
type DateTime = String;
type GitObjectID = String;
#[expect(clippy::upper_case_acronyms, reason = "the schema names it")]
type URI = String;

/// Whether an operation may be sent again when its outcome is unknown.
#[derive(Clone, Copy)]
pub enum Retry {
    /// Doing it twice is harmless.
    Allowed,
    /// Doing it twice would create something twice.
    Never,
}

pub trait Operation: GraphQLQuery {
    type Reply: DeserializeOwned;
    /// A JSON pointer to the result, within the reply's `data`.
    const POINTER: &str;
    /// Completes the error message "Cannot ...".
    const DOING: &str;
    const RETRY: Retry;
}

/// Declares the operations of one `.graphql` file, each as `Name(DOING, RETRY) POINTER => Reply;`.
///
/// An operation's variables are generated in a module with its name in snake case, as in `add_card::Variables`.
macro_rules! operations {
    ($file:tt: $($name:ident($doing:literal, $retry:ident) $pointer:literal => $reply:ty;)+) => {$(
        #[derive(GraphQLQuery)]
        #[graphql(schema_path = "src/board/github/graphql/schema.graphql", query_path = $file, skip_serializing_none)]
        pub struct $name;

        impl Operation for $name {
            type Reply = $reply;
            const POINTER: &str = $pointer;
            const DOING: &str = $doing;
            const RETRY: Retry = Retry::$retry;
        }
    )+};
}

operations! { "src/board/github/graphql/issues.graphql":
    Scan("scan the board", Allowed) "" => wire::Scan;
    IssueByNumber("read the issue", Allowed) "/repository/issue" => Option<wire::Issue>;
    IssuesById("read the issues", Allowed) "/nodes" => Vec<Option<wire::Content>>;
    Children("list the sub-issues", Allowed) "/repository/issue/subIssues" => Option<Page<wire::Issue>>;
    NewestIssues("find the newest issue", Allowed) "/repository/issues" => Page<wire::Numbered>;
}

operations! { "src/board/github/graphql/writes.graphql":
    CreateIssue("create the issue", Never) "/createIssue/issue" => wire::Numbered;
    EditIssue("edit the issue", Allowed) "/updateIssue/issue" => wire::Node;
    CloseIssue("close the issue", Allowed) "/closeIssue/issue" => wire::Node;
    ReopenIssue("reopen the issue", Allowed) "/reopenIssue/issue" => wire::Node;
}

operations! { "src/board/github/graphql/pulls.graphql":
    PullByNumber("read the pull request", Allowed) "/repository/pullRequest" => reviews::WirePull;
    PullChecks("read the checks", Allowed) "/repository/pullRequest/statusCheckRollup/contexts"
        => Option<wire::Nodes<reviews::WireCheck>>;
}

operations! { "src/board/github/graphql/comments.graphql":
    Threads("read the comments", Allowed) "/nodes" => Vec<Option<wire::Thread>>;
    AddComment("post the comment", Never) "/addComment/commentEdge/node" => wire::Comment;
}

operations! { "src/board/github/graphql/cards.graphql":
    AddCard("put the issue on the board", Allowed) "/addProjectV2ItemById/item" => wire::Item;
    UnarchiveCard("restore the card", Allowed) "/unarchiveProjectV2Item/item" => wire::Item;
    MoveCard("move the card", Allowed) "/updateProjectV2ItemFieldValue/projectV2Item" => wire::Item;
}

operations! { "src/board/github/graphql/setup.graphql":
    Viewer("identify the token's account", Allowed) "/viewer" => wire::Actor;
    Layout("open the board", Allowed) "/repository" => wire::Layout;
    Projects("list the boards", Allowed) "/repositoryOwner/projectsV2" => Page<wire::ProjectSummary>;
    CreateProject("create the board", Never) "/createProjectV2/projectV2" => wire::Project;
    // A retry would create the new options again, under new ids.
    ReplaceOptions("change the Status options", Never) "/updateProjectV2Field" => IgnoredAny;
    Labels("list the labels", Allowed) "/repository/labels" => Page<wire::Label>;
}

operations! { "src/board/github/graphql/fittings.graphql":
    Fittings("read the board's settings", Allowed) "/node" => ProjectSettings;
    RecentRepositories("list the repositories", Allowed) "/repositoryOwner/repositories"
        => wire::Nodes<wire::RepositoryName>;
}
