//! How a reply lists members.

use slotwise_protocol::{Protocol, Reply};

use super::Scored;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    MembersOnly,
    /// Members and scores by turns.
    Flat,
    /// Likewise, in an array that the caller has begun.
    Inline,
    /// An array of two for each member.
    Pairs,
}

impl Layout {
    /// What WITHSCORES asks for.
    pub fn with_scores(reply: &Reply<'_>) -> Self {
        match reply.protocol() {
            Protocol::Resp2 => Self::Flat,
            Protocol::Resp3 => Self::Pairs,
        }
    }

    pub fn write<'a>(
        self,
        members: impl ExactSizeIterator<Item = Scored<'a>>,
        reply: &mut Reply<'_>,
    ) {
        match self {
            Self::MembersOnly | Self::Pairs => reply.array(members.len()),
            Self::Flat => reply.array(members.len() * 2),
            Self::Inline => {}
        }
        for (member, score) in members {
            if self == Self::Pairs {
                reply.array(2);
            }
            reply.bulk(member);
            if self != Self::MembersOnly {
                reply.double(score);
            }
        }
    }
}
