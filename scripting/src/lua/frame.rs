//! What natives do with a frame, built from its few primitives.

use std::borrow::Cow;

use super::{Frame, Kept, Native, REGISTRY, Raise, Return, Returned, Slot, Value};
use crate::libs::write_general;
use crate::session::{Answer, Question};

/// The significant digits with which Lua turns a number into a string.
const NUMBER_PRECISION: usize = 14;

impl<'f> Frame<'f> {
    /// Counts work towards the next pause, and fails if the run is stopped.
    #[inline]
    pub fn spend(&self, instructions: usize) -> Result<(), Raise> {
        if self.session().spend(instructions) {
            self.ask(Question::Pause)?;
        }
        Ok(())
    }

    /// Suspends the run until the server answers.
    pub fn ask(&self, question: Question) -> Result<Answer, Raise> {
        let answer = self.session().ask(question);
        if answer == Answer::Stop {
            self.session().stopped_at.get_or_init(|| self.location(0));
            return Err(Raise::Memory);
        }
        Ok(answer)
    }

    #[inline]
    pub fn push<'v>(&mut self, value: impl Into<Value<'v>>) -> Result<Slot, Raise> {
        let value = value.into();
        if let Value::Text(text) = value {
            self.afford(text.len())?;
        }
        Ok(self.push_small(value))
    }

    /// Ends a native with one result.
    #[inline]
    pub fn give<'v>(&mut self, value: impl Into<Value<'v>>) -> Returned {
        self.push(value)?;
        Ok(Return::Values(1))
    }

    /// Pushes the value in a slot again, whatever its type.
    pub fn copy(&mut self, slot: Slot) -> Slot {
        self.push_small(Value::Table(slot))
    }

    pub fn push_list<'v>(
        &mut self,
        texts: impl ExactSizeIterator<Item = &'v [u8]>,
    ) -> Result<Slot, Raise> {
        let list = self.push_table(texts.len(), 0)?;
        for (index, text) in texts.enumerate() {
            self.set(list, (index + 1) as f64, text)?;
        }
        Ok(list)
    }

    /// Pushes a table of natives, to each of which `bound` is bound.
    pub fn push_natives(
        &mut self,
        natives: &[(&str, Native)],
        bound: Value<'_>,
    ) -> Result<Slot, Raise> {
        let table = self.push_table(0, natives.len())?;
        for &(name, native) in natives {
            self.push(name)?;
            self.push(bound)?;
            self.bind(native);
            self.store(table);
        }
        Ok(table)
    }

    /// Pushes `table[key]`, ignoring metatables as every access here does.
    #[inline]
    pub fn lookup<'v>(&mut self, table: Slot, key: impl Into<Value<'v>>) -> Result<Slot, Raise> {
        let slot = self.push(key)?;
        self.fetch(table);
        Ok(slot)
    }

    /// Pushes `table[index]`.
    #[inline]
    pub fn element(&mut self, table: Slot, index: usize) -> Slot {
        let slot = self.push_small(Value::Number(index as f64));
        self.fetch(table);
        slot
    }

    /// Pushes one of the sandbox's own values.
    #[inline]
    pub fn kept(&mut self, kept: Kept) -> Slot {
        let slot = self.push_small(kept.into());
        self.fetch(REGISTRY);
        slot
    }

    #[inline]
    pub fn set<'k, 'v>(
        &mut self,
        table: Slot,
        key: impl Into<Value<'k>>,
        value: impl Into<Value<'v>>,
    ) -> Result<(), Raise> {
        self.push(key)?;
        self.push(value)?;
        self.insert(table)
    }

    /// Pops a value and the key below it into `table`, if Lua allows such a key.
    #[inline]
    pub fn insert(&mut self, table: Slot) -> Result<(), Raise> {
        match self.get(self.top() - 1) {
            Value::Nil => return Err(self.raise("table index is nil")),
            Value::Number(key) if key.is_nan() => return Err(self.raise("table index is NaN")),
            _ => self.store(table),
        }
        self.afford(0)
    }

    /// An error whose message has no position. It takes the place of all but the arguments.
    #[cold]
    pub fn raise(&mut self, message: &str) -> Raise {
        self.truncate(self.arg_count());
        self.push_small(message.into());
        Raise::Top
    }

    /// A string, or a number as Lua writes it.
    pub fn as_text(&self, slot: Slot) -> Option<Cow<'_, [u8]>> {
        text(self.get(slot))
    }

    pub fn text_arg(&self, position: Slot) -> Result<Cow<'f, [u8]>, Raise> {
        text(self.arg(position)).ok_or_else(|| self.wrong_type(position, "string"))
    }

    #[inline]
    pub fn number_arg(&self, position: Slot) -> Result<f64, Raise> {
        let number = match self.arg(position) {
            Value::Number(number) => Some(number),
            Value::Text(_) => self.as_number(position),
            _ => None,
        };
        number.ok_or_else(|| self.wrong_type(position, "number"))
    }

    pub fn integer_arg(&self, position: Slot) -> Result<i64, Raise> {
        self.number_arg(position).map(to_integer)
    }

    pub fn optional_integer_arg(&self, position: Slot) -> Result<Option<i64>, Raise> {
        (self.arg(position) != Value::Nil).then(|| self.integer_arg(position)).transpose()
    }

    #[cold]
    pub fn wrong_type(&self, position: Slot, expected: &str) -> Raise {
        let is_given = position <= self.arg_count();
        let found = if is_given { self.arg(position).type_name() } else { "no value" };
        Raise::argument(position, format!("{expected} expected, got {found}"))
    }
}

fn text(value: Value<'_>) -> Option<Cow<'_, [u8]>> {
    match value {
        Value::Text(text) => Some(text.into()),
        Value::Number(number) => {
            let mut text = Vec::new();
            write_general(&mut text, number, NUMBER_PRECISION);
            Some(text.into())
        }
        _ => None,
    }
}

/// C's cast as x86-64 performs it: what does not fit becomes the lowest integer.
pub fn to_integer(number: f64) -> i64 {
    if number < i64::MAX as f64 { number as i64 } else { i64::MIN }
}

/// As much of `text` as C takes for a string.
pub fn until_nul(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}
