//! `slotwise cluster create`: forms a cluster of nodes that are running and empty.

mod plan;

use slotwise_protocol::Slot;

use self::plan::Plan;
use super::console::{DRY_RUN, Progress, caution, count, ranges, row, say, table};
use super::error::{Error, refuse_for};
use super::formation::{self, Formation, Role};
use super::network::{Address, ConnectionOptions, Network};
use super::survey::Answer;

#[derive(clap::Args)]
pub struct Options {
    /// The nodes, as HOST:PORT. Earlier ones become masters where the hosts allow
    #[arg(required = true, value_name = "NODE")]
    nodes: Vec<Address>,
    /// How many replicas each master has
    #[arg(long, value_name = "N", default_value_t = 1)]
    replicas: u8,
    /// Go ahead even if a replica must share its master's host, as is always allowed on loopback
    #[arg(long)]
    allow_same_host: bool,
    /// Check the nodes and show the plan, but change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

pub fn run(options: &Options) -> Result<(), Error> {
    let masters = count_masters(options)?;
    let network = options.connection.network()?;
    let nodes = Answer::ask_all(&network, &options.nodes)?;
    formation::require_distinct(&options.nodes, &nodes)?;
    let plan = Plan::new(&nodes, masters);
    let addresses = nodes.iter().map(|node| node.address.clone()).collect();
    let formation = Formation { network: &network, addresses, roles: plan.roles.clone() };

    if plan.is_fulfilled() {
        say(format_args!("These nodes already form a cluster of {}.", count(masters, "master")));
        let progress = Progress::new(1, "step");
        return if options.dry_run { Ok(()) } else { progress.wait(|| Ok(formation.all_serve()?)) };
    }
    check(&network, &nodes, &plan, options)?;
    say(describe(&nodes, &plan));
    caution(&Vec::from_iter(plan.crowding().into_iter().chain(plan.weakness())));
    if options.dry_run {
        say(DRY_RUN);
        return Ok(());
    }
    form(&formation)?;
    say(format_args!("The cluster is ready. See: slotwise cluster status {}", options.nodes[0]));
    Ok(())
}

fn count_masters(options: &Options) -> Result<usize, Error> {
    let (nodes, shard) = (options.nodes.len(), usize::from(options.replicas) + 1);
    if nodes % shard != 0 || nodes / shard > Slot::COUNT {
        return Err(Error::Usage(format!(
            "cannot divide {} into shards of a master and {}; name a multiple of {shard} nodes, or \
             change --replicas",
            count(nodes, "node"),
            count(shard - 1, "replica"),
        )));
    }
    Ok(nodes / shard)
}

fn check(network: &Network, nodes: &[Answer], plan: &Plan, options: &Options) -> Result<(), Error> {
    let addresses = || nodes.iter().map(|node| &node.address);
    let mut reasons = plan.obstacles();
    reasons.extend(formation::mixed_loopback(addresses()));
    if !options.allow_same_host && !addresses().all(Address::is_loopback) {
        let remedy = "; move nodes to other hosts, or accept that with --allow-same-host";
        reasons.extend(plan.crowding().map(|crowding| crowding + remedy));
    }
    for shard in &plan.shards {
        let master = &nodes[shard.master].address;
        for (at, &replica) in shard.replicas.iter().enumerate() {
            let replica = &nodes[replica].address;
            reasons.extend(formation::missing_masterauth(network, replica, master)?);
            // After a failover, it is the other way round.
            if at == 0 {
                reasons.extend(formation::missing_masterauth(network, master, replica)?);
            }
        }
    }
    refuse_for(reasons)
}

fn describe(nodes: &[Answer], plan: &Plan) -> String {
    let mut rows = vec![row([&"Node", &"Role", &"Slots"])];
    for node in plan.shards.iter().flat_map(|it| [&it.master].into_iter().chain(&it.replicas)) {
        let address = &nodes[*node].address;
        rows.push(match &plan.roles[*node] {
            Role::Master(slots) => row([address, &"master", &ranges(slots)]),
            Role::Replica(_) => row([&format_args!("└ {address}"), &"replica"]),
        });
    }
    table(&rows)
}

fn form(formation: &Formation) -> Result<(), Error> {
    let progress = Progress::new(3, "steps");
    progress.begin("Assigning the slots and introducing the nodes");
    formation.assign_slots_and_meet()?;
    progress.wait(|| Ok(formation.all_agree()?))?;
    progress.advance(1);
    progress.begin("Attaching the replicas");
    formation.attach_replicas()?;
    progress.advance(1);
    progress.begin("Waiting until every node serves");
    progress.wait(|| Ok(formation.all_serve()?))
}
