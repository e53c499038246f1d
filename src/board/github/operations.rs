//! Every GraphQL operation: what it is for, where its answer sits, and whether it may be repeated.
//!
//! graphql_client checks the documents and types the variables. Answers are read into `wire`, because generated
//! types would give each operation its own copy of every fragment.

use graphql_client::GraphQLQuery;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::paging::Page;
use super::{reviews, wire};

type BigInt = String;
type DateTime = String;
type GitObjectID = String;
#[expect(clippy::upper_case_acronyms, reason = "the schema names it")]
type URI = String;

#[derive(Clone, Copy)]
pub enum Repeat {
    Harmless,
    Never,
}

pub trait Operation: GraphQLQuery {
    type Reply: DeserializeOwned;
    /// A JSON pointer into `data`.
    const AT: &str;
    /// Completes "Cannot ...".
    const DOING: &str;
    const REPEAT: Repeat;
}

macro_rules! operations {
    ($file:tt: $($name:ident($doing:literal, $repeat:ident) $at:literal => $reply:ty;)+) => {$(
        #[derive(GraphQLQuery)]
        #[graphql(schema_path = "src/board/github/graphql/schema.graphql", query_path = $file, skip_serializing_none)]
        pub struct $name;

        impl Operation for $name {
            type Reply = $reply;
            const AT: &str = $at;
            const DOING: &str = $doing;
            const REPEAT: Repeat = Repeat::$repeat;
        }
    )+};
}

operations! { "src/board/github/graphql/issues.graphql":
    Scan("scan the board", Harmless) "" => wire::Scan;
    IssueByNumber("read the issue", Harmless) "/repository/issue" => Option<wire::Issue>;
    IssuesById("read the issues", Harmless) "/nodes" => Vec<Option<wire::Content>>;
    Children("list the sub-issues", Harmless) "/repository/issue/subIssues" => Option<Page<wire::Issue>>;
    NewestIssues("find the newest issue", Harmless) "/repository/issues" => Page<wire::Numbered>;
}

operations! { "src/board/github/graphql/writes.graphql":
    CreateIssue("create the issue", Never) "/createIssue/issue" => wire::Numbered;
    EditIssue("edit the issue", Harmless) "/updateIssue/issue" => wire::Node;
    CloseIssue("close the issue", Harmless) "/closeIssue/issue" => wire::Node;
    ReopenIssue("reopen the issue", Harmless) "/reopenIssue/issue" => wire::Node;
}

operations! { "src/board/github/graphql/pulls.graphql":
    PullByNumber("read the pull request", Harmless) "/repository/pullRequest" => reviews::WirePull;
    PullChecks("read the checks", Harmless) "/repository/pullRequest/statusCheckRollup/contexts"
        => Option<reviews::Nodes<reviews::WireCheck>>;
}

operations! { "src/board/github/graphql/comments.graphql":
    Threads("read the comments", Harmless) "/nodes" => Vec<Option<wire::Thread>>;
    AddComment("post the comment", Never) "/addComment/commentEdge/node" => wire::Comment;
}

operations! { "src/board/github/graphql/cards.graphql":
    AddCard("put the issue on the board", Harmless) "/addProjectV2ItemById/item" => wire::Item;
    UnarchiveCard("restore the card", Harmless) "/unarchiveProjectV2Item/item" => wire::Item;
    MoveCard("move the card", Harmless) "/updateProjectV2ItemFieldValue/projectV2Item" => wire::Item;
}

operations! { "src/board/github/graphql/setup.graphql":
    Viewer("identify the token's account", Harmless) "/viewer" => wire::Actor;
    Layout("open the board", Harmless) "/repository" => wire::Layout;
    Projects("list the boards", Harmless) "/repositoryOwner/projectsV2" => Page<wire::ProjectTitle>;
    CreateProject("create the board", Never) "/createProjectV2/projectV2" => wire::Project;
    // A repeat would make the new options again, under new ids.
    ReplaceOptions("change the Status options", Never) "/updateProjectV2Field" => IgnoredAny;
    Labels("list the labels", Harmless) "/repository/labels" => Page<wire::Label>;
}

operations! { "src/board/github/graphql/fittings.graphql":
    Fittings("read the board's settings", Harmless) "/node" => super::project_settings::ProjectSettings;
    RecentRepositories("list the repositories", Harmless) "/repositoryOwner/repositories"
        => super::project_settings::Nodes<super::discovery::Listed>;
}
