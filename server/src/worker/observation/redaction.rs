//! Keeps passwords out of the slow log and MONITOR.

use slotwise_commands::Spec;
use slotwise_protocol::Args;

use crate::config::Config;

/// A request's arguments, with a placeholder for each that may be a secret. It errs on the side of
/// hiding, since a request that is malformed may still hold a real password.
pub fn redacted<'a>(spec: &Spec, args: Args<'a>) -> Vec<&'a [u8]> {
    let follows = |index: usize, distance: usize, keyword: &str| {
        index > distance && args.at(index - distance).eq_ignore_ascii_case(keyword.as_bytes())
    };
    let is_secret = |index: usize| match spec.name {
        "auth" => index > 0,
        "hello" => follows(index, 1, "auth") || follows(index, 2, "auth"),
        "migrate" => {
            follows(index, 1, "auth") || follows(index, 1, "auth2") || follows(index, 2, "auth2")
        }
        "acl|setuser" => index > 1,
        // They ask about another request, which may be any of the others.
        "acl|dryrun" => index > 3,
        "command|getkeys" | "command|getkeysandflags" => index > 2,
        "config|set" => index > 2 && Config::is_secret(args.at(index - 1)),
        _ => false,
    };
    let show = |(index, arg)| if is_secret(index) { b"(redacted)".as_slice() } else { arg };
    args.iter_from(0).enumerate().map(show).collect()
}
