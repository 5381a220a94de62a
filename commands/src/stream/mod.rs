//! Streams and their consumer groups.

use crate::Family;

pub(crate) const FAMILY: Family = &[];
