//! The arguments of a request, as a view of the bytes that it arrived in.

use std::fmt;
use std::ops::Range;

/// Where one argument lies in its request.
pub type Span = Range<usize>;

/// A request's arguments. Argument 0 is the command's name.
#[derive(Clone, Copy)]
pub struct Args<'a> {
    bytes: &'a [u8],
    spans: &'a [Span],
}

impl<'a> Args<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8], spans: &'a [Span]) -> Self {
        Self { bytes, spans }
    }

    #[inline]
    pub fn len(self) -> usize {
        self.spans.len()
    }

    pub fn is_empty(self) -> bool {
        self.spans.is_empty()
    }

    /// The argument at `index`, which the command's arity must guarantee.
    #[inline]
    pub fn at(self, index: usize) -> &'a [u8] {
        &self.bytes[self.spans[index].clone()]
    }

    #[inline]
    pub fn get(self, index: usize) -> Option<&'a [u8]> {
        (index < self.len()).then(|| self.at(index))
    }

    /// The arguments from `first` on, which may be none.
    #[inline]
    pub fn iter_from(self, first: usize) -> impl ExactSizeIterator<Item = &'a [u8]> + Clone {
        (first..self.len()).map(move |index| self.at(index))
    }

    /// The bytes and spans that this view was made of.
    #[inline]
    pub fn parts(self) -> (&'a [u8], &'a [Span]) {
        (self.bytes, self.spans)
    }
}

impl fmt::Debug for Args<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter_from(0).map(String::from_utf8_lossy)).finish()
    }
}

/// Arguments that own their bytes. Collect them from any sequence of byte strings.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct OwnedArgs {
    bytes: Vec<u8>,
    spans: Vec<Span>,
}

impl OwnedArgs {
    pub fn view(&self) -> Args<'_> {
        Args::new(&self.bytes, &self.spans)
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for OwnedArgs {
    fn from_iter<I: IntoIterator<Item = T>>(args: I) -> Self {
        let mut owned = Self::default();
        for arg in args {
            let start = owned.bytes.len();
            owned.bytes.extend_from_slice(arg.as_ref());
            owned.spans.push(start..owned.bytes.len());
        }
        owned
    }
}
