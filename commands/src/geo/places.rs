//! Commands on places that are given by name.

use slotwise_protocol::Reply;
use slotwise_storage::SortedSet;

use super::point::{Point, Unit};
use super::{reader, spec};
use crate::Arity::AtLeast;
use crate::sorted_set::{Mode, add_members};
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[GEOADD, GEOPOS, GEOHASH, GEODIST];

const GEOADD: Spec = spec("geoadd", AtLeast(5), add)
    .about("Adds places to a sorted set, or moves them.")
    .flagged(flags!(WRITE | DENYOOM | BRIEF))
    .keyed(&[KeySpec::at(1, KeyFlags::MODIFY)])
    .usage(
        "<key> [NX | XX] [CH] <longitude:double> <latitude:double> <member> \
         [<longitude:double> <latitude:double> <member> ...]",
    )
    .since("3.2.0")
    .complexity("O(M log N) for M members given and N in the set");

fn add(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (args, mut mode) = (call.args, Mode::empty());
    let first = mode.read_options(Mode::NX | Mode::XX | Mode::CH, args);
    let rest = args.len() - first;
    if rest == 0 || !rest.is_multiple_of(3) || mode.contains(Mode::NX | Mode::XX) {
        return Err(CommandError::Syntax);
    }
    let place = |at| Ok((args.at(at + 2), Point::parse(args.at(at), args.at(at + 1))?.score()));
    let places: Result<Vec<_>, CommandError> = (first..args.len()).step_by(3).map(place).collect();
    add_members(mode, places?, call, reply)
}

const GEOPOS: Spec = reader("geopos", AtLeast(2), positions)
    .about("Returns the longitude and latitude of places.")
    .flagged(flags!(BRIEF))
    .usage("<key> [<member> [<member> ...]]")
    .since("3.2.0")
    .complexity("O(N) for N members given");

fn positions(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    describe_each(call, reply, |point, reply| match point {
        Some(point) => point.write(reply),
        None => reply.null_array(),
    })
}

const GEOHASH: Spec = reader("geohash", AtLeast(2), geohashes)
    .about("Returns the standard geohashes of places.")
    .flagged(flags!(BRIEF))
    .usage("<key> [<member> [<member> ...]]")
    .since("3.2.0")
    .complexity("O(N) for N members given");

fn geohashes(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    describe_each(call, reply, |point, reply| reply.bulk_or_null(point.map(Point::geohash)))
}

fn describe_each(
    call: &mut Call<'_>,
    reply: &mut Reply<'_>,
    describe: fn(Option<Point>, &mut Reply<'_>),
) -> Outcome {
    let members = call.args.iter_from(2);
    let set = call.keyspace.read_as::<SortedSet>(call.key())?;
    reply.array(members.len());
    members.for_each(|member| describe(set.score(member).map(Point::of_score), reply));
    Ok(())
}

const GEODIST: Spec = reader("geodist", AtLeast(4), distance)
    .about("Returns the distance between two places.")
    .flagged(flags!(BRIEF))
    .usage("<key> <member1> <member2> [M | KM | FT | MI]")
    .since("3.2.0")
    .complexity("O(1)");

fn distance(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let args = call.args;
    let unit = match args.len() {
        4 => Unit::METER,
        5 => Unit::parse(args.at(4))?,
        _ => return Err(CommandError::Syntax),
    };
    let set = call.keyspace.read_as::<SortedSet>(call.key())?;
    match [2, 3].map(|index| set.score(args.at(index)).map(Point::of_score)) {
        [Some(from), Some(to)] => unit.write(from.meters_to(to), reply),
        _ => reply.null(),
    }
    Ok(())
}
