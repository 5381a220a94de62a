//! OBJECT and MEMORY USAGE: how a key is stored, and how it has been used.

use crate::Family;

pub(crate) const FAMILY: Family = &[];
