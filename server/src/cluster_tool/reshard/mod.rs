//! `slotwise cluster rebalance` and `drain`: they differ only in where they want the slots.

mod atomic;
mod classic;
mod goal;
mod leftovers;
mod plan;
mod transfer;

use std::time::Duration;

use self::goal::{Goal, Weight};
use self::leftovers::Leftovers;
use self::transfer::{Method, Transfer};
use super::console::{DRY_RUN, Progress, count, ranges, row, say, table};
use super::error::{Error, refuse_for};
use super::formation::missing_masterauth;
use super::network::{Address, ConnectionOptions, Network};
use super::survey::Survey;

#[derive(clap::Args)]
pub struct RebalanceOptions {
    /// Any node of the cluster, as HOST:PORT
    node: Address,
    /// A master's share, by its address or ID. Others have 1, and 0 empties it
    #[arg(long, value_name = "NODE=WEIGHT")]
    weight: Vec<Weight>,
    #[command(flatten)]
    moving: MovingOptions,
}

#[derive(clap::Args)]
pub struct DrainOptions {
    /// The master to empty, as HOST:PORT
    node: Address,
    /// A master to take slots, by its address or ID [default: all that have slots]
    #[arg(long, value_name = "NODE")]
    to: Vec<String>,
    #[command(flatten)]
    moving: MovingOptions,
}

#[derive(clap::Args)]
struct MovingOptions {
    /// Move key by key even between nodes that can move slots atomically
    #[arg(long)]
    classic: bool,
    /// Go ahead even if a master seems to have too little memory for its new keys
    #[arg(long)]
    skip_memory_check: bool,
    /// Check the cluster and show the plan, but change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

pub fn rebalance(options: &RebalanceOptions) -> Result<(), Error> {
    if reshard(&options.node, &Goal::Balance(&options.weight), &options.moving)?.is_some() {
        say("The cluster is balanced.");
    }
    Ok(())
}

pub fn drain(options: &DrainOptions) -> Result<(), Error> {
    let Some(survey) = reshard(&options.node, &Goal::Drain(&options.to), &options.moving)? else {
        return Ok(());
    };
    let (node, other) = (survey.entry(), survey.owners().next().expect("slots have masters"));
    let role =
        survey.master_of(node).map_or("an empty master".into(), |it| format!("a replica of {it}"));
    say(format_args!(
        "{node} has no slots, and is {role}. To take it out of the cluster:\n  \
         redis-cli --cluster del-node {other} {}",
        node.id()
    ));
    Ok(())
}

/// Returns the cluster as it is once the goal is met, or `None` after a dry run with work to do.
fn reshard(entry: &Address, goal: &Goal, options: &MovingOptions) -> Result<Option<Survey>, Error> {
    let network = &options.connection.network()?;
    let mut survey = Survey::of_sound_cluster(network, entry)?;
    // Each turn finishes what is under way, or else makes the moves of a plan.
    loop {
        let leftovers = Leftovers::of(&survey)?;
        let (chores, moves) = (leftovers.describe(), goal.moves(&survey, &leftovers.under_way())?);
        if chores.is_empty() && moves.is_empty() {
            return Ok(Some(survey));
        }
        let transfers = moves.into_iter().map(|step| {
            let method = if options.classic { Method::Classic } else { Method::best_for(&step) };
            Transfer::new(network, step, method)
        });
        let transfers = transfers.collect::<Result<Vec<_>, _>>()?;
        chores.iter().for_each(|chore| say(format_args!("First: {chore}.")));
        if chores.is_empty() || options.dry_run {
            check(&transfers, options)?;
            say(describe(&transfers));
        }
        if options.dry_run {
            say(DRY_RUN);
            return Ok(None);
        }
        if !chores.is_empty() {
            survey = finish(network, &survey, &leftovers)?;
            continue;
        }
        return carry_out(network, &survey, &transfers).map(Some);
    }
}

fn check(transfers: &[Transfer], options: &MovingOptions) -> Result<(), Error> {
    let mut reasons = transfer::incompatibilities(transfers)?;
    // The source of an atomic move logs in by itself, where MIGRATE is given our password.
    for Transfer { network, from, to, .. } in
        transfers.iter().filter(|it| it.method == Method::Atomic)
    {
        reasons.extend(missing_masterauth(network, &from.address, &to.address)?);
    }
    if !options.skip_memory_check {
        reasons.extend(transfer::shortages(transfers));
    }
    refuse_for(reasons)
}

fn describe(transfers: &[Transfer]) -> String {
    let mut rows = vec![row([&"From", &"To", &"Slots", &"Keys", &"Way", &"Ranges"])];
    rows.extend(transfers.iter().map(|it| {
        row([it.from, it.to, &it.slots.len(), &it.keys(), &it.method.name(), &ranges(&it.slots)])
    }));
    if transfers.is_empty() { "No other slot needs to move.".into() } else { table(&rows) }
}

fn finish(network: &Network, survey: &Survey, leftovers: &Leftovers) -> Result<Survey, Error> {
    for step in &leftovers.running {
        let (progress, source) = (Progress::new(step.slots.len(), "slots"), &step.from.address);
        progress.wait_within(Duration::MAX, || {
            // The target is asked first, since the source may become a replica that is loading.
            let survey = Survey::take(network, &step.to.address)?;
            let job = survey.running_jobs().find(|(node, _)| node.address == *source);
            Ok(job.map(|(_, job)| format!("the migration from {source} to end ({})", job.state)))
        })?;
    }
    for &(node, slot) in &leftovers.stale {
        classic::close(network, node, slot)?;
    }
    let open = leftovers.open.iter().map(|it| Transfer::new(network, it.clone(), Method::Classic));
    carry_out(network, survey, &open.collect::<Result<Vec<_>, _>>()?)
}

/// Returns a new survey once all nodes know of the transfers.
fn carry_out(network: &Network, survey: &Survey, transfers: &[Transfer]) -> Result<Survey, Error> {
    let progress = Progress::new(transfers.iter().map(|it| it.slots.len()).sum(), "slots");
    for transfer in transfers {
        let Transfer { from, to, slots, .. } = transfer;
        progress.begin(format_args!("Moving {} from {from} to {to}", count(slots.len(), "slot")));
        transfer.carry_out(&progress)?;
    }
    // The entry may have become a replica, and tell nothing until it has loaded its master's data.
    let witness = transfers.last().map_or(survey.entry(), |transfer| transfer.to);
    let after = Survey::once_settled(network, &witness.address, &progress)?;
    for Transfer { to, slots, .. } in transfers {
        let owner = after.node(to.id()).map(|node| after.master_of(node).unwrap_or(node));
        if !owner.is_some_and(|owner| slots.without(&owner.member.slots()).is_empty()) {
            return Err(Error::Failed(format!(
                "{to} no longer has all of slots {}; see that nobody else is moving slots, and run \
                 this command again",
                ranges(slots)
            )));
        }
    }
    Ok(after.entered_at(survey.entry()))
}
