//! LCS: the longest common subsequence of two values.

use slotwise_protocol::{Args, Reply};

use super::spec;
use crate::Arity::AtLeast;
use crate::options::Options;
use crate::spec::{Extent, KeyFlags, KeySpec};
use crate::{Call, CommandError, Flags, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[LCS];

/// What Redis spends on each pair of prefixes. We spend one byte, but refuse the same inputs,
/// because the bound on memory is also the only bound on time.
const BUDGETED_BYTES_PER_PAIR: usize = 4;

const LCS: Spec = spec("lcs", AtLeast(3), lcs)
    .about("Finds the longest subsequence that two values share.")
    .flagged(Flags::READONLY)
    .keyed(&[KeySpec { extent: Extent::Count(2), ..KeySpec::at(1, KeyFlags::READ) }])
    .usage("<key1:key> <key2:key> [LEN] [IDX] [MINMATCHLEN <min-match-len:int>] [WITHMATCHLEN]")
    .since("7.0.0")
    .complexity("O(N*M) for values of N and M bytes");

fn lcs(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let keys = [call.key_at(1), call.key_at(2)];
    // Redis looks both keys up before it checks the type of either.
    let values = call.keyspace.read_all(&keys, |_| true)?;
    let [Ok(a), Ok(b)] = [0, 1].map(|at| values[at].map_or(Ok(&b""[..]), |value| value.string()))
    else {
        return Err(CommandError::other("The specified keys must contain string values"));
    };
    let answer = Answer::parse(call.args)?;
    let pairs = (a.len() + 1).saturating_mul(b.len() + 1);
    if pairs.saturating_mul(BUDGETED_BYTES_PER_PAIR) > call.environment.max_value_bytes {
        return Err(CommandError::other(
            "Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
        ));
    }

    let mut runs = common_runs(a, b)?;
    let total_len: usize = runs.iter().map(|run| run.len).sum();
    match answer {
        Answer::Length => reply.integer(total_len),
        Answer::Text => {
            let pieces = runs.iter().rev().map(|run| &a[run.starts[0]..][..run.len]);
            reply.bulk(pieces.collect::<Vec<_>>().concat());
        }
        Answer::Positions { min_len, with_len } => {
            runs.retain(|run| run.len >= min_len);
            reply.map(2);
            reply.bulk("matches");
            reply.array(runs.len());
            runs.iter().for_each(|run| run.describe(with_len, reply));
            reply.bulk("len");
            reply.integer(total_len);
        }
    }
    Ok(())
}

enum Answer {
    Text,
    Length,
    Positions { min_len: usize, with_len: bool },
}

impl Answer {
    fn parse(args: Args<'_>) -> Result<Self, CommandError> {
        let (mut length, mut positions, mut min_len, mut with_len) = (false, false, 0, false);
        let mut options = Options::starting_at(3, args);
        while let Some(keyword) = options.keyword() {
            match &*keyword {
                b"len" => length = true,
                b"idx" => positions = true,
                b"minmatchlen" => min_len = options.integer()?.try_into().unwrap_or(0),
                b"withmatchlen" => with_len = true,
                _ => return Err(CommandError::Syntax),
            }
        }
        match (length, positions) {
            (false, false) => Ok(Self::Text),
            (true, false) => Ok(Self::Length),
            (false, true) => Ok(Self::Positions { min_len, with_len }),
            (true, true) => Err(CommandError::other(
                "If you want both the length and indexes, please just use IDX.",
            )),
        }
    }
}

/// A part of the subsequence that is unbroken in both values.
struct Run {
    starts: [usize; 2],
    len: usize,
}

impl Run {
    fn describe(&self, with_len: bool, reply: &mut Reply<'_>) {
        reply.array(2 + usize::from(with_len));
        for start in self.starts {
            reply.array(2);
            reply.integer(start);
            reply.integer(start + self.len - 1);
        }
        if with_len {
            reply.integer(self.len);
        }
    }
}

/// The subsequence's runs, from the last to the first.
fn common_runs(a: &[u8], b: &[u8]) -> Result<Vec<Run>, CommandError> {
    let better_without_a = compare_prefixes(a, b)?;
    let (mut in_a, mut in_b, mut runs) = (a.len(), b.len(), Vec::new());
    while in_a > 0 && in_b > 0 {
        let backwards = a[..in_a].iter().rev().zip(b[..in_b].iter().rev());
        match backwards.take_while(|(from_a, from_b)| from_a == from_b).count() {
            0 if better_without_a[(in_a - 1) * b.len() + in_b - 1] => in_a -= 1,
            0 => in_b -= 1,
            len => {
                (in_a, in_b) = (in_a - len, in_b - len);
                runs.push(Run { starts: [in_a, in_b], len });
            }
        }
    }
    Ok(runs)
}

/// For each prefix of `a` and, within that, of `b`: whether dropping the last byte of `a`'s leaves
/// more in common than dropping the last of `b`'s. A tie drops `b`'s, which picks the same
/// subsequence as Redis where there are several.
fn compare_prefixes(a: &[u8], b: &[u8]) -> Result<Vec<bool>, CommandError> {
    let mut verdicts = Vec::new();
    if verdicts.try_reserve_exact(a.len() * b.len()).is_err() {
        return Err(CommandError::other(
            "Insufficient memory, failed allocating transient memory for LCS",
        ));
    }
    // How much each prefix of `b` has in common with the part of `a` seen so far.
    let mut lengths = vec![0_u32; b.len()];
    for from_a in a {
        let (mut without_both, mut without_b) = (0, 0);
        verdicts.extend(b.iter().zip(&mut lengths).map(|(from_b, length)| {
            let without_a = *length;
            let verdict = without_a > without_b;
            *length = if from_a == from_b { without_both + 1 } else { without_a.max(without_b) };
            (without_both, without_b) = (without_a, *length);
            verdict
        }));
    }
    Ok(verdicts)
}
