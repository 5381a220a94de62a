//! The forms of the geo commands.

/// Places have keys of their own and lie at random, because Redis leaves it to chance which of two
/// places at the same distance comes first.
pub const GEO: &[&str] = &[
    "GEOADD {G}A longitude latitude place longitude+latitude+place*",
    "GEOADD {G}A|key NX|XX|CH* longitude latitude place",
    "GEOPOS|GEOHASH {G}A|{G}B|key place*",
    "GEODIST {G}A|key place place M|KM|FT|MI?",
    "GEORADIUS|GEORADIUS_RO {G}A longitude latitude 90|400 KM|MI ASC|DESC|WITHDIST|STORE+{G}B*",
    "GEORADIUSBYMEMBER|GEORADIUSBYMEMBER_RO {G}A place 0|300 KM WITHCOORD|WITHHASH|COUNT+2|ANY*",
    "GEOSEARCH {G}A FROMMEMBER+place|FROMLONLAT+longitude+latitude \
     BYRADIUS+250+KM|BYBOX+500+300+KM ASC|DESC|COUNT+3|ANY|WITHDIST|WITHCOORD*",
    "GEOSEARCHSTORE {G}B {G}A FROMLONLAT longitude latitude BYBOX 400 400 KM COUNT+2|WITHHASH?",
];
