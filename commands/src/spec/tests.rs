use super::*;
use crate::harness::args;

const fn keyed(key_specs: &'static [KeySpec]) -> Spec {
    Spec::new("test", Arity::AtLeast(2), Action::OnKeys(|_, _| Ok(()))).keyed(key_specs)
}

fn keys(spec: &Spec, request: &str) -> String {
    let args = args(request);
    let keys: Vec<_> = spec.keys(args.view()).collect();
    if let (Some(position), Some(&first)) = (spec.first_key, keys.first()) {
        assert_eq!(args.view().at(position), first, "{request}");
    }
    String::from_utf8(keys.join(&b' ')).unwrap()
}

#[test]
fn a_request_with_a_bad_numkeys_has_no_keys_at_all() {
    const POP: Spec = keyed(&[KeySpec::counted_at(1, KeyFlags::TAKE)]);
    const STORE: Spec =
        keyed(&[KeySpec::at(1, KeyFlags::OVERWRITE), KeySpec::counted_at(2, KeyFlags::READ)]);
    for (numkeys, sources) in [("1", "a"), ("3", "a b c"), ("2x", "a b"), ("' +02'", "a b")] {
        assert_eq!(keys(&POP, &format!("POP {numkeys} a b c")), sources);
        assert_eq!(keys(&STORE, &format!("STORE to {numkeys} a b c")), format!("to {sources}"));
    }
    for numkeys in ["0", "-1", "4", "x", "''", "4294967295", "9223372036854775807"] {
        assert_eq!(keys(&POP, &format!("POP {numkeys} a b c")), "");
        assert_eq!(keys(&STORE, &format!("STORE to {numkeys} a b c")), "");
    }
}

#[test]
fn the_last_of_rival_options_names_the_key() {
    const fn destination(keyword: &'static str) -> KeySpec {
        let option = KeyOption { keyword, from: 3, rivals: &["STORE", "STOREDIST"] };
        KeySpec::after(option, KeyFlags::OVERWRITE)
    }
    const SEARCH: Spec =
        keyed(&[KeySpec::at(1, KeyFlags::READ), destination("STORE"), destination("STOREDIST")]);
    for (options, expected) in [
        ("", "k"),
        ("ASC STORE", "k"),
        ("ASC store a", "k a"),
        ("STORE a STORE b", "k b"),
        ("STORE a STOREDIST b ASC", "k b"),
        ("STORE store ASC", "k store"),
        ("STOREDIST store STORE a", "k a"),
    ] {
        assert_eq!(keys(&SEARCH, &format!("SEARCH k store {options}")), expected, "{options}");
    }
    assert!(SEARCH.flags.contains(Flags::MOVABLEKEYS));
}

#[test]
fn a_refinement_of_unknown_keys_leaves_the_known_ones() {
    const SORT: Spec =
        keyed(&[KeySpec::at(1, KeyFlags::READ), KeySpec::unknown(KeyFlags::OVERWRITE)])
            .refined_by(|_| KeySpec::at(3, KeyFlags::OVERWRITE));
    assert_eq!(keys(&SORT, "SORT k"), "k");
    assert_eq!(keys(&SORT, "SORT k STORE to"), "k to");
    assert_eq!(SORT.first_key, Some(1));
    assert!(SORT.flags.contains(Flags::MOVABLEKEYS));
}

#[test]
fn half_of_the_rest_are_keys() {
    const READ: Spec = keyed(&[KeySpec::half_after("STREAMS", 1, KeyFlags::READ)]);
    assert_eq!(keys(&READ, "READ COUNT 1 STREAMS a b 0 0"), "a b");
    assert_eq!(keys(&READ, "READ COUNT 1"), "");
}
