//! SORT and SORT_RO.

use crate::Family;

pub(crate) const FAMILY: Family = &[];
