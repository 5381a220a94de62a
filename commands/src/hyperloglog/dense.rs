//! The dense body: six bits for each register. Three bytes, read as a little-endian number, hold
//! four registers from the lowest bits up.

use std::array;

use super::registers::{Observation, REGISTERS, Registers};

const RANK_BITS: usize = 6;
const GROUP_REGISTERS: usize = 4;
const GROUP_BYTES: usize = GROUP_REGISTERS * RANK_BITS / 8;
pub(super) const BODY_BYTES: usize = REGISTERS / GROUP_REGISTERS * GROUP_BYTES;

type Group = [u8; GROUP_BYTES];

/// New bytes for a part of a body.
pub(super) struct Patch {
    pub offset: usize,
    pub bytes: Group,
}

/// `None` if the register is high enough already.
pub(super) fn patch_for(body: &[u8], Observation { register, rank }: Observation) -> Option<Patch> {
    let (group, member) = (register / GROUP_REGISTERS, register % GROUP_REGISTERS);
    let mut ranks = unpack(body.as_chunks().0[group]);
    (ranks[member] < rank).then(|| {
        ranks[member] = rank;
        Patch { offset: group * GROUP_BYTES, bytes: pack(ranks) }
    })
}

pub(super) fn merge_into(registers: &mut Registers, body: &[u8]) {
    let groups = registers.0.as_chunks_mut::<GROUP_REGISTERS>().0;
    for (highest, &group) in groups.iter_mut().zip(body.as_chunks().0) {
        let ranks = unpack(group);
        *highest = array::from_fn(|member| highest[member].max(ranks[member]));
    }
}

pub(super) fn encode(registers: &Registers) -> impl Iterator<Item = u8> {
    registers.0.as_chunks().0.iter().copied().flat_map(pack)
}

fn unpack([low, middle, high]: Group) -> [u8; GROUP_REGISTERS] {
    let word = u32::from_le_bytes([low, middle, high, 0]);
    array::from_fn(|member| (word >> (member * RANK_BITS)) as u8 % (1 << RANK_BITS))
}

fn pack(ranks: [u8; GROUP_REGISTERS]) -> Group {
    let word = ranks.iter().rfold(0, |word, &rank| word << RANK_BITS | u32::from(rank));
    let [low, middle, high, _] = word.to_le_bytes();
    [low, middle, high]
}
