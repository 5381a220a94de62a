//! The area of a search, and the cells that cover it.
//!
//! An unsorted search shows the order of its cells, so their size and order are Redis's.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::grid::{Cell, FINEST_LEVEL};
use super::point::{EARTH_RADIUS_METERS, Point};

const HALF_EQUATOR_METERS: f64 = 20_037_726.37;
/// Past each of these, cells have become so narrow that a search takes the next larger ones.
const NARROWING_LATITUDES: [f64; 2] = [66.0, 80.0];

const NORTH: (i32, i32) = (0, 1);
const SOUTH: (i32, i32) = (0, -1);
const EAST: (i32, i32) = (1, 0);
const WEST: (i32, i32) = (-1, 0);
const BLOCK: [(i32, i32); 9] =
    [(0, 0), NORTH, SOUTH, EAST, WEST, (1, 1), (-1, 1), (1, -1), (-1, -1)];

/// In meters.
#[derive(Clone, Copy)]
pub(super) enum Shape {
    Circle { radius: f64 },
    Box { half_width: f64, half_height: f64 },
}

#[derive(Clone, Copy)]
pub(super) struct Area {
    pub center: Point,
    pub shape: Shape,
}

impl Area {
    /// How far from the center a point is, if it lies within.
    pub fn meters_to(self, point: Point) -> Option<f64> {
        match self.shape {
            Shape::Circle { radius } => {
                Some(self.center.meters_to(point)).filter(|&meters| meters <= radius)
            }
            Shape::Box { half_width, half_height } => {
                let abreast = Point { longitude: self.center.longitude, ..point };
                let is_within = self.center.meters_to_parallel(point.latitude) <= half_height
                    && point.meters_to(abreast) <= half_width;
                is_within.then(|| self.center.meters_to(point))
            }
        }
    }

    /// The center's cell, and those around it that the area may reach.
    pub fn cells(self) -> ArrayVec<Cell, { BLOCK.len() }> {
        let (longitudes, latitudes) = self.bounds();
        let mut level = self.estimated_level();
        let home = Cell::containing(self.center, level);
        let overflows_block = home.neighbour(NORTH).latitudes().end < latitudes.end
            || home.neighbour(SOUTH).latitudes().start > latitudes.start
            || home.neighbour(EAST).longitudes().end < longitudes.end
            || home.neighbour(WEST).longitudes().start > longitudes.start;
        if overflows_block && level > 1 {
            level -= 1;
        }

        let home = Cell::containing(self.center, level);
        let mut cells = ArrayVec::new();
        for direction @ (east, north) in BLOCK {
            let falls_short = ends_within(&longitudes, home.longitudes(), east)
                || ends_within(&latitudes, home.latitudes(), north);
            let cell = home.neighbour(direction);
            // At level 1 the bounds may mean nothing, as the area can hold a pole.
            if (level == 1 || !falls_short) && !cells.contains(&cell) {
                cells.push(cell);
            }
        }
        cells
    }

    /// The longitudes and the latitudes that the area spans.
    fn bounds(self) -> (Range<f64>, Range<f64>) {
        let (half_width, half_height) = match self.shape {
            Shape::Circle { radius } => (radius, radius),
            Shape::Box { half_width, half_height } => (half_width, half_height),
        };
        let Point { longitude, latitude } = self.center;
        let north = (half_height / EARTH_RADIUS_METERS).to_degrees();
        let nearest_to_pole = (latitude.abs() + north).to_radians();
        let east = (half_width / EARTH_RADIUS_METERS / nearest_to_pole.cos()).to_degrees();
        (longitude - east..longitude + east, latitude - north..latitude + north)
    }

    fn estimated_level(self) -> u32 {
        let reach = match self.shape {
            Shape::Circle { radius } => radius,
            Shape::Box { half_width, half_height } => half_width.hypot(half_height),
        };
        let doublings = (0..2 * FINEST_LEVEL)
            .take_while(|&times| reach * ((1_u64 << times) as f64) < HALF_EQUATOR_METERS)
            .count();
        let latitude = self.center.latitude.abs();
        let narrowings = NARROWING_LATITUDES.iter().filter(|&&from| latitude > from).count();
        (doublings.saturating_sub(1 + narrowings) as u32).clamp(1, FINEST_LEVEL)
    }
}

/// Whether `bounds` end before the edge of `cell` that lies in `direction`.
fn ends_within(bounds: &Range<f64>, cell: Range<f64>, direction: i32) -> bool {
    (direction < 0 && cell.start < bounds.start) || (direction > 0 && bounds.end < cell.end)
}
