//! Commands that find the places within an area.

use slotwise_protocol::Reply;
use slotwise_storage::{Element, Event, SortedSet, Stored, View};

use super::area::Area;
use super::point::{Point, Unit};
use super::query::Access::{Read, Store};
use super::query::Dialect::{self, Radius, Search};
use super::query::Origin::{Coordinates, Member};
use super::query::{Details, Order, Output, Query, Score, Selection};
use super::{reader, spec};
use crate::Arity::AtLeast;
use crate::dump::store_by_value;
use crate::spec::{KeyFlags, KeyOption, KeySpec, flags};
use crate::{Call, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] =
    &[GEOSEARCH, GEOSEARCHSTORE, GEORADIUS, GEORADIUS_RO, GEORADIUSBYMEMBER, GEORADIUSBYMEMBER_RO];

const GEOSEARCH: Spec =
    reader("geosearch", AtLeast(7), |call, reply| search(Search(Read), call, reply))
        .about("Returns the places within a circle or a box.")
        .usage(
            "<key> (FROMMEMBER <member> | FROMLONLAT <longitude:double> <latitude:double>) \
             (BYRADIUS <radius:double> (M | KM | FT | MI) \
             | BYBOX <width:double> <height:double> (M | KM | FT | MI)) [ASC | DESC] \
             [COUNT <count:int> [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]",
        )
        .since("6.2.0")
        .complexity("O(log N + M log M) for N places, of which M lie in or near the area");

const GEOSEARCHSTORE: Spec =
    spec("geosearchstore", AtLeast(8), |call, reply| search(Search(Store), call, reply))
        .about("Stores the places within a circle or a box.")
        .flagged(flags!(WRITE | DENYOOM))
        .keyed(&[KeySpec::at(1, KeyFlags::OVERWRITE), KeySpec::at(2, KeyFlags::READ)])
        .usage(
            "<destination:key> <source:key> \
             (FROMMEMBER <member> | FROMLONLAT <longitude:double> <latitude:double>) \
             (BYRADIUS <radius:double> (M | KM | FT | MI) \
             | BYBOX <width:double> <height:double> (M | KM | FT | MI)) [ASC | DESC] \
             [COUNT <count:int> [ANY]] [STOREDIST]",
        )
        .since("6.2.0")
        .complexity("O(log N + M log M) for N places, of which M lie in or near the area");

const GEORADIUS: Spec =
    spec("georadius", AtLeast(6), |call, reply| search(Radius(Coordinates, Store), call, reply))
        .about("Returns or stores the places near a point.")
        .flagged(flags!(WRITE | DENYOOM))
        .keyed(&keys_with_options_from(6))
        .usage(
            "<key> <longitude:double> <latitude:double> <radius:double> (M | KM | FT | MI) \
             [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT <count:int> [ANY]] [ASC | DESC] \
             [STORE <key> | STOREDIST <key>]",
        )
        .since("3.2.0")
        .complexity("O(log N + M log M) for N places, of which M lie in or near the area")
        .deprecated("6.2.0", "GEOSEARCH or GEOSEARCHSTORE with BYRADIUS");

const GEORADIUS_RO: Spec = reader("georadius_ro", AtLeast(6), |call, reply| {
    search(Radius(Coordinates, Read), call, reply)
})
.about("Returns the places near a point.")
.usage(
    "<key> <longitude:double> <latitude:double> <radius:double> (M | KM | FT | MI) \
     [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT <count:int> [ANY]] [ASC | DESC]",
)
.since("3.2.10")
.complexity("O(log N + M log M) for N places, of which M lie in or near the area")
.deprecated("6.2.0", "GEOSEARCH with BYRADIUS");

const GEORADIUSBYMEMBER: Spec =
    spec("georadiusbymember", AtLeast(5), |call, reply| search(Radius(Member, Store), call, reply))
        .about("Returns or stores the places near another.")
        .flagged(flags!(WRITE | DENYOOM))
        .keyed(&keys_with_options_from(5))
        .usage(
            "<key> <member> <radius:double> (M | KM | FT | MI) [WITHCOORD] [WITHDIST] [WITHHASH] \
             [COUNT <count:int> [ANY]] [ASC | DESC] [STORE <key> | STOREDIST <key>]",
        )
        .since("3.2.0")
        .complexity("O(log N + M log M) for N places, of which M lie in or near the area")
        .deprecated("6.2.0", "GEOSEARCH or GEOSEARCHSTORE with FROMMEMBER and BYRADIUS");

const GEORADIUSBYMEMBER_RO: Spec = reader("georadiusbymember_ro", AtLeast(5), |call, reply| {
    search(Radius(Member, Read), call, reply)
})
.about("Returns the places near another.")
.usage(
    "<key> <member> <radius:double> (M | KM | FT | MI) [WITHCOORD] [WITHDIST] [WITHHASH] \
     [COUNT <count:int> [ANY]] [ASC | DESC]",
)
.since("3.2.10")
.complexity("O(log N + M log M) for N places, of which M lie in or near the area")
.deprecated("6.2.0", "GEOSEARCH with FROMMEMBER and BYRADIUS");

const fn keys_with_options_from(from: isize) -> [KeySpec; 3] {
    let store = KeyOption { keyword: "STORE", from, rivals: &["STORE", "STOREDIST"] };
    [
        KeySpec::at(1, KeyFlags::READ),
        KeySpec::after(store, KeyFlags::OVERWRITE),
        KeySpec::after(KeyOption { keyword: "STOREDIST", ..store }, KeyFlags::OVERWRITE),
    ]
}

struct Place<'a> {
    member: Element<'a>,
    score: f64,
    meters: f64,
}

fn search(dialect: Dialect, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let set = call.keyspace.read_as::<SortedSet>(call.key_at(dialect.source_index()))?;
    let Query { area, unit, selection, output } = dialect.parse(call.args, set)?;
    let places = area.map_or_else(Vec::new, |area| select(places_in(area, set), selection));
    match output {
        Output::Reply(details) => {
            reply.array(places.len());
            places.iter().for_each(|place| describe(place, details, unit, reply));
        }
        Output::Store(destination, kind) => {
            reply.integer(places.len());
            let mut result = Stored::<SortedSet>::default();
            let mut editor = result.edit(&call.environment.packing);
            for Place { member, score, meters } in places {
                match kind {
                    Score::Position => editor.insert(&member, score),
                    Score::Distance => editor.insert(&member, unit.measure(meters)),
                };
            }
            let name =
                if matches!(dialect, Search(_)) { "geosearchstore" } else { "georadiusstore" };
            // A replica that repeated the search might round a sine the other way, or keep another
            // of two places that tie for the last of a COUNT.
            let destination = call.keyspace.key(destination);
            store_by_value(call, destination, result.into(), Event::sorted_set(name));
        }
    }
    Ok(())
}

fn places_in(area: Area, set: View<'_, SortedSet>) -> impl Iterator<Item = Place<'_>> {
    let candidates = area.cells().into_iter().flat_map(move |cell| {
        let rank = |bound| set.partition_point(|_, score| score < bound);
        let scores = cell.scores();
        set.range(rank(scores.start)..rank(scores.end))
    });
    candidates.filter_map(move |(member, score)| {
        Some(Place { member, score, meters: area.meters_to(Point::of_score(score))? })
    })
}

fn select<'a>(found: impl Iterator<Item = Place<'a>>, selection: Selection) -> Vec<Place<'a>> {
    let Selection { order, count, takes_any } = selection;
    let enough = count.filter(|_| takes_any).unwrap_or(usize::MAX);
    let mut places: Vec<_> = found.take(enough).collect();

    let implied = (count.is_some() && !takes_any).then_some(Order::NearestFirst);
    let Some(order) = order.or(implied) else { return places };
    let compare = |a: &Place<'_>, b: &Place<'_>| match order {
        Order::NearestFirst => a.meters.total_cmp(&b.meters),
        Order::FarthestFirst => b.meters.total_cmp(&a.meters),
    };
    if let Some(count) = count.filter(|&count| count < places.len()) {
        places.select_nth_unstable_by(count, compare);
        places.truncate(count);
    }
    places.sort_by(compare);
    places
}

fn describe(place: &Place<'_>, details: Details, unit: Unit, reply: &mut Reply<'_>) {
    if !details.is_empty() {
        reply.array(1 + details.iter().count());
    }
    reply.bulk(&*place.member);
    if details.contains(Details::DISTANCE) {
        unit.write(place.meters, reply);
    }
    if details.contains(Details::HASH) {
        reply.integer(place.score as i64);
    }
    if details.contains(Details::COORDINATES) {
        Point::of_score(place.score).write(reply);
    }
}
