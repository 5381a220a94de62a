//! What a collection yields.

use std::ops::Deref;

use arrayvec::ArrayVec;

use super::packed::Token;

/// A string from a collection. One that was stored as an integer is spelt out on the spot.
#[derive(Clone, Debug)]
pub struct Element<'a>(Spelling<'a>);

#[derive(Clone, Debug)]
enum Spelling<'a> {
    Stored(&'a [u8]),
    Digits(ArrayVec<u8, 20>),
}

impl<'a> From<Token<'a>> for Element<'a> {
    #[inline]
    fn from(token: Token<'a>) -> Self {
        Self(match token {
            Token::Bytes(bytes) => Spelling::Stored(bytes),
            Token::Integer(integer) => {
                Spelling::Digits(itoa::Buffer::new().format(integer).bytes().collect())
            }
        })
    }
}

impl<'a> From<&'a [u8]> for Element<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self(Spelling::Stored(bytes))
    }
}

impl Deref for Element<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Spelling::Stored(bytes) => bytes,
            Spelling::Digits(digits) => digits,
        }
    }
}

impl AsRef<[u8]> for Element<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}
