//! Sets of CPUs in the list format of sysfs and `taskset -c`.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

/// Linux can be built for no more. It also bounds the size of a range.
const MAX_CPUS: usize = 8192;

/// A set of CPU numbers, written like `0-3,8`. In `0-6:2` the range takes every second CPU.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CpuList(BTreeSet<usize>);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum CpuListError {
    #[error("'{0}' is not a CPU number or a range: write a list such as 0-3,8")]
    Malformed(String),
    #[error("the range '{0}' runs backwards")]
    Backwards(String),
    #[error("CPU {0} does not exist: Linux has at most {MAX_CPUS} CPUs")]
    TooHigh(usize),
}

impl CpuList {
    /// In ascending order.
    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().copied()
    }

    pub fn contains(&self, cpu: usize) -> bool {
        self.0.contains(&cpu)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn filter(&self, keep: impl Fn(usize) -> bool) -> Self {
        self.iter().filter(|&cpu| keep(cpu)).collect()
    }

    pub fn union(&self, other: &Self) -> Self {
        Self(&self.0 | &other.0)
    }

    /// The list for a sentence: `CPU 3`, `CPUs 0-3` or `no CPU`.
    pub fn in_words(&self) -> String {
        match self.len() {
            0 => "no CPU".to_owned(),
            1 => format!("CPU {self}"),
            _ => format!("CPUs {self}"),
        }
    }
}

impl FromIterator<usize> for CpuList {
    fn from_iter<I: IntoIterator<Item = usize>>(cpus: I) -> Self {
        Self(cpus.into_iter().collect())
    }
}

/// Commas or blanks separate the items, and a blank text is the empty list.
impl FromStr for CpuList {
    type Err = CpuListError;

    fn from_str(text: &str) -> Result<Self, CpuListError> {
        let mut cpus = BTreeSet::new();
        for item in text.split(',').flat_map(str::split_whitespace) {
            let malformed = || CpuListError::Malformed(item.to_owned());
            let number = |digits: &str| digits.parse::<usize>().map_err(|_| malformed());
            let (first, rest) = item.split_once('-').unwrap_or((item, item));
            let (last, step) = rest.split_once(':').unwrap_or((rest, "1"));
            match (number(first)?, number(last)?, number(step)?) {
                (_, _, 0) => return Err(malformed()),
                (_, last @ MAX_CPUS.., _) => return Err(CpuListError::TooHigh(last)),
                (first, last, _) if first > last => {
                    return Err(CpuListError::Backwards(item.to_owned()));
                }
                (first, last, step) => cpus.extend((first..=last).step_by(step)),
            }
        }
        Ok(Self(cpus))
    }
}

impl fmt::Display for CpuList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cpus: Vec<_> = self.iter().collect();
        let runs = cpus.chunk_by(|cpu, next| cpu + 1 == *next).map(|run| match run {
            [first, .., last] => format!("{first}-{last}"),
            _ => run[0].to_string(),
        });
        f.pad(&runs.collect::<Vec<_>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_is_printed_in_its_shortest_form() {
        for (text, printed) in [
            ("\n", ""),
            ("3", "3"),
            ("0,1,2,5,7-8\n", "0-2,5,7-8"),
            ("9, 4-6 5,", "4-6,9"),
            ("0-7:2", "0,2,4,6"),
            ("0-8191", "0-8191"),
        ] {
            assert_eq!(text.parse::<CpuList>().unwrap().to_string(), printed);
        }
    }

    #[test]
    fn an_error_names_the_bad_item() {
        for item in ["x", "-1", "1-", "1-2-3", "1:2", "0-3:0", "0x3", "99999999999999999999"] {
            let error = format!("0,{item}").parse::<CpuList>().unwrap_err();
            assert_eq!(error, CpuListError::Malformed(item.to_owned()));
        }
        assert_eq!("3-1".parse::<CpuList>(), Err(CpuListError::Backwards("3-1".to_owned())));
        assert_eq!("0-4000000000".parse::<CpuList>(), Err(CpuListError::TooHigh(4_000_000_000)));
    }
}
