//! The patterns of BY and GET, which lead from an element to a value.

use slotwise_storage::{Element, Keyspace, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pattern<'a> {
    /// `#`
    Element,
    /// Any other text without a star, which leads nowhere.
    Constant,
    /// `prefix*suffix` names a string, and `prefix*suffix->field` a field of a hash.
    Key { prefix: &'a [u8], suffix: &'a [u8], field: Option<&'a [u8]> },
}

impl<'a> Pattern<'a> {
    pub fn parse(text: &'a [u8]) -> Self {
        let Some((prefix, rest)) = split_once(text, b"*") else {
            return if text == b"#" { Self::Element } else { Self::Constant };
        };
        match split_once(rest, b"->") {
            Some((suffix, field @ [_, ..])) => Self::Key { prefix, suffix, field: Some(field) },
            _ => Self::Key { prefix, suffix: rest, field: None },
        }
    }

    pub fn names_keys(self) -> bool {
        matches!(self, Self::Key { .. })
    }

    /// A key of another type is as good as missing.
    pub fn look_up<'v>(
        self,
        element: &'v [u8],
        keyspace: &'v mut Keyspace<'_>,
    ) -> Option<Element<'v>> {
        match self {
            Self::Element => Some(element.into()),
            Self::Constant => None,
            Self::Key { prefix, suffix, field } => {
                let name = [prefix, element, suffix].concat();
                match (keyspace.read(keyspace.key(&name))?.value, field) {
                    (Value::String(string), None) => Some(string.into()),
                    (Value::Hash(hash), Some(field)) => hash.get(field),
                    _ => None,
                }
            }
        }
    }
}

fn split_once<'a>(text: &'a [u8], separator: &[u8]) -> Option<(&'a [u8], &'a [u8])> {
    let at = text.windows(separator.len()).position(|window| window == separator)?;
    Some((&text[..at], &text[at + separator.len()..]))
}
