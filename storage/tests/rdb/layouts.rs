//! Writes the layouts that the codec only reads.

use slotwise_protocol::number::parse_i64;

use crate::contents::Contents;

pub fn length(len: usize) -> Vec<u8> {
    match len {
        ..64 => vec![len as u8],
        _ => [&[0x80][..], &(len as u32).to_be_bytes()].concat(),
    }
}

pub fn string(bytes: &[u8]) -> Vec<u8> {
    [&length(bytes.len()), bytes].concat()
}

/// The type and the value of a collection that is one container.
pub fn single(code: u8, container: &[u8]) -> Vec<u8> {
    [vec![code], string(container)].concat()
}

fn u32_of(number: usize) -> [u8; 4] {
    (number as u32).to_le_bytes()
}

fn count_of(len: usize) -> [u8; 2] {
    u16::try_from(len).unwrap_or(u16::MAX).to_le_bytes()
}

fn size(size: usize) -> Vec<u8> {
    if size < 254 { vec![size as u8] } else { [&[254][..], &u32_of(size)].concat() }
}

fn fits(integer: i64, width: usize) -> bool {
    matches!(integer >> (8 * width - 1), 0 | -1)
}

/// In the first of these forms, each a tag and a width, that holds it.
fn tagged(integer: i64, forms: &[(u8, usize)]) -> Vec<u8> {
    let &(tag, width) = forms.iter().find(|form| fits(integer, form.1)).unwrap();
    [&[tag], &integer.to_le_bytes()[..width]].concat()
}

pub fn ziplist(elements: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let (mut entries, mut last) = (Vec::new(), 0);
    for element in elements.iter().map(AsRef::as_ref) {
        let previous_size = entries.len() - last;
        last = entries.len();
        entries.extend(size(previous_size));
        entries.extend(match (parse_i64(element), element.len()) {
            (Some(small @ 0..=12), _) => vec![0xf1 + small as u8],
            (Some(it), _) => tagged(it, &[(0xfe, 1), (0xc0, 2), (0xf0, 3), (0xd0, 4), (0xe0, 8)]),
            (None, len @ 64..16_384) => [&(0x4000 | len as u16).to_be_bytes(), element].concat(),
            (None, _) => string(element),
        });
    }
    let header = [u32_of(entries.len() + 11), u32_of(last + 10)].concat();
    [&header[..], &count_of(elements.len()), &entries, &[0xff]].concat()
}

pub fn listpack(elements: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut entries = Vec::new();
    for element in elements.iter().map(AsRef::as_ref) {
        let encoded = match (parse_i64(element), element.len()) {
            (Some(small @ 0..128), _) => vec![small as u8],
            (Some(it @ -4096..4096), _) => (0xc000 | it as u16 & 0x1fff).to_be_bytes().into(),
            (Some(it), _) => tagged(it, &[(0xf1, 2), (0xf2, 3), (0xf3, 4), (0xf4, 8)]),
            (None, len @ ..64) => [&[0x80 | len as u8], element].concat(),
            (None, len @ ..4096) => [&(0xe000 | len as u16).to_be_bytes(), element].concat(),
            (None, len) => [&[0xf0][..], &u32_of(len), element].concat(),
        };
        let size = encoded.len();
        let places = [128, 16_383, 2_097_151].iter().filter(|&&start| size >= start).count();
        entries.extend(encoded);
        entries.push((size >> (7 * places)) as u8);
        entries.extend((0..places).rev().map(|place| (size >> (7 * place)) as u8 | 0x80));
    }
    [&u32_of(entries.len() + 7)[..], &count_of(elements.len()), &entries, &[0xff]].concat()
}

pub fn intset(integers: &[i64]) -> Vec<u8> {
    let holds_all = |&width: &usize| integers.iter().all(|&it| fits(it, width));
    let width = [2, 4, 8].into_iter().find(holds_all).unwrap();
    let mut bytes = [u32_of(width), u32_of(integers.len())].concat();
    bytes.extend(integers.iter().flat_map(|it| it.to_le_bytes().into_iter().take(width)));
    bytes
}

pub fn zipmap(elements: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut bytes = vec![(elements.len() / 2).min(254) as u8];
    for (pair, spare) in elements.chunks(2).zip((0..4).cycle()) {
        let (field, value) = (pair[0].as_ref(), pair[1].as_ref());
        bytes.extend([&size(field.len()), field, &size(value.len()), &[spare], value].concat());
        bytes.extend(vec![0xff; spare.into()]);
    }
    [bytes, vec![0xff]].concat()
}

fn counted(code: u8, parts: impl ExactSizeIterator<Item = Vec<u8>>) -> Vec<u8> {
    [vec![code], length(parts.len()), parts.flatten().collect()].concat()
}

fn node(elements: &[Vec<u8>]) -> Vec<u8> {
    match elements {
        [lone] if !lone.is_empty() => single(1, lone),
        _ => single(2, &listpack(elements)),
    }
}

fn score_text(bits: u64) -> Vec<u8> {
    let text = format!("{:?}", f64::from_bits(bits));
    text.strip_suffix(".0").unwrap_or(&text).into()
}

fn with_text_score((member, &bits): (&Vec<u8>, &u64)) -> Vec<u8> {
    let score = match &score_text(bits)[..] {
        b"inf" => vec![254],
        b"-inf" => vec![255],
        text => string(text),
    };
    [string(member), score].concat()
}

/// The type and the value, in each such layout that can hold these contents.
pub fn all_of(contents: &Contents) -> Vec<Vec<u8>> {
    match contents {
        Contents::String(_) => Vec::new(),
        Contents::List(all) => vec![
            single(10, &ziplist(all)),
            counted(14, all.chunks(3).map(|run| string(&ziplist(run)))),
            counted(18, all.chunks(3).map(node)),
        ],
        Contents::Set(all) => {
            let integers: Option<Vec<_>> = all.iter().map(|it| parse_i64(it)).collect();
            let as_intset = integers.map(|mut integers| {
                integers.sort_unstable();
                single(11, &intset(&integers))
            });
            as_intset.into_iter().chain([single(20, &listpack(&Vec::from_iter(all)))]).collect()
        }
        Contents::Hash(all) => {
            let flat: Vec<_> = all.iter().flat_map(<[_; 2]>::from).collect();
            vec![
                single(9, &zipmap(&flat)),
                single(13, &ziplist(&flat)),
                single(16, &listpack(&flat)),
            ]
        }
        Contents::SortedSet(all) => {
            let flat: Vec<_> =
                all.iter().flat_map(|(it, &bits)| [it.clone(), score_text(bits)]).collect();
            vec![
                counted(3, all.iter().map(with_text_score)),
                single(12, &ziplist(&flat)),
                single(17, &listpack(&flat)),
            ]
        }
        Contents::Stream(_) => unreachable!("a stream has layouts of its own"),
    }
}
