//! The registers of a HyperLogLog. Equal ones may be stored sparse or dense, and with or without a
//! cached estimate, so the bytes of two copies need not be equal.

use std::iter;

const HEADER_BYTES: usize = 16;
const REGISTERS: usize = 1 << 14;

/// `None` for any other string.
pub fn registers(string: &[u8]) -> Option<Vec<u8>> {
    let (header, body) = string.split_at_checked(HEADER_BYTES)?;
    let registers = match header {
        [b'H', b'Y', b'L', b'L', 0, ..] if body.len() % 3 == 0 => dense(body),
        [b'H', b'Y', b'L', b'L', 1, ..] => sparse(body)?,
        _ => return None,
    };
    (registers.len() == REGISTERS).then_some(registers)
}

/// Three bytes hold four registers, from the lowest bits up.
fn dense(body: &[u8]) -> Vec<u8> {
    let groups = body.as_chunks().0.iter().map(|&[a, b, c]| u32::from_le_bytes([a, b, c, 0]));
    groups.flat_map(|bits| [0, 6, 12, 18].map(|shift| (bits >> shift) as u8 & 0x3f)).collect()
}

/// Runs, with lengths and values less one: `00llllll` and `01llllll llllllll` of 0, `1vvvvvll` of v.
fn sparse(body: &[u8]) -> Option<Vec<u8>> {
    let (mut bytes, mut registers) = (body.iter().copied(), Vec::new());
    while let Some(byte) = bytes.next().filter(|_| registers.len() <= REGISTERS) {
        let (value, length) = match byte {
            0x00..0x40 => (0, byte.into()),
            0x40..0x80 => (0, u16::from_be_bytes([byte & 0x3f, bytes.next()?])),
            0x80.. => ((byte >> 2 & 0x1f) + 1, (byte & 3).into()),
        };
        registers.extend(iter::repeat_n(value, usize::from(length) + 1));
    }
    Some(registers)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_give_the_same_registers_whatever_the_cache() {
        let sparse = [b"HYLL\x01\0\0\0cached!!", &[0x00, 0x89, 0x7f, 0xfc][..]].concat();
        let mut dense = [b"HYLL\0\0\0\0\0\0\0\0\0\0\0\x80", &[0; 12288][..]].concat();
        dense[HEADER_BYTES..][..2].copy_from_slice(&[0xc0, 0x30]);
        assert_eq!(registers(&sparse).unwrap()[..4], [0, 3, 3, 0]);
        assert_eq!(registers(&sparse), registers(&dense));
        assert_eq!(registers(&sparse[..sparse.len() - 1]), None);
        assert_eq!(registers(b"HYLL is only a word here"), None);
    }
}
