//! Libraries and the FUNCTION command.

use std::sync::Arc;
use std::thread;

use slotwise_scripting::{Error, Flags, Policy, Registry, Resume, Step, TimeLimit};

use crate::host::{Host, finish};

fn library(name: &str, function: &str, body: &str) -> String {
    format!(
        "#!lua name={name}\nredis.register_function('{function}', function(keys, args) {body} end)"
    )
}

#[test]
fn every_engine_follows_loads_replacements_and_deletions() {
    let registry = Arc::default();
    let (mut admin, mut caller) = (Host::sharing(&registry), Host::sharing(&registry));
    let counter = "#!lua name=c\nlocal n = 0 redis.register_function('count', function() n = n + 1 return n end)";
    assert_eq!(admin.send(&["FUNCTION", "LOAD", counter]), "$1|c|");
    admin.send(&["FUNCTION", "LOAD", &library("l", "f", "return {keys[1], args[1]}")]);
    assert_eq!(caller.send(&["FCALL", "F", "1", "k", "a"]), "*2|$1|k|$1|a|");
    assert_eq!(caller.send(&["FCALL", "count", "0"]), ":1|");

    admin.send(&["FUNCTION", "LOAD", "replace", &library("l", "f", "return redis.call('X')")]);
    let failure = "-ERR Unknown Redis command called from script script: f, on @user_function:2.|";
    assert_eq!(caller.send(&["FCALL", "f", "0"]), failure);
    assert_eq!(caller.send(&["FCALL", "f", "x"]), "-ERR Bad number of keys provided|");

    assert_eq!(admin.send(&["FUNCTION", "DELETE", "l"]), "+OK|");
    assert_eq!(admin.send(&["FUNCTION", "DELETE", "l"]), "-ERR Library not found|");
    assert_eq!(caller.send(&["FCALL", "f", "0"]), "-ERR Function not found|");
    assert_eq!(caller.send(&["FCALL", "count", "0"]), ":2|");

    assert_eq!(admin.send(&["FUNCTION", "FLUSH"]), "+OK|");
    assert_eq!(caller.send(&["FCALL", "count", "0"]), "-ERR Function not found|");
    assert_eq!(caller.engine.memory().functions, 0);
}

#[test]
fn a_bad_library_is_refused_and_changes_nothing() {
    let headers = [
        ("return", "Missing library metadata"),
        ("#!lua name=a", "Invalid library metadata"),
        ("#!lua\n", "Library name was not given"),
        ("#!lua name=a name=b\n", "name argument was given multiple times"),
        ("#!lua a=b\n", "Invalid metadata value given: a=b"),
        ("#!lua name=a-b\n", "Library names can only contain"),
        ("#!js name=a\n", "Engine 'js' not found"),
        ("#!LUA name=old\n", "Library 'old' already exists"),
    ];
    let bodies = [
        ("(", "Error compiling function: user_function:2:"),
        ("", "No functions registered"),
        ("a = 1", "Attempt to modify a readonly table"),
        ("math.random()", "nonexistent global variable 'math'"),
        ("redis.call('a')", "nonexistent global variable 'call'"),
        ("while true do end", "Error registering functions: ERR FUNCTION LOAD timeout"),
        ("r('TAKEN', r)", "Function TAKEN already exists"),
        ("r('f', r) r('f', r)", "Function already exists in the library"),
        ("r()", "wrong number of arguments"),
        ("r('f')", "only applicable to Lua table"),
        ("r('f', 1)", "second argument to redis.register_function must be a function"),
        ("r{callback = r}", "must get a function name argument"),
        ("r{function_name = 'f'}", "must get a callback argument"),
        ("r{flags = {'a'}}", "unknown flag given"),
        ("r{a = 1}", "unknown argument given"),
    ];
    let whole = |body| format!("#!lua name=a\nlocal r = redis.register_function {body}");
    let headers = headers.map(|(source, complaint)| (source.to_owned(), complaint));
    let mut host = Host::new();
    host.send(&["FUNCTION", "LOAD", &library("old", "taken", "")]);
    for (source, complaint) in headers.into_iter().chain(bodies.map(|case| (whole(case.0), case.1)))
    {
        let reply = host.send(&["FUNCTION", "LOAD", &source]);
        assert!(reply.starts_with("-ERR ") && reply.contains(complaint), "{source}: {reply}");
        assert_eq!(host.engine.registry().libraries().library_count(), 1);
    }
}

#[test]
fn libraries_are_listed_and_counted() {
    let source = "#!lua name=Lib\nredis.register_function{function_name = 'f', \
        callback = function() end, description = 'd', flags = {'NO-WRITES'}}";
    let mut host = Host::new();
    host.send(&["FUNCTION", "LOAD", source]);
    assert_eq!(host.start(&["FCALL", "f", "0"]).unwrap().program().flags(), Some(Flags::NO_WRITES));
    let fields = "$12|library_name|$3|Lib|$6|engine|$3|LUA|$9|functions|\
        *1|*6|$4|name|$1|f|$11|description|$1|d|$5|flags|*1|+no-writes|";
    let with_code = format!("*1|*8|{fields}$12|library_code|${}|{source}|", source.len());
    let stats = "*4|$14|running_script|$-1|$7|engines|*2|$3|LUA|\
        *4|$15|libraries_count|:1|$15|functions_count|:1|";
    let cases: &[(&[&str], &str)] = &[
        (&["FUNCTION", "LIST"], &format!("*1|*6|{fields}")),
        (&["FUNCTION", "LIST", "libraryname", "lI*", "withcode"], &with_code),
        (&["FUNCTION", "LIST", "libraryname", "x"], "*0|"),
        (&["FUNCTION", "LIST", "libraryname"], "-ERR library name argument was not given|"),
        (&["FUNCTION", "LIST", "withcode", "withcode"], "-ERR Unknown argument withcode|"),
        (&["FUNCTION", "STATS"], stats),
    ];
    for (request, expected) in cases {
        assert_eq!(host.send(request), *expected, "{request:?}");
    }
}

#[test]
fn installing_is_all_or_nothing_from_any_thread() {
    let [a, b, new_a, clash] = [("a", "f"), ("b", "g"), ("a", "h"), ("c", "g")]
        .map(|(name, function)| library(name, function, ""));
    let cases = [
        (Policy::Flush, vec![&clash], Ok(vec![&clash])),
        (Policy::Replace, vec![&new_a], Ok(vec![&b, &new_a])),
        (Policy::Append, vec![&new_a], Err(Error::RestoredLibraryExists("a".into()))),
        (Policy::Replace, vec![&new_a, &clash], Err(Error::FunctionExists("g".into()))),
        (Policy::Flush, vec![&a, &new_a], Err(Error::LoadedLibraryExists("a".into()))),
    ];
    for (policy, sources, expected) in cases {
        let registry = Registry::default();
        registry.install([&a, &b], Policy::Append, TimeLimit::Unlimited).unwrap();
        let install = || registry.install(sources, policy, TimeLimit::Unlimited);
        let result = thread::scope(|scope| scope.spawn(install).join().unwrap());
        assert_eq!(result.err(), expected.clone().err());
        let remaining = expected.unwrap_or(vec![&a, &b]);
        assert!(registry.libraries().sources().eq(remaining.iter().map(|text| text.as_bytes())));
    }
}

#[test]
fn a_first_call_can_be_abandoned_while_its_library_loads() {
    let source = "#!lua name=l\nfor i = 1, 3e5 do end local r = redis \
        r.register_function('f', function() return select(2, pcall(r.register_function)) end)";
    let mut host = Host::new();
    host.engine.registry().install([source], Policy::Append, TimeLimit::Unlimited).unwrap();
    let mut run = host.start(&["FCALL", "f", "0"]).unwrap();
    assert!(matches!(run.resume(Resume::Continue), Step::Paused));
    run.restart();
    assert!(finish(&mut run).contains("can only be called on FUNCTION LOAD command"));
}
