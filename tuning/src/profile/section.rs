//! Typed values from one TOML table, with the place of whatever is wrong.

use std::ops::RangeInclusive;

use toml::de::{DeTable, DeValue};

/// What is wrong, and at which byte of the text.
pub struct Fault {
    pub offset: usize,
    pub problem: String,
}

/// Each getter gives `None` for a key that is absent.
pub struct Section<'a>(pub Option<&'a DeTable<'a>>);

impl<'a> Section<'a> {
    pub fn section(&self, key: &str) -> Result<Self, Fault> {
        self.get(key, &format!("a section, written [{key}]"), DeValue::as_table).map(Self)
    }

    pub fn flag(&self, key: &str) -> Result<Option<bool>, Fault> {
        self.get(key, "true or false, without quotes", DeValue::as_bool)
    }

    pub fn number(&self, key: &str, range: RangeInclusive<usize>) -> Result<Option<usize>, Fault> {
        let expected = format!("a whole number from {} to {}", range.start(), range.end());
        self.get(key, &expected, |value| {
            let integer = value.as_integer()?;
            let number = usize::from_str_radix(integer.as_str(), integer.radix()).ok()?;
            range.contains(&number).then_some(number)
        })
    }

    pub fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>, Fault> {
        let words: Vec<_> = choices.iter().map(|(word, _)| format!("\"{word}\"")).collect();
        self.get(key, &format!("one of {}", words.join(", ")), |value| {
            choices.iter().find(|(word, _)| value.as_str() == Some(word)).map(|choice| choice.1)
        })
    }

    /// A name that is safe to put in a path, a system file or a suggested command.
    pub fn name(&self, key: &str) -> Result<Option<String>, Fault> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        self.get(key, "a quoted name of letters, digits, '-', '_' and '.'", |value| {
            let name = value.as_str()?;
            (!name.is_empty() && name.chars().all(is_plain)).then(|| name.to_owned())
        })
    }

    /// Each key as written, with its offset.
    pub fn keys(&self) -> impl Iterator<Item = (&'a str, usize)> {
        self.0.into_iter().flatten().map(|(key, _)| (&**key.get_ref(), key.span().start))
    }

    /// A fault on the line of `key`, or on the first line if it is absent.
    pub fn fault(&self, key: &str, problem: String) -> Fault {
        let offset = self.keys().find(|(written, _)| *written == key).map_or(0, |found| found.1);
        Fault { offset, problem }
    }

    fn get<T>(
        &self,
        key: &str,
        expected: &str,
        convert: impl FnOnce(&'a DeValue<'a>) -> Option<T>,
    ) -> Result<Option<T>, Fault> {
        let Some(value) = self.0.and_then(|table| table.get(key)) else { return Ok(None) };
        let wrong = || self.fault(key, format!("'{key}' must be {expected}"));
        convert(value.get_ref()).map(Some).ok_or_else(wrong)
    }
}
