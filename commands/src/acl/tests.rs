use slotwise_protocol::{Protocol, Reply, UnixMillis};

use super::*;
use crate::harness::args;
use crate::{CommandTable, RenameError, Vocabulary};

fn set(users: &mut Users, rules: &str) -> Result<(), String> {
    let rules = rules.split(' ').map(str::as_bytes);
    users.set(b"u", rules, ChannelDefault::None).map_err(|error| error.to_string())
}

fn users_with(rules: &str) -> Users {
    let mut users = Users::new(None);
    set(&mut users, rules).unwrap();
    users
}

fn load(text: &[u8]) -> Result<Users, BadFile> {
    Users::new(None).with_file(text, ChannelDefault::None)
}

/// "ok", or the reason and the object of the denial.
fn verdict(rules: &str, request: &str) -> String {
    let request = args(request);
    let spec = CommandTable::global().identify(request.view()).unwrap();
    match users_with(rules).get(b"u").unwrap().check(spec, request.view()) {
        Ok(()) => "ok".into(),
        Err(denial) => format!("{} {}", denial.reason.name(), denial.object.escape_ascii()),
    }
}

#[test]
fn a_request_needs_one_selector_that_allows_all_of_it() {
    for (rules, request, expected) in [
        ("on", "GET a", "command get"),
        ("on", "HELLO", "ok"),
        ("+@read -@slow ~*", "KEYS *", "command keys"),
        ("+client -client|kill", "CLIENT KILL x", "command client|kill"),
        ("+select|0", "SELECT 0", "ok"),
        ("+select|0", "SELECT 1", "command select"),
        ("+select|0 -@connection", "SELECT 0", "command select"),
        ("+@all ~a*", "MSET a1 x b x", "key b"),
        ("+@all %W~a", "SET a 1", "ok"),
        ("+@all %W~a", "SET a 1 GET", "key a"),
        ("+@all %W~a", "STRLEN a", "ok"),
        ("+@all %R~a %W~b", "COPY a b", "ok"),
        ("+@all %R~a* %W~*1", "INCR a1", "key a1"),
        ("+@all ~a", "SORT a STORE b", "key b"),
        ("+@all ~a", "BLPOP", "ok"),
        ("+@all ~a (+@all ~b)", "MGET a b", "key b"),
        ("+get ~a (+set ~b)", "SET a 1", "key a"),
        ("+get ~a (+set ~b)", "SET b 1", "ok"),
        ("+@all &a*", "SPUBLISH a1 b", "ok"),
        ("+@all &a*", "SUBSCRIBE a1 b", "channel b"),
        ("+@all &a*", "PSUBSCRIBE a* a1*", "channel a1*"),
        ("+@all", "SUNSUBSCRIBE a", "ok"),
    ] {
        assert_eq!(verdict(rules, request), expected, "{rules}: {request}");
    }
}

#[test]
fn a_bad_rule_changes_nothing_and_shows_no_password() {
    for (rules, expected) in [
        ("on +nope", "'+nope': Unknown command or category"),
        ("-select|0", "Unknown command or category"),
        ("+config|get|port", "first-arg of a subcommand"),
        ("+get|", "Syntax error"),
        ("%~a", "Syntax error"),
        ("~a\nb", "Syntax error"),
        ("(~a))", "Syntax error"),
        ("allkeys ~a", "after the * pattern"),
        ("db=1", "confined to some databases"),
        ("<s3cret", "'<(redacted)': The password you are trying"),
        ("#s3cret", "'#(redacted)': The password hash"),
        ("(+get >s3cret)", "'(+get >(redacted)': Syntax error"),
        ("(>s3cret +get", "starting at '(>(redacted)'."),
    ] {
        let mut users = users_with("+ping");
        let (before, error) = (users.to_file(), set(&mut users, rules).unwrap_err());
        assert!(error.contains(expected) && !error.contains("s3cret"), "{rules}: {error}");
        assert_eq!(users.to_file(), before);
    }
}

#[test]
fn a_file_may_come_from_any_server_or_editor() {
    let text =
        b"\xef\xbb\xbf# ours\r\n\r\nuser  a\ton >pw ~* alldbs +@all -stralgo -Module|load\r\n";
    let users = load(text).unwrap();
    let line = users.authenticate(b"a", b"pw").unwrap().line();
    assert!(line.ends_with(b" ~* resetchannels +@all -stralgo -module|load"));
    assert!(users.default_user().is_open());
    for (text, line, problem) in [
        ("user a\nuser a", 2, BadDeclaration::Duplicate("a".into())),
        ("\nusers a", 2, BadDeclaration::NoUser),
        ("user a s3cret", 1, BadDeclaration::Rule(Fault::Syntax)),
        ("user a -flushal", 1, BadDeclaration::UnknownName("-flushal".into())),
    ] {
        assert_eq!(load(text.as_bytes()).err(), Some(BadFile { line, problem }));
    }
}

#[test]
fn any_user_comes_back_from_its_file_with_the_same_rights() {
    let words: Vec<_> = "on off nopass >a <a reset ~* ~a ~a) ~\"( %R~* %W~* %W~b resetkeys &* &c* \
        resetchannels +@all -@all +@read -@read +@slow -@slow +get -get +select|0 -select +client \
        -client +client|id -client|id -lolwut ( ) (+get ~b) clearselectors \u{b} % +"
        .split(' ')
        .collect();
    let requests =
        ["GET a", "SET b 1", "SELECT 0", "SELECT 1", "CLIENT ID", "PUBLISH c 1"].map(args);
    for seed in 0..200 {
        let (mut rng, mut users) = (fastrand::Rng::with_seed(seed), users_with("on"));
        for _ in 0..20 {
            let rules: Vec<_> =
                (0..rng.usize(1..4)).map(|_| words[rng.usize(..words.len())]).collect();
            set(&mut users, &rules.join(" ")).ok();
        }
        let loaded = Users::new(None).with_file(&users.to_file(), ChannelDefault::All).unwrap();
        assert_eq!(loaded.to_file(), users.to_file(), "seed {seed}");
        for request in requests.iter().map(|request| request.view()) {
            let spec = CommandTable::global().resolve(request).unwrap();
            let check = |users: &Users| users.get(b"u").unwrap().check(spec, request);
            assert_eq!(check(&loaded), check(&users), "seed {seed}");
        }
    }
}

#[test]
fn a_mutated_file_is_refused_at_one_of_its_lines_or_loads_as_it_is_saved() {
    let file =
        b"user a on >pw ~k* %R~r &c +@read -get (+select|0 ~s)\nuser b off nopass +client|id";
    for seed in 0..1000 {
        let (mut rng, mut text) = (fastrand::Rng::with_seed(seed), file.to_vec());
        for _ in 0..rng.u8(1..4) {
            let at = rng.usize(..text.len());
            let byte = rng.choice(*b"()|~%&+-@<>#!*\"\\ \t\r\n\x0b\0\xff").unwrap();
            match rng.u8(..3) {
                0 => text[at] = byte,
                1 => text.insert(at, byte),
                _ => _ = text.remove(at),
            }
        }
        let lines = 1..=text.split(|&byte| byte == b'\n').count();
        match load(&text).map(|users| users.to_file()) {
            Ok(saved) => assert_eq!(load(&saved).map(|it| it.to_file()), Ok(saved), "seed {seed}"),
            Err(bad) => assert!(lines.contains(&bad.line), "seed {seed}"),
        }
    }
}

#[test]
fn a_namesake_is_not_the_user_that_was_deleted() {
    let mut users = users_with("on");
    let first = users.get(b"u").unwrap().clone();
    set(&mut users, "reset").unwrap();
    assert!(users.latest_version_of(&first).is_some());
    assert_eq!(users.delete([b"u".as_slice()].into_iter()), Ok(1));
    set(&mut users, "on").unwrap();
    assert!(users.latest_version_of(&first).is_none());
}

#[test]
fn the_log_folds_repeats_for_a_minute_and_counts_all() {
    let (mut log, mut out) = (Log::default(), Vec::new());
    for millis in [0, 60_000, 120_001, 200_000] {
        let incident = Incident::new(Denial::of_login(b"AUTH"), Context::TopLevel, b"u");
        log.record(incident, String::new(), UnixMillis(millis), 3);
    }
    log.describe(10, UnixMillis(200_000), &mut Reply::new(&mut out, Protocol::Resp2));
    let text = String::from_utf8(out).unwrap();
    let counts: Vec<_> = text.split("count\r\n:").skip(1).map(|rest| &rest[..1]).collect();
    assert_eq!(counts, ["1", "1", "2"]);
    assert_eq!(log.totals()[0], ("acl_access_denied_auth", 4));
}

#[test]
fn renames_apply_in_turn() {
    let rename = |pairs: &[(&str, &str)]| {
        Vocabulary::new(pairs.iter().map(|(old, new)| (old.as_bytes(), new.as_bytes())))
    };
    let names =
        rename(&[("GET", "t"), ("del", "get"), ("T", "Fetch"), ("auth", ""), ("module", "")]);
    let names = names.unwrap();
    let identify = |request| names.identify(args(request).view()).map(|spec| spec.name);
    assert_eq!(["get", "FETCH", "set"].map(identify), [Ok("del"), Ok("get"), Ok("set")]);
    assert!(identify("t").is_err() && identify("del").is_err());
    assert!(!identify("AUTH s3cret").unwrap_err().to_string().contains("s3cret"));
    assert_eq!(rename(&[("get", "SET")]).err(), Some(RenameError::NameTaken("get".into())));
    assert_eq!(rename(&[("gte", "")]).err(), Some(RenameError::NoSuchCommand("gte".into())));
}
