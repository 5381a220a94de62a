//! Properties that hold for any text.

use std::os::unix::ffi::OsStringExt;

use fastrand::Rng;

use super::*;

const WORDS: &str = "yes|no|0|1|7000|-1|64mb|5%|99.9|0-3|\"\"|'a b'|\"\\n\\xff\"|TLSv1.3|::1|*|\
    no one|60 5|normal 1 2 3|a b|#|99999999999999999999|everysec|local3";

fn random_line(rng: &mut Rng) -> Vec<u8> {
    let names: Vec<_> = Setting::by_every_name().map(|(name, _)| name).collect();
    let (name, value) = (rng.choice(names), rng.choice(WORDS.split('|').collect::<Vec<_>>()));
    let mut line = format!("{} {}\n", name.unwrap(), value.unwrap()).into_bytes();
    if rng.u8(..4) == 0 {
        let at = rng.usize(..line.len() - 1);
        line[at] = rng.u8(..);
    }
    line
}

/// Adds the random lines that load. The others must be refused in one line.
fn random_text(rng: &mut Rng) -> Vec<u8> {
    (0..40).fold(Vec::new(), |text, _| {
        let longer = [text.clone(), random_line(rng)].concat();
        let Err(error) = load(&longer, &[]) else { return longer };
        assert!(!error.to_string().contains(char::is_control), "{error}");
        text
    })
}

#[test]
fn a_detached_process_gets_the_same_configuration() {
    for seed in 0..30 {
        let config = load(random_text(&mut Rng::with_seed(seed)), &[]).unwrap();
        let config = Config { file: Some("/etc/redis.conf".into()), ..config };
        let (args, input) = config.for_detached_process();
        let args: Vec<_> = args.into_iter().map(OsStringExt::into_vec).collect();
        let detached = Config::from_args_and_input(&args, &input[..]).unwrap();
        assert_eq!(detached, Config { is_detached: true, ..config }, "seed {seed}");
    }
}

#[test]
fn a_rewrite_turns_any_file_into_any_configuration() {
    let folder = tempfile::tempdir().unwrap();
    let file = Some(folder.path().join("redis.conf"));
    for seed in 0..15 {
        let rng = &mut Rng::with_seed(seed);
        fs::write(file.as_ref().unwrap(), random_text(rng)).unwrap();
        let config = Config { file: file.clone(), ..load(random_text(rng), &[]).unwrap() };
        config.rewrite().unwrap();
        let loaded = Config::from_command_line(&file).unwrap();
        assert_eq!(values(&loaded), values(&config), "seed {seed}");
    }
}
