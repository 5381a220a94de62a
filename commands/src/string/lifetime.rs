//! The options by which SET and GETEX say how long a key lasts.

use slotwise_protocol::UnixMillis;
use slotwise_protocol::number::parse_i64;
use slotwise_storage::Expiry;

use crate::deadline::TimeForm;
use crate::options::Options;
use crate::{Call, CommandError, Outcome};

#[derive(Clone, Copy)]
pub(super) enum Lifetime<'a> {
    /// KEEPTTL
    Unchanged,
    /// PERSIST
    Endless,
    /// The number stays unread until every option has been, because a syntax error comes first.
    Timed(TimeForm, &'a [u8]),
}

impl<'a> Lifetime<'a> {
    /// Reads EX, PX, EXAT or PXAT, the options that are left once a command has matched its own.
    pub fn timed(keyword: &[u8], options: &mut Options<'a>) -> Result<Self, CommandError> {
        Ok(Self::Timed(TimeForm::named(keyword).ok_or(CommandError::Syntax)?, options.value()?))
    }

    /// An option may be repeated, and then the last one counts, but two kinds may not be mixed.
    pub fn choose(self, chosen: &mut Option<Self>) -> Outcome {
        match (chosen.replace(self), self) {
            (None, _)
            | (Some(Self::Unchanged), Self::Unchanged)
            | (Some(Self::Endless), Self::Endless) => Ok(()),
            (Some(Self::Timed(earlier, _)), Self::Timed(form, _)) if earlier == form => Ok(()),
            _ => Err(CommandError::Syntax),
        }
    }

    pub fn to_expiry(self, call: &Call<'_>) -> Result<Expiry, CommandError> {
        match self {
            Self::Unchanged => Ok(Expiry::Unchanged),
            Self::Endless => Ok(Expiry::Never),
            Self::Timed(form, amount) => moment(call, form, amount).map(Expiry::At),
        }
    }
}

fn moment(call: &Call<'_>, form: TimeForm, amount: &[u8]) -> Result<UnixMillis, CommandError> {
    let amount = parse_i64(amount).ok_or(CommandError::NotAnInteger)?;
    let moment = form.to_moment(amount, call.keyspace.scope().now).filter(|_| amount > 0);
    moment.ok_or(CommandError::InvalidExpiry(call.spec.name))
}
