//! A manifest comes back from its text. An increment reads alike however it arrives, and is whole
//! once its torn tail is cut off.

#![no_main]

use slotwise::aof::{Damage, Ending, IncrementReader, Manifest};
use slotwise_fuzz::{Bounded, pieces};

#[global_allocator]
static ALLOCATOR: Bounded = Bounded;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Ok(manifest) = Manifest::parse(input) {
        assert!(manifest.files().chain(&manifest.history).all(|it| !it.name.contains(&b'/')));
        assert!(manifest.increments.is_sorted_by(|a, b| a.sequence < b.sequence));
        assert_eq!(Manifest::parse(manifest.to_text().as_bytes()), Ok(manifest));
    }

    let whole = read([input]);
    assert_eq!(read(pieces(input)), whole);
    match whole {
        Ok((commands, ending)) => {
            let kept = &input[..ending.whole_bytes as usize];
            assert_eq!(ending.is_torn, kept.len() < input.len());
            for file in [kept, &commands] {
                let (again, ending) = read([file]).expect("what was accepted is accepted again");
                assert_eq!((&again, ending.is_torn), (&commands, false));
            }
        }
        Err(damage) => assert!(damage.position < input.len() as u64),
    }
});

fn read<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> Result<(Vec<u8>, Ending), Damage> {
    let (mut reader, mut commands) = (IncrementReader::new(16), Vec::new());
    pieces.into_iter().try_for_each(|piece| reader.read(piece, &mut commands))?;
    Ok((commands, reader.finish()?))
}
