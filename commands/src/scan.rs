//! What SCAN, HSCAN, SSCAN and ZSCAN share: the cursor, the options and the shape of the reply.

use slotwise_protocol::{Args, Reply, glob};
use slotwise_storage::{Collection, View};

use crate::options::{Keyword, Options};
use crate::{Call, CommandError};

const DEFAULT_COUNT: usize = 10;

/// One step of a scan, as a client asks for it.
pub(crate) struct Scan<'a> {
    pub cursor: u64,
    /// About how many items to visit.
    pub count: usize,
    pattern: &'a [u8],
}

impl<'a> Scan<'a> {
    /// Reads `SCAN cursor [option]...`, and the type that it asks for.
    pub fn of_keys(args: Args<'a>) -> Result<(Self, Option<Keyword>), CommandError> {
        let (mut scan, mut wanted_type) = (Self::from_cursor(args.at(1))?, None);
        let mut options = Options::starting_at(2, args);
        while let Some(keyword) = options.keyword() {
            match &*keyword {
                b"type" => wanted_type = Some(Keyword::of(options.value()?)),
                other => scan.read_option(other, &mut options)?,
            }
        }
        Ok((scan, wanted_type))
    }

    /// Reads `key cursor [option]...` and looks the key up. As in Redis, the options of a missing
    /// key go unread.
    pub fn of_collection<'c, C: Collection>(
        call: &'c mut Call<'a>,
    ) -> Result<(Self, View<'c, C>), CommandError> {
        let mut scan = Self::from_cursor(call.args.at(2))?;
        let Some(entry) = call.keyspace.read(call.key()) else { return Ok((scan, View::EMPTY)) };
        let collection = C::view_of(entry.value)?;
        let mut options = Options::starting_at(3, call.args);
        while let Some(keyword) = options.keyword() {
            scan.read_option(&keyword, &mut options)?;
        }
        Ok((scan, collection))
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        glob::matches(self.pattern, name)
    }

    /// Starts the reply. An array of what was found must follow.
    pub fn begin_reply(next_cursor: u64, reply: &mut Reply<'_>) {
        reply.array(2);
        reply.bulk(itoa::Buffer::new().format(next_cursor));
    }

    fn from_cursor(text: &[u8]) -> Result<Self, CommandError> {
        let cursor = parse_cursor(text).ok_or(CommandError::other("invalid cursor"))?;
        Ok(Self { cursor, count: DEFAULT_COUNT, pattern: b"*" })
    }

    fn read_option(&mut self, name: &[u8], options: &mut Options<'a>) -> Result<(), CommandError> {
        match name {
            b"count" => {
                let Ok(positive @ 1..) = usize::try_from(options.integer()?) else {
                    return Err(CommandError::Syntax);
                };
                self.count = positive;
            }
            b"match" => self.pattern = options.value()?,
            _ => return Err(CommandError::Syntax),
        }
        Ok(())
    }
}

/// As lenient as C's `strtoul`. Clients that keep cursors in signed integers rely on that.
fn parse_cursor(text: &[u8]) -> Option<u64> {
    let number = match str::from_utf8(text).ok()? {
        "" => 0,
        digits => digits.parse::<i128>().ok()?,
    };
    let magnitude = u64::try_from(number.unsigned_abs()).ok()?;
    Some(if number < 0 { magnitude.wrapping_neg() } else { magnitude })
}
