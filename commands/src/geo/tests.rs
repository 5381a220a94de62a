use slotwise_protocol::Protocol;

use super::area::{Area, Shape};
use super::point::Point;
use crate::harness::Node;

/// Runs `test` on the key `k` in its packed and its large form.
fn in_sicily(test: impl Fn(&mut Node)) {
    for max_packed in [128, 0] {
        let mut node = Node::new();
        node.environment.packing.sorted_set.entries = max_packed;
        node.check(
            "
            GEOADD k 13.361389 38.115556 Palermo 15.087269 37.502669 Catania => 2 | verbatim
            GEOADD k 12.758489 38.788135 west 17.241510 38.788135 east       => 2 | verbatim
            ",
        );
        test(&mut node);
    }
}

fn check(transcript: &str) {
    in_sicily(|node| node.check(transcript));
}

#[test]
fn places_are_described_as_in_redis() {
    check(
        r#"
        ZSCORE k Palermo             => "3479099956230698"
        GEOPOS k Palermo Rome        => [["13.36138933897018433", "38.11555639549629859"], nil]
        GEOHASH k Catania Rome       => ["sqdtr74hyu0", nil]
        GEODIST k Palermo Catania    => "166274.1516"
        GEODIST k Palermo Catania MI => "103.3182"
        GEODIST k Palermo Palermo    => "0.0000"
        GEODIST k Palermo Rome       => nil
        GEODIST none a b yards       => ERR unsupported unit provided. please use M, KM, FT, MI
        ZADD k inf far               => 1 | verbatim
        GEOPOS k far                 => [["180", "85.0511287799999991"]]
        "#,
    );
    in_sicily(|node| {
        let expected = b"*1\r\n*2\r\n,13.36138933897018433\r\n,38.11555639549629859\r\n";
        assert_eq!(node.run_in(Protocol::Resp3, "GEOPOS k Palermo"), expected);
    });
}

#[test]
fn adding_obeys_its_options_and_checks_every_place_first() {
    check(
        "
        GEOADD k NX 1 1 west            => 0
        GEOADD k XX 1 1 new             => 0
        GEOADD k XX CH 1 1 west         => 1 | verbatim
        GEOADD k NX XX 1 1 new          => ERR syntax error
        GEOADD k GT 1 1 new             => ERR syntax error
        GEOADD k CH CH CH               => ERR syntax error
        GEOADD k 1 1 new x 1 other      => ERR value is not a valid float
        GEOADD k 1 1 new 1 86 other     => ERR invalid longitude,latitude pair 1.000000,86.000000
        ZCARD k                         => 4
        ",
    );
}

#[test]
fn searches_select_and_order_their_places() {
    check(
        r#"
        GEORADIUS k 15 37 200 km ASC                 => ["Catania", "Palermo"]
        GEORADIUS_RO k 15 37 200 km COUNT 1          => ["Catania"]
        GEORADIUS k 15 37 200 km COUNT 1 DESC        => ["Palermo"]
        GEORADIUS k 15 37 200 km COUNT 1 ANY         => ["Palermo"]
        GEORADIUSBYMEMBER k Palermo 200 km           => ["Palermo", "west", "Catania"]
        GEORADIUSBYMEMBER_RO k Palermo 0 m WITHHASH WITHDIST => [["Palermo", "0.0000", 3479099956230698]]
        GEOSEARCH k FROMLONLAT 15 37 BYBOX 400 400 km DESC   => ["west", "east", "Palermo", "Catania"]
        GEOSEARCH k FROMLONLAT 15 37 BYBOX 400 120 km WITHDIST => [["Catania", "56.4413"]]
        GEOSEARCH k FROMMEMBER east BYRADIUS inf m COUNT 9223372036854775807 => ["east", "Catania", "Palermo", "west"]
        GEOSEARCH none FROMMEMBER a BYRADIUS 1 m     => []
        "#,
    );
}

#[test]
fn a_search_crosses_the_date_line_and_the_pole() {
    Node::new().check(
        r#"
        GEOADD k 179.5 36 a -179.5 36 b 45 65 c -135 85.05 d  => 4 | verbatim
        GEOSEARCH k FROMLONLAT 179 37 BYBOX 400 400 km ASC    => ["a", "b"]
        GEOSEARCH k FROMLONLAT -179 37 BYRADIUS 400 km ASC    => ["b", "a"]
        GEOSEARCH k FROMMEMBER c BYRADIUS 5009431 m ASC       => ["c", "d"]
        "#,
    );
}

#[test]
fn a_bad_search_is_refused() {
    check(
        "
        GEORADIUS k 15 37 -1 km                 => ERR radius cannot be negative
        GEORADIUS k 15 37 x km                  => ERR need numeric radius
        GEORADIUS k 15 37 1 km COUNT 0          => ERR COUNT must be > 0
        GEORADIUS k 15 37 1 km ANY              => ERR the ANY argument requires COUNT argument
        GEORADIUS k 15 37 1 km STORE d WITHDIST => ERR STORE option in GEORADIUS is not compatible with WITHDIST, WITHHASH and WITHCOORD options
        GEORADIUS_RO k 15 37 1 km STORE d       => ERR syntax error
        GEORADIUSBYMEMBER k Rome x km           => ERR could not decode requested zset member
        GEOSEARCH k FROMMEMBER east FROMLONLAT 1 1 BYRADIUS 1 m => ERR syntax error
        GEOSEARCH k FROMMEMBER east BYBOX 1 1 m BYRADIUS 1 m    => ERR syntax error
        GEOSEARCH k FROMMEMBER east BYBOX 1 -1 m                => ERR height or width cannot be negative
        GEOSEARCH k FROMMEMBER east BYBOX 1 1 m STOREDIST       => ERR syntax error
        geosearch k BYBOX 1 1 m ASC             => ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for geosearch
        GEOSEARCH k FROMLONLAT 1 1 COUNT 1      => ERR exactly one of BYRADIUS and BYBOX can be specified for GEOSEARCH
        ",
    );
}

#[test]
fn a_stored_search_is_logged_as_its_result() {
    in_sicily(|node| {
        node.run("SET d string EX 10");
        assert_eq!(node.run("GEORADIUS k 15 37 200 km STOREDIST other STORE d"), "2");
        let logged = node.take_log();
        let payload = node.run("DUMP d").replace('"', "");
        assert_eq!(logged, format!("RESTORE d 0 {payload} REPLACE"));
        node.check(
            r#"
            TTL d                     => -1
            GEODIST d Palermo Catania => "166274.1516"
            "#,
        );
        assert_eq!(node.run("GEOSEARCHSTORE k k FROMLONLAT 15 37 BYRADIUS 200 km STOREDIST"), "2");
        node.check(
            r#"
            ZRANGE k 56.44 56.45 BYSCORE                    => ["Catania"]
            GEORADIUS d 0 0 1 km STORE d                    => 0 | DEL d
            GEOSEARCHSTORE d none FROMMEMBER a BYRADIUS 1 m => 0
            "#,
        );
    });
}

#[test]
fn a_few_small_cells_hold_every_point_of_an_area() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut within = |max: f64| (2.0 * rng.f64() - 1.0) * max;
    for _ in 0..2000 {
        let center = Point { longitude: within(170.0), latitude: within(80.0) };
        let degrees = 10_f64.powf(within(2.0) - 2.0);
        let point = Point::of_score(
            Point {
                longitude: center.longitude + within(degrees),
                latitude: center.latitude + within(degrees),
            }
            .score(),
        );
        let cells =
            Area { center, shape: Shape::Circle { radius: center.meters_to(point) } }.cells();
        assert!(cells.iter().any(|cell| cell.scores().contains(&point.score())));
        assert!(cells[0].longitudes().end - cells[0].longitudes().start < 64.0 * degrees);
    }
}

#[test]
fn each_change_publishes_its_events() {
    Node::new().check_events(
        "
        GEOADD k 1 1 a                                => new k; zadd k
        GEOADD k 1 1 a                                =>
        GEORADIUS k 1 1 1 km STORE to                 => new to; georadiusstore to
        GEOSEARCHSTORE to k FROMMEMBER a BYRADIUS 1 m => geosearchstore to
        GEORADIUS k 9 9 1 km STORE to                 => del to
        ",
    );
}
