//! How each kind of value is read from text and written back.

mod events;
mod lines;
mod lists;
mod numbers;
mod paths;
mod words;

pub use events::*;
pub use lines::*;
pub use lists::*;
pub use numbers::*;
pub use paths::*;
pub use words::*;

pub trait Syntax<T> {
    const SHAPE: Shape = Shape::Word;

    /// The words of a list arrive joined by spaces.
    fn parse(&self, text: &[u8]) -> Result<T, BadValue>;

    /// Differs from [`parse`](Self::parse) where a new value builds on the old.
    fn update(&self, value: &mut T, text: &[u8]) -> Result<(), BadValue> {
        *value = self.parse(text)?;
        Ok(())
    }

    /// The value as CONFIG GET spells it.
    fn show(&self, value: &T) -> Vec<u8>;

    /// What may be written, as a phrase that can follow "use".
    fn allowed(&self) -> String;
}

/// How a value is laid out in a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Word,
    List,
    /// Groups of this many words. Each group replaces its own part of the value.
    Parts(usize),
    /// Groups of this many words. Each line adds to those before it, and an empty one clears them.
    Series(usize),
    /// Each line adds an entry, and an empty one clears them. Words stay quoted, to keep spaces.
    Lines,
}

pub const fn shape_of<T, S: Syntax<T>>(_: &S) -> Shape {
    S::SHAPE
}

/// The value in `text`, as CONFIG GET spells it.
pub fn respelt<T>(syntax: &impl Syntax<T>, text: &[u8]) -> Result<Vec<u8>, BadValue> {
    syntax.parse(text).map(|value| syntax.show(&value))
}

/// Why a value is refused, as CONFIG SET says it. The text never quotes the value.
#[derive(Debug, thiserror::Error)]
pub enum BadValue {
    /// [`Syntax::allowed`] says all that a person needs to know.
    #[error("{0}")]
    Malformed(String),
    /// Well formed, but of no use for a reason that is worth telling.
    #[error("{0}")]
    Unusable(String),
}

fn malformed(reason: impl Into<String>) -> BadValue {
    BadValue::Malformed(reason.into())
}
