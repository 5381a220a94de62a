//! `slotwise cluster adopt`: puts Slotwise nodes at the head of each shard of a live cluster.

mod checks;
mod compare;
mod plan;
mod steps;

use std::time::Duration;

use clap::value_parser;

use self::checks::Inspection;
use self::compare::Comparison;
use self::plan::Adoption;
use self::steps::Steps;
use super::console::{DRY_RUN, Progress, caution, list, ranges, row, say, table};
use super::error::{Error, refuse_for};
use super::formation;
use super::network::{Address, ConnectionOptions, Network};
use super::survey::{Answer, Node, Survey};

#[derive(clap::Args)]
pub struct Options {
    /// Any node of the Redis or Valkey cluster, as HOST:PORT
    node: Address,
    /// Empty Slotwise nodes: one for each shard, and any more become their replicas
    #[arg(required = true, value_name = "NEW_NODE")]
    new_nodes: Vec<Address>,
    /// Adopt only the shard of this node, by its address or ID [default: all]
    #[arg(long, value_name = "NODE")]
    shard: Vec<String>,
    /// How long writes may be held back at a time, to compare keys that never rest; 0 for never
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 250)]
    #[arg(value_parser = value_parser!(u64).range(..=60_000))]
    max_pause: u64,
    /// Go ahead even if a new node seems to have too little memory for its shard
    #[arg(long)]
    skip_memory_check: bool,
    /// Check the cluster and show the plan, but change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

pub fn run(options: &Options) -> Result<(), Error> {
    let network = &options.connection.network()?;
    let survey = Survey::of_sound_cluster(network, &options.node)?;
    let newcomers = Answer::ask_all(network, &options.new_nodes)?;
    formation::require_distinct(&options.new_nodes, &newcomers)?;
    let mut reasons = checks::unfit_newcomers(&survey, &newcomers);
    reasons.extend(checks::slots_on_the_move(&survey));
    refuse_for(reasons)?;

    let adoptions = plan::plan(&survey, &chosen_masters(&survey, &options.shard)?, &newcomers)?;
    let mut inspection = Inspection::new(network, !options.skip_memory_check);
    adoptions.iter().try_for_each(|adoption| inspection.shard(&survey, adoption))?;
    refuse_for(Vec::from_iter(inspection.obstacles))?;
    say(describe(&adoptions));
    caution(&Vec::from_iter(inspection.warnings));
    if options.dry_run {
        say(DRY_RUN);
        return Ok(());
    }

    let (progress, mut ways_back) = (Progress::new(adoptions.len(), "shards"), String::new());
    for adoption in &adoptions {
        let survey = adopt(network, adoption, Duration::from_millis(options.max_pause), &progress)?;
        let way_back = way_back(&survey, adoption.master);
        let (master, slots) = (survey.entry(), ranges(&survey.entry().member.slots()));
        progress.say(format_args!("{master} leads slots {slots}."));
        ways_back
            .extend(way_back.map(|old| format!("\n  {}", old.address.cli("CLUSTER FAILOVER"))));
        progress.advance(1);
    }
    if let Some(Adoption { master, heir, .. }) = adoptions.last() {
        Survey::once_settled(network, heir.map_or(&master.address, |it| &it.address), &progress)?;
    }
    drop(progress);
    if !ways_back.is_empty() {
        say(format_args!(
            "\nThe old nodes are replicas now. To go back, with no write lost:{ways_back}\n\
             They can also be elected when a master fails. When you no longer need them, remove \
             each with `redis-cli --cluster del-node`."
        ));
    }
    Ok(())
}

fn chosen_masters<'a>(survey: &'a Survey, names: &[String]) -> Result<Vec<&'a Node>, Error> {
    let mut chosen = Vec::new();
    for name in names {
        let node = survey.find(name)?;
        let master = survey.master_of(node).unwrap_or(node);
        if !master.has_slots() {
            return Err(Error::Usage(format!("the shard of {node} has no slots; name another")));
        }
        chosen.push(master.id());
    }
    Ok(survey.owners().filter(|it| chosen.is_empty() || chosen.contains(&it.id())).collect())
}

fn describe(adoptions: &[Adoption]) -> String {
    let mut rows = vec![row([&"Slots", &"Master", &"New master", &"New replicas"])];
    rows.extend(adoptions.iter().map(|Adoption { master, heir, followers }| {
        let heir = heir.map_or("(done)".into(), |heir| heir.address.to_string());
        let followers = list(followers.iter().map(|node| &node.address));
        row([&ranges(&master.member.slots()), master, &heir, &followers])
    }));
    table(&rows)
}

/// Returns a survey that begins at the shard's new master.
fn adopt(
    network: &Network,
    adoption: &Adoption,
    max_pause: Duration,
    progress: &Progress,
) -> Result<Survey, Error> {
    let (steps, old) = (Steps { network, progress }, &adoption.master.address);
    let master = adoption.heir.map_or(old, |heir| &heir.address);
    if adoption.heir.is_some() {
        progress.begin(format_args!("Copying {old} to {master}"));
        let verdict = steps.replicate(master, old).and_then(|()| {
            progress.begin(format_args!("Comparing {master} with {old}"));
            Comparison { network, master: old, replica: master, max_pause }.run(progress)
        });
        match verdict {
            Ok(verdict) => progress.say(verdict),
            // As when the election that an interrupted run asked for has only now ended.
            Err(_) if steps.leads(master) => {
                progress.say(format_args!("{master} was elected before this run had compared it."));
            }
            Err(error) => return Err(error),
        }
        progress.begin(format_args!("Failing {old} over to {master}"));
        steps.fail_over(master)?;
    }
    // They copy the new master, which spares the old one a fork for each.
    for follower in &adoption.followers {
        progress.begin(format_args!("Copying {master} to {}", follower.address));
        steps.replicate(&follower.address, master)?;
    }
    steps.await_replicas(master)
}

/// The old node to fail back to: the shard's former master, unless an earlier run replaced it.
fn way_back<'a>(survey: &'a Survey, former: &Node) -> Option<&'a Node> {
    let old =
        survey.replicas_of(survey.entry()).filter(|it| it.answer.is_ok() && !it.is_slotwise());
    old.min_by_key(|node| node.id() != former.id())
}
