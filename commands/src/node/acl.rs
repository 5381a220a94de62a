//! ACL and its subcommands.

use slotwise_protocol::Reply;

use self::AclCommand::*;
use crate::Arity::{AtLeast, Exactly};
use crate::error::excerpt;
use crate::introspection::help;
use crate::spec::{Tip, flags};
use crate::{
    Action, Arity, Categories, CommandError, CommandTable, Flags, NodeCommand, Outcome, Spec,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AclCommand {
    Cat,
    DelUser,
    DryRun,
    GenPass,
    GetUser,
    List,
    Load,
    Log,
    Save,
    SetUser,
    Users,
    WhoAmI,
}

pub(super) const COMMANDS: &[Spec] = &[help::container("acl", SUBCOMMANDS)
    .about("Manages users and what they may do.")
    .since("6.0.0")
    .complexity("That of the subcommand")];

const EVERYWHERE: &[Tip] = &[Tip::TO_ALL_NODES, Tip::ALL_MUST_SUCCEED];
const EVERY_RULE: &str = "O(N) for N rules of all users";

const SUBCOMMANDS: &[Spec] = &[
    spec("acl|cat", AtLeast(2), Cat)
        .usage("[<category>]")
        .about("Lists the categories, or the commands in one.")
        .complexity("O(1)"),
    admin("acl|deluser", AtLeast(3), DelUser)
        .usage("<username> [<username> ...]")
        .about("Deletes users and closes their connections.")
        .complexity("O(N) for N connections")
        .tips(EVERYWHERE),
    admin("acl|dryrun", AtLeast(4), DryRun)
        .usage("<username> <command> [<arg> [<arg> ...]]")
        .about("Tells whether a user may make a request, without running it.")
        .since("7.0.0")
        .complexity("O(N M) for N keys and M patterns"),
    spec("acl|genpass", AtLeast(2), GenPass)
        .usage("[<bits:int>]")
        .about("Makes a random password, of 256 bits unless told otherwise.")
        .complexity("O(1)"),
    admin("acl|getuser", Exactly(3), GetUser)
        .usage("<username>")
        .about("Describes a user.")
        .complexity("O(N) for N rules of the user"),
    admin("acl|list", Exactly(2), List)
        .about("Shows every user as a line of an ACL file.")
        .complexity(EVERY_RULE),
    admin("acl|load", Exactly(2), Load)
        .about("Replaces all users with those of the ACL file.")
        .complexity(EVERY_RULE),
    admin("acl|log", AtLeast(2), Log)
        .usage("[<count:int> | RESET]")
        .about("Shows the latest denials, or forgets them.")
        .complexity("O(N) for N entries"),
    admin("acl|save", Exactly(2), Save)
        .about("Writes all users to the ACL file.")
        .complexity(EVERY_RULE)
        .tips(EVERYWHERE),
    admin("acl|setuser", AtLeast(3), SetUser)
        .usage("<username> [<rule> [<rule> ...]]")
        .about("Applies rules to a user, which is made if it is new.")
        .complexity("O(N + M) for N rules and M connections")
        .tips(EVERYWHERE),
    admin("acl|users", Exactly(2), Users).about("Names the users.").complexity("O(N) for N users"),
    spec("acl|whoami", Exactly(2), WhoAmI)
        .about("Names this connection's user.")
        .complexity("O(1)"),
    help::subcommand("acl|help").since("6.0.0").complexity("O(1)"),
];

const fn spec(name: &'static str, arity: Arity, command: AclCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Acl(command)))
        .flagged(flags!(NOSCRIPT | LOADING | STALE))
        .since("6.0.0")
}

const fn admin(name: &'static str, arity: Arity, command: AclCommand) -> Spec {
    spec(name, arity, command).flagged(Flags::ADMIN)
}

impl Categories {
    /// The reply to ACL CAT.
    pub fn list(category: Option<&[u8]>, reply: &mut Reply<'_>) -> Outcome {
        let names: Vec<String> = match category {
            None => Self::all().iter_names().map(|(name, _)| name.to_lowercase()).collect(),
            Some(name) => {
                let category = Self::named(name).ok_or_else(|| {
                    let name = String::from_utf8_lossy(excerpt(name, 128));
                    CommandError::other(format!("Unknown category '{name}'"))
                })?;
                (CommandTable::global().specs_and_subcommands())
                    .filter(|spec| spec.categories().contains(category))
                    .map(|spec| spec.name.into())
                    .collect()
            }
        };
        reply.bulks(names);
        Ok(())
    }
}
