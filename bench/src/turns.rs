//! Repeats a measurement for several servers, which take turns.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::ScopedJoinHandle;
use std::{panic, thread};

use crate::progress::Progress;
use crate::{Error, Program};

/// Returns each program's name and version with its runs, of which `parallel` go on at a time.
/// The first that fails ends the series.
pub fn take_turns<T: Send>(
    programs: &[Program],
    runs: usize,
    parallel: usize,
    measure: impl Fn(&Program) -> Result<T, Error> + Sync,
) -> Result<Vec<(String, Vec<T>)>, Error> {
    let named =
        programs.iter().map(|it| Ok((format!("{} {}", it.name, it.version()?), Vec::new())));
    let mut servers = named.collect::<Result<Vec<_>, Error>>()?;
    let turns = runs * programs.len();
    let (progress, next_turn) = (Progress::new(turns), AtomicUsize::new(0));
    let work = || {
        let mut done = Vec::new();
        while let turn = next_turn.fetch_add(1, Ordering::Relaxed)
            && turn < turns
        {
            let program = &programs[turn % programs.len()];
            progress.begin_part(&format!("{}, run {}", program.name, turn / programs.len() + 1));
            let end_series = |_: &Error| next_turn.store(turns, Ordering::Relaxed);
            done.push((turn, measure(program).inspect_err(end_series)?));
        }
        Ok(done)
    };
    let done = thread::scope(|scope| {
        let threads = Vec::from_iter((0..parallel).map(|_| scope.spawn(work)));
        threads.into_iter().map(join).collect::<Result<Vec<_>, Error>>()
    })?;
    let mut done = Vec::from_iter(done.into_iter().flatten());
    done.sort_by_key(|&(turn, _)| turn);
    for (turn, run) in done {
        servers[turn % programs.len()].1.push(run);
    }
    Ok(servers)
}

/// Passes the thread's panic on.
pub fn join<T>(thread: ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| panic::resume_unwind(panic))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn servers_alternate_run_by_run() {
        let programs = ["A=true", "B=true"].map(|text| text.parse().unwrap());
        let clock = AtomicUsize::new(0);
        let servers = take_turns(&programs, 3, 1, |_| Ok(clock.fetch_add(1, Ordering::Relaxed)));
        let turns = Vec::from_iter(servers.unwrap().into_iter().map(|(_, runs)| runs));
        assert_eq!(turns, [[0, 2, 4], [1, 3, 5]]);

        let servers = take_turns(&programs, 2, 3, |program| Ok(program.name.clone()));
        let names = Vec::from_iter(servers.unwrap().into_iter().map(|(_, runs)| runs.concat()));
        assert_eq!(names, ["AA", "BB"]);
    }
}
