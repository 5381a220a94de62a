//! Reads the arguments of a search, in each of the dialects that commands have for them.

use slotwise_protocol::{Args, double};
use slotwise_storage::{SortedSet, View};

use super::area::{Area, Shape};
use super::point::{Point, Unit};
use crate::CommandError;
use crate::options::{Keyword, Options};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    /// The center and the radius come first, and an option may name a destination.
    Radius(Origin, Access),
    /// Options give the area. To store, the destination comes before the source.
    Search(Access),
}

/// How the center is given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Coordinates,
    Member,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    Store,
}

pub(super) struct Query<'a> {
    /// `None` for a search around a member of a key that does not exist.
    pub area: Option<Area>,
    pub unit: Unit,
    pub selection: Selection,
    pub output: Output<'a>,
}

/// Which of the places in the area are wanted, and in what order.
#[derive(Clone, Copy, Default)]
pub(super) struct Selection {
    pub order: Option<Order>,
    pub count: Option<usize>,
    /// The search may stop once it has `count` places.
    pub takes_any: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Order {
    NearestFirst,
    FarthestFirst,
}

pub(super) enum Output<'a> {
    Reply(Details),
    Store(&'a [u8], Score),
}

bitflags::bitflags! {
    /// What a reply tells of a place beside its name.
    #[derive(Clone, Copy)]
    pub(super) struct Details: u8 {
        const DISTANCE = 1 << 0;
        const HASH = 1 << 1;
        const COORDINATES = 1 << 2;
    }
}

/// What a stored place has for its score.
#[derive(Clone, Copy)]
pub(super) enum Score {
    Position,
    Distance,
}

impl Dialect {
    pub fn source_index(self) -> usize {
        if self == Self::Search(Access::Store) { 2 } else { 1 }
    }

    /// A center's member is looked up in `set` as soon as it is read, since errors come in the
    /// order of the arguments.
    pub fn parse<'a>(
        self,
        args: Args<'a>,
        set: View<'_, SortedSet>,
    ) -> Result<Query<'a>, CommandError> {
        let mut parser = Parser {
            dialect: self,
            words: Options::starting_at(self.source_index() + 1, args),
            set,
            origin: None,
            center: None,
            shape: None,
            unit: Unit::METER,
            selection: Selection::default(),
            details: Details::empty(),
            destination: (self == Self::Search(Access::Store)).then(|| args.at(1)),
            score: Score::Position,
        };
        if let Self::Radius(origin, _) = self {
            parser.read_center(origin)?;
            match parser.center {
                Some(_) => parser.read_circle()?,
                // With no center, Redis does not look at the radius or its unit.
                None => _ = parser.values::<2>()?,
            }
        }
        while let Some(keyword) = parser.words.keyword() {
            parser.read_option(&keyword)?;
        }
        parser.finish(args.at(0))
    }
}

struct Parser<'a, 's> {
    dialect: Dialect,
    words: Options<'a>,
    set: View<'s, SortedSet>,
    origin: Option<Origin>,
    center: Option<Point>,
    shape: Option<Shape>,
    unit: Unit,
    selection: Selection,
    details: Details,
    destination: Option<&'a [u8]>,
    score: Score,
}

impl<'a> Parser<'a, '_> {
    fn read_option(&mut self, keyword: &Keyword) -> Result<(), CommandError> {
        use Dialect::{Radius, Search};

        match (&**keyword, self.dialect) {
            (b"withdist", _) => self.details |= Details::DISTANCE,
            (b"withhash", _) => self.details |= Details::HASH,
            (b"withcoord", _) => self.details |= Details::COORDINATES,
            (b"asc", _) => self.selection.order = Some(Order::NearestFirst),
            (b"desc", _) => self.selection.order = Some(Order::FarthestFirst),
            (b"any", _) => self.selection.takes_any = true,
            (b"count", _) => match usize::try_from(self.words.integer()?) {
                Ok(count @ 1..) => self.selection.count = Some(count),
                _ => return Err(CommandError::other("COUNT must be > 0")),
            },
            (b"store", Radius(_, Access::Store)) => self.read_destination(Score::Position)?,
            (b"storedist", Radius(_, Access::Store)) => self.read_destination(Score::Distance)?,
            (b"storedist", Search(Access::Store)) => self.score = Score::Distance,
            (b"frommember", Search(_)) => self.read_center(Origin::Member)?,
            (b"fromlonlat", Search(_)) => self.read_center(Origin::Coordinates)?,
            (b"byradius", Search(_)) => self.read_circle()?,
            (b"bybox", Search(_)) => self.read_box()?,
            _ => return Err(CommandError::Syntax),
        }
        Ok(())
    }

    fn read_destination(&mut self, score: Score) -> Result<(), CommandError> {
        (self.destination, self.score) = (Some(self.words.value()?), score);
        Ok(())
    }

    fn read_center(&mut self, origin: Origin) -> Result<(), CommandError> {
        if self.origin.replace(origin).is_some_and(|earlier| earlier != origin) {
            return Err(CommandError::Syntax);
        }
        self.center = match origin {
            Origin::Coordinates => Some(Point::parse(self.words.value()?, self.words.value()?)?),
            Origin::Member => match self.set.score(self.words.value()?) {
                None if !self.set.is_empty() => {
                    return Err(CommandError::other("could not decode requested zset member"));
                }
                score => score.map(Point::of_score),
            },
        };
        Ok(())
    }

    fn read_circle(&mut self) -> Result<(), CommandError> {
        if let Some(Shape::Box { .. }) = self.shape {
            return Err(CommandError::Syntax);
        }
        let [radius, unit] = self.values()?;
        let radius = length(radius, "need numeric radius")?;
        if radius < 0.0 {
            return Err(CommandError::other("radius cannot be negative"));
        }
        self.unit = Unit::parse(unit)?;
        self.shape = Some(Shape::Circle { radius: radius * self.unit.meters });
        Ok(())
    }

    fn read_box(&mut self) -> Result<(), CommandError> {
        if let Some(Shape::Circle { .. }) = self.shape {
            return Err(CommandError::Syntax);
        }
        let [width, height, unit] = self.values()?;
        let sides = [length(width, "need numeric width")?, length(height, "need numeric height")?];
        if sides.iter().any(|&side| side < 0.0) {
            return Err(CommandError::other("height or width cannot be negative"));
        }
        self.unit = Unit::parse(unit)?;
        let [half_width, half_height] = sides.map(|side| side * self.unit.meters / 2.0);
        self.shape = Some(Shape::Box { half_width, half_height });
        Ok(())
    }

    fn values<const N: usize>(&mut self) -> Result<[&'a [u8]; N], CommandError> {
        let mut values = [&[][..]; N];
        for value in &mut values {
            *value = self.words.value()?;
        }
        Ok(values)
    }

    fn finish(self, command: &[u8]) -> Result<Query<'a>, CommandError> {
        let command = String::from_utf8_lossy(command);
        let is_search = matches!(self.dialect, Dialect::Search(_));
        let complaint = if self.destination.is_some() && !self.details.is_empty() {
            let storing = if is_search { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            format!("{storing} is not compatible with WITHDIST, WITHHASH and WITHCOORD options")
        } else if self.origin.is_none() {
            format!("exactly one of FROMMEMBER or FROMLONLAT can be specified for {command}")
        } else if is_search && self.shape.is_none() {
            format!("exactly one of BYRADIUS and BYBOX can be specified for {command}")
        } else if self.selection.takes_any && self.selection.count.is_none() {
            "the ANY argument requires COUNT argument".to_owned()
        } else {
            return Ok(Query {
                area: self.center.zip(self.shape).map(|(center, shape)| Area { center, shape }),
                unit: self.unit,
                selection: self.selection,
                output: match self.destination {
                    Some(destination) => Output::Store(destination, self.score),
                    None => Output::Reply(self.details),
                },
            });
        };
        Err(CommandError::other(complaint))
    }
}

fn length(text: &[u8], complaint: &'static str) -> Result<f64, CommandError> {
    double::parse(text).ok_or(CommandError::other(complaint))
}
