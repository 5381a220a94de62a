//! The letters of `notify-keyspace-events`.

use slotwise_storage::EventClasses;

use super::{BadValue, Syntax, malformed};
use crate::config::KeyspaceEvents;

/// The classes that `A` stands for, in the order that CONFIG GET has them.
const COMMON: [(u8, EventClasses); 10] = [
    (b'g', EventClasses::GENERIC),
    (b'$', EventClasses::STRING),
    (b'l', EventClasses::LIST),
    (b's', EventClasses::SET),
    (b'h', EventClasses::HASH),
    (b'z', EventClasses::SORTED_SET),
    (b'x', EventClasses::EXPIRED),
    (b'e', EventClasses::EVICTED),
    (b't', EventClasses::STREAM),
    (b'd', EventClasses::MODULE),
];

pub struct EventLetters;

fn all_common() -> EventClasses {
    COMMON.iter().map(|(_, class)| *class).collect()
}

impl Syntax<KeyspaceEvents> for EventLetters {
    fn parse(&self, text: &[u8]) -> Result<KeyspaceEvents, BadValue> {
        let mut events = KeyspaceEvents::default();
        for letter in text {
            match (letter, COMMON.iter().find(|(known, _)| known == letter)) {
                (_, Some((_, class))) => events.classes |= *class,
                (b'A', _) => events.classes |= all_common(),
                (b'n', _) => events.classes |= EventClasses::NEW_KEY,
                (b'm', _) => events.classes |= EventClasses::KEY_MISS,
                (b'K', _) => events.by_key = true,
                (b'E', _) => events.by_event = true,
                _ => {
                    return Err(malformed("Invalid event class character. Use 'Ag$lshzxeKEtmdn'."));
                }
            }
        }
        Ok(events)
    }

    fn show(&self, events: &KeyspaceEvents) -> Vec<u8> {
        let has = |class| events.classes.contains(class);
        let common = if has(all_common()) { &[(b'A', all_common())][..] } else { &COMMON };
        let rest = [
            (b'n', has(EventClasses::NEW_KEY)),
            (b'K', events.by_key),
            (b'E', events.by_event),
            (b'm', has(EventClasses::KEY_MISS)),
        ];
        let letters = common.iter().map(|&(letter, class)| (letter, has(class))).chain(rest);
        letters.filter_map(|(letter, is_on)| is_on.then_some(letter)).collect()
    }

    fn allowed(&self) -> String {
        "any of the letters KEg$lshzxetdmnA".into()
    }
}
