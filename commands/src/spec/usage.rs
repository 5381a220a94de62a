//! The notation of [`Spec::usage`](super::Spec::usage), read into a tree of arguments.

use std::iter;

/// A node of the tree, which is the one that COMMAND DOCS shows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Argument {
    /// The word that comes before the rest of it.
    pub token: Option<&'static str>,
    pub form: Form,
    pub is_optional: bool,
    pub repetition: Repetition,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    /// Nothing follows the token.
    Bare,
    Value {
        name: &'static str,
        kind: ValueKind,
    },
    OneOf(Vec<Argument>),
    Block(Vec<Argument>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ValueKind {
    String,
    Integer,
    Double,
    Key,
    Pattern,
    UnixTime,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Repetition {
    Once,
    /// `WEIGHTS 1 2`
    AfterToken,
    /// `GET a GET b`
    WithToken,
}

/// A usage breaks the notation where this text begins.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Malformed(&'static str);

const SUFFIXES: [(&str, ValueKind); 5] = [
    (":int", ValueKind::Integer),
    (":double", ValueKind::Double),
    (":key", ValueKind::Key),
    (":pattern", ValueKind::Pattern),
    (":time", ValueKind::UnixTime),
];
const PUNCTUATION: [char; 5] = ['[', ']', '(', ')', '|'];
const ELLIPSIS: &str = "...";

pub(crate) fn parse(usage: &'static str) -> Result<Vec<Argument>, Malformed> {
    if usage.is_empty() {
        return Ok(Vec::new());
    }
    let mut parser = Parser { rest: usage };
    let terms = parser.choice()?;
    parser.expect("")?;
    Ok(attach_tokens(terms))
}

/// A usage as people read it.
pub(crate) fn without_types(usage: &str) -> String {
    let strip = |text: String, (suffix, _): &(&str, _)| text.replace(&format!("{suffix}>"), ">");
    SUFFIXES.iter().fold(usage.to_owned(), strip)
}

/// Yields terms: arguments among which a word still stands apart from what it introduces.
struct Parser {
    rest: &'static str,
}

impl Parser {
    fn choice(&mut self) -> Result<Vec<Argument>, Malformed> {
        let first = self.sequence()?;
        if self.peek() != "|" {
            return Ok(first);
        }
        let mut alternatives = vec![Argument::joining(first)];
        while self.accept("|") {
            alternatives.push(Argument::joining(self.sequence()?));
        }
        Ok(vec![Argument::of(Form::OneOf(alternatives))])
    }

    fn sequence(&mut self) -> Result<Vec<Argument>, Malformed> {
        let mut terms = Vec::new();
        while !matches!(self.peek(), "" | "]" | ")" | "|" | ELLIPSIS) {
            let term = match self.advance() {
                "[" => self.bracketed(&mut terms)?,
                "(" => {
                    let inner = self.choice()?;
                    self.expect(")")?;
                    Argument::joining(inner)
                }
                word => Argument::spelled(word)?,
            };
            terms.push(term);
        }
        if terms.is_empty() { Err(Malformed(self.rest)) } else { Ok(terms) }
    }

    /// `[A ...]` takes over an `A` at the end of `earlier`, and is optional only without one.
    fn bracketed(&mut self, earlier: &mut Vec<Argument>) -> Result<Argument, Malformed> {
        let inner = self.choice()?;
        let repeats = self.accept(ELLIPSIS);
        self.expect("]")?;
        let is_required = repeats && earlier.ends_with(&inner);
        if is_required {
            earlier.truncate(earlier.len() - inner.len());
        }
        let argument = Argument::joining(inner);
        let repetition = match (repeats, argument.token) {
            (false, _) => argument.repetition,
            (true, None) => Repetition::AfterToken,
            (true, Some(_)) => Repetition::WithToken,
        };
        Ok(Argument { is_optional: !is_required, repetition, ..argument })
    }

    /// Empty at the end.
    fn peek(&self) -> &'static str {
        let end = self.rest.find(|next| next == ' ' || PUNCTUATION.contains(&next));
        &self.rest[..end.map_or(self.rest.len(), |end| end.max(1))]
    }

    fn advance(&mut self) -> &'static str {
        let lexeme = self.peek();
        self.rest = self.rest[lexeme.len()..].trim_start();
        lexeme
    }

    fn accept(&mut self, lexeme: &str) -> bool {
        self.peek() == lexeme && self.advance() == lexeme
    }

    fn expect(&mut self, lexeme: &str) -> Result<(), Malformed> {
        if self.accept(lexeme) { Ok(()) } else { Err(Malformed(self.rest)) }
    }
}

/// Makes each word the token of the values that follow it, or else of the choice that does.
fn attach_tokens(terms: Vec<Argument>) -> Vec<Argument> {
    let mut terms = terms.into_iter().peekable();
    let mut arguments = Vec::new();
    while let Some(mut term) = terms.next() {
        if term.form == Form::Bare && !term.is_optional && term.repetition == Repetition::Once {
            let mut operands: Vec<_> =
                iter::from_fn(|| terms.next_if(Argument::is_plain)).collect();
            if operands.is_empty() {
                operands.extend(terms.next_if(Argument::awaits_token));
            }
            if !operands.is_empty() {
                term = Argument { token: term.token, ..Argument::enclosing(operands) };
            }
        }
        arguments.push(term);
    }
    arguments
}

impl Argument {
    fn of(form: Form) -> Self {
        Self { token: None, form, is_optional: false, repetition: Repetition::Once }
    }

    fn spelled(word: &'static str) -> Result<Self, Malformed> {
        if !word.contains(['<', '>']) {
            return Ok(Self { token: Some(word), ..Self::of(Form::Bare) });
        }
        let inside = word.strip_prefix('<').and_then(|rest| rest.strip_suffix('>'));
        let inside = inside.ok_or(Malformed(word))?;
        let typed = |&(suffix, kind)| Some((inside.strip_suffix::<&str>(suffix)?, kind));
        let untyped = if inside == "key" { ValueKind::Key } else { ValueKind::String };
        let (name, kind) = SUFFIXES.iter().find_map(typed).unwrap_or((inside, untyped));
        Ok(Self::of(Form::Value { name, kind }))
    }

    fn joining(terms: Vec<Self>) -> Self {
        Self::enclosing(attach_tokens(terms))
    }

    fn enclosing(arguments: Vec<Self>) -> Self {
        match <[Self; 1]>::try_from(arguments) {
            Ok([only]) => only,
            Err(several) => Self::of(Form::Block(several)),
        }
    }

    fn awaits_token(&self) -> bool {
        self.token.is_none() && !self.is_optional
    }

    fn is_plain(&self) -> bool {
        self.awaits_token() && matches!(self.form, Form::Value { .. })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Arity, CommandTable};

    /// Stands for any number of words.
    const MANY: usize = 1000;

    /// The fewest and the most words that an argument takes.
    fn width(argument: &Argument) -> (usize, usize) {
        let (fewest, most) = match &argument.form {
            Form::Bare => (0, 0),
            Form::Value { .. } => (1, 1),
            Form::Block(parts) => total_width(parts),
            Form::OneOf(choices) => {
                choices.iter().map(width).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap()
            }
        };
        let token = usize::from(argument.token.is_some());
        (
            if argument.is_optional { 0 } else { token + fewest },
            if argument.repetition == Repetition::Once { token + most } else { MANY },
        )
    }

    fn total_width(arguments: &[Argument]) -> (usize, usize) {
        arguments.iter().map(width).fold((0, 0), |a, b| (a.0 + b.0, a.1 + b.1))
    }

    #[test]
    fn every_usage_parses_and_agrees_with_its_arity() {
        let specs = CommandTable::global().specs().iter().flat_map(|spec| spec.with_subcommands());
        for spec in specs.filter(|spec| !spec.usage.is_empty()) {
            let tree = parse(spec.usage).unwrap_or_else(|at| panic!("{}: {at:?}", spec.name));
            let (name, (fewest, most)) = (spec.name.split('|').count(), total_width(&tree));
            let agrees = match spec.arity {
                Arity::Exactly(len) => (name + fewest, name + most) == (len, len),
                // Some of Redis's arities leave it to the handler to refuse too few arguments.
                Arity::AtLeast(len) => name + fewest >= len,
            };
            assert!(agrees, "{} {} against {:?}", spec.name, spec.usage, spec.arity);
        }
    }

    #[test]
    fn a_repetition_knows_whether_it_takes_in_its_token() {
        for (usage, token, is_optional, repetition) in [
            ("<a> <b> [<a> <b> ...]", None, false, Repetition::AfterToken),
            ("[<a> ...]", None, true, Repetition::AfterToken),
            ("[BY <a> [<a> ...]]", Some("BY"), true, Repetition::AfterToken),
            ("[GET <a> <b> [GET <a> <b> ...]]", Some("GET"), true, Repetition::WithToken),
            ("BY (A | B <c>)", Some("BY"), false, Repetition::Once),
        ] {
            let [only] = &parse(usage).unwrap()[..] else { panic!("{usage} is one argument") };
            let found = (only.token, only.is_optional, only.repetition);
            assert_eq!(found, (token, is_optional, repetition), "{usage}");
        }
    }

    #[test]
    fn a_fault_is_located() {
        for (usage, rest) in
            [("[A", ""), ("A] B", "] B"), ("(A | )", ")"), ("<a B", "<a"), ("<a> ...", "...")]
        {
            assert_eq!(parse(usage), Err(Malformed(rest)), "{usage}");
        }
    }
}
