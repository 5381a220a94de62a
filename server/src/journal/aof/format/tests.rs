use fastrand::Rng;
use slotwise_storage::DbIndex;

use super::*;
use crate::runtime::net::encoded;

fn resp(commands: &str) -> Vec<u8> {
    commands.split(", ").flat_map(|it| encoded(&it.split(' ').collect::<Vec<_>>())).collect()
}

fn read_in_steps(file: &[u8], step: usize) -> Result<(Vec<u8>, Ending), Damage> {
    let (mut reader, mut commands) = (IncrementReader::new(16), Vec::new());
    file.chunks(step).try_for_each(|piece| reader.read(piece, &mut commands))?;
    Ok((commands, reader.finish()?))
}

/// Each is a command, a transaction or an annotation.
fn random_units(rng: &mut Rng) -> Vec<Vec<u8>> {
    let unit = |_| {
        let value: Vec<_> = (0..rng.usize(..30)).map(|_| rng.u8(..)).collect();
        let set = encoded(&[b"SET", &b"key"[..], &value]);
        match rng.u8(..5) {
            0 => format!("#TS:{}\r\n", rng.u32(..)).into(),
            1 => [resp("MULTI, SELECT 3"), set, resp("EXEC")].concat(),
            _ => set,
        }
    };
    (0..8).map(unit).collect()
}

fn mutate(bytes: &mut Vec<u8>, rng: &mut Rng) {
    let (at, byte) = (rng.usize(..bytes.len()), rng.choice(*b"*$#\r\n09-\"\\ /x\0").unwrap());
    match rng.u8(..3) {
        0 => bytes[at] = byte,
        1 => bytes.insert(at, byte),
        _ => _ = bytes.remove(at),
    }
}

#[test]
fn a_file_that_ends_anywhere_gives_exactly_its_whole_units() {
    for seed in 0..30 {
        let mut rng = Rng::with_seed(seed);
        let units = random_units(&mut rng);
        let file = units.concat();
        for len in 0..=file.len() {
            let count = (0..=units.len()).rfind(|&it| units[..it].concat().len() <= len).unwrap();
            let whole = &units[..count];
            let commands = whole.iter().filter(|it| it[0] != b'#').flatten().copied().collect();
            let whole_bytes = whole.concat().len() as u64;
            let ending =
                Ending { whole_bytes, is_torn: whole_bytes < len as u64, stream_offset: None };
            let read = read_in_steps(&file[..len], rng.usize(1..100));
            assert_eq!(read, Ok((commands, ending)), "seed {seed}, {len} bytes");
        }
    }
}

#[test]
fn a_mutated_file_reads_alike_in_any_steps_and_yields_only_sound_commands() {
    for seed in 0..3000 {
        let mut rng = Rng::with_seed(seed);
        let mut file = random_units(&mut rng).concat();
        (0..rng.u8(1..4)).for_each(|_| mutate(&mut file, &mut rng));
        let read = read_in_steps(&file, file.len());
        assert_eq!(read, read_in_steps(&file, rng.usize(1..20)), "seed {seed}");
        if let Ok((commands, _)) = read {
            let (again, ending) = read_in_steps(&commands, 64).unwrap();
            assert_eq!((again, ending.is_torn), (commands, false), "seed {seed}");
        }
    }
}

#[test]
fn damage_is_named_with_its_place() {
    let good = resp("SET k v");
    let cases = [
        (b"SET k v\r\n".into(), DamageKind::NoRecord),
        (vec![0; 9], DamageKind::NoRecord),
        (vec![b'#'; 2000], DamageKind::NoRecord),
        (b"*0\r\n".into(), DamageKind::WrongLength),
        (b"*1\r\n$2\r\nPING\r\n".into(), DamageKind::WrongLength),
        (b"*1\r\n$4000\r\nPING\r\n".into(), DamageKind::WrongLength),
        (resp("EXEC"), DamageKind::Unpaired),
        (resp("shutdown"), DamageKind::Unfit("SHUTDOWN".into())),
        (resp("SET secret"), DamageKind::Unfit("SET".into())),
    ];
    for (bad, kind) in cases {
        let damage = Damage { position: good.len() as u64, kind };
        assert_eq!(read_in_steps(&[&good[..], &bad, &good].concat(), 7), Err(damage));
    }
}

#[test]
fn nothing_that_is_read_can_block() {
    let (commands, _) = read_in_steps(&resp("BLPOP list 0"), 5).unwrap();
    assert_eq!(commands, resp("MULTI, BLPOP list 0, EXEC"));
}

#[test]
fn a_transcript_keeps_the_changes_and_selects_only_when_it_must() {
    let mut transcript = Transcript::default();
    transcript.add(&resp("PING, DEL a, SELECT 2, DEL b, SELECT 5, PUBLISH c m"), DbIndex(2));
    transcript.add(b"\nDEL inline\r\n", DbIndex(2));
    transcript.add(&resp("MULTI, SELECT 0, DEL c, EXEC, replconf GETACK *"), DbIndex(5));
    transcript.annotate(77);
    let (commands, ending) = read_in_steps(&transcript.bytes, 9).unwrap();
    assert_eq!(commands, resp("SELECT 2, DEL a, DEL b, DEL inline, MULTI, SELECT 0, DEL c, EXEC"));
    assert_eq!(ending.stream_offset, Some(77));
}

fn random_manifest(rng: &mut Rng) -> Manifest {
    let (increments, history) = (rng.u64(1..4), rng.u64(..3));
    let mut listing = |sequence| {
        let letters = (0..rng.usize(1..9)).map(|_| rng.choice(*b"ab \"'\n\t#\xff").unwrap());
        Listing { name: letters.collect(), sequence }
    };
    Manifest {
        base: (history != 1).then(|| listing(7)),
        increments: (1..=increments).map(&mut listing).collect(),
        history: (1..=history).map(&mut listing).collect(),
    }
}

#[test]
fn a_manifest_reads_back_as_written_and_so_does_any_mutant_that_is_accepted() {
    for seed in 0..3000 {
        let mut rng = Rng::with_seed(seed);
        let manifest = random_manifest(&mut rng);
        let mut text = manifest.to_text().into_bytes();
        assert_eq!(Manifest::parse(&text), Ok(manifest), "seed {seed}");
        mutate(&mut text, &mut rng);
        if let Ok(mutant) = Manifest::parse(&text) {
            assert!(mutant.files().all(|it| !it.name.contains(&b'/')), "seed {seed}");
            assert_eq!(Manifest::parse(mutant.to_text().as_bytes()), Ok(mutant), "seed {seed}");
        }
    }
}

#[test]
fn a_manifest_may_have_comments_and_unknown_fields_but_no_faults() {
    let valkeys = Manifest::parse(b"# note\nTYPE i seq 3 file a startoffset 9\r\n").unwrap();
    assert_eq!(valkeys.to_text(), "file a seq 3 type i\n");
    let cases = [
        ("# note\n", ManifestError::Empty),
        ("file a seq 1 type b", ManifestError::Malformed(1)),
        ("file a seq 0 type b\n", ManifestError::Malformed(1)),
        ("file a seq 1 type x\n", ManifestError::Malformed(1)),
        ("file ../a seq 1 type b\n", ManifestError::Path(1)),
        ("file a seq 1 type b\nfile b seq 2 type b\n", ManifestError::SecondBase(2)),
        ("file a seq 2 type i\nfile b seq 2 type i\n", ManifestError::OutOfOrder(2)),
    ];
    for (text, error) in cases {
        assert_eq!(Manifest::parse(text.as_bytes()), Err(error), "{text}");
    }
}
