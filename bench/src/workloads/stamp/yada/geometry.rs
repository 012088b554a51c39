//! Points and triangles. The two predicates that decide the mesh's topology are exact.

use std::hash::{Hash, Hasher};

/// A vertex, known by its coordinates, which are finite.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Point {
    pub(super) x: f64,
    pub(super) y: f64,
}

impl Eq for Point {}

impl Hash for Point {
    fn hash<H: Hasher>(&self, state: &mut H) {
        // Adding zero turns -0 into the +0 that it equals. Round numbers differ only in their high bits.
        [self.x, self.y].map(|value| (value + 0.0).to_bits()).map(|bits| bits ^ (bits >> 32)).hash(state);
    }
}

impl std::fmt::Display for Point {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "({}, {})", self.x, self.y)
    }
}

impl Point {
    fn coord(self) -> robust::Coord<f64> {
        robust::Coord { x: self.x, y: self.y }
    }

    pub(super) fn squared_distance(self, other: Self) -> f64 {
        self.dot(other, other)
    }

    /// The dot product of the vectors to `a` and to `b`: negative inside the circle with diameter `ab`.
    pub(super) fn dot(self, a: Self, b: Self) -> f64 {
        (a.x - self.x) * (b.x - self.x) + (a.y - self.y) * (b.y - self.y)
    }

    /// The angle between the rays to `a` and to `b`, in degrees.
    pub(super) fn angle(self, a: Self, b: Self) -> f64 {
        orientation([self, a, b]).abs().atan2(self.dot(a, b)).to_degrees()
    }

    pub(super) fn towards(self, other: Self, fraction: f64) -> Self {
        Self { x: self.x + (other.x - self.x) * fraction, y: self.y + (other.y - self.y) * fraction }
    }
}

/// Twice the signed area: positive if the corners run counter-clockwise. Its sign is exact.
pub(super) fn orientation([a, b, c]: [Point; 3]) -> f64 {
    robust::orient2d(a.coord(), b.coord(), c.coord())
}

/// A triangle's place in the mesh.
pub(super) type Slot = u32;

/// The neighbour of a side on the mesh's boundary.
pub(super) const OUTSIDE: Slot = Slot::MAX;

/// Side `i` runs from corner `i` to corner `i + 1`, counter-clockwise.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in super::super) struct Triangle {
    pub(super) corners: [Point; 3],
    pub(super) neighbours: [Slot; 3],
    /// Which sides are segments: edges that may be split but never removed. The boundary's all are.
    pub(super) segments: [bool; 3],
}

/// A directed edge, with what lies to its right.
#[derive(Clone, Copy)]
pub(super) struct Side {
    pub(super) from: Point,
    pub(super) to: Point,
    pub(super) beyond: Slot,
    pub(super) is_segment: bool,
}

impl Triangle {
    pub(super) fn from_sides(sides: [Side; 3]) -> Self {
        Self {
            corners: sides.map(|side| side.from),
            neighbours: sides.map(|side| side.beyond),
            segments: sides.map(|side| side.is_segment),
        }
    }

    /// Side `index`, counted modulo 3.
    pub(super) fn side(&self, index: usize) -> Side {
        let index = index % 3;
        Side {
            from: self.corners[index],
            to: self.corners[(index + 1) % 3],
            beyond: self.neighbours[index],
            is_segment: self.segments[index],
        }
    }

    pub(super) fn sides(&self) -> [Side; 3] {
        [0, 1, 2].map(|index| self.side(index))
    }

    /// The index of the side that runs against a neighbour's `side`.
    pub(super) fn facing(&self, side: Side) -> Option<usize> {
        (0..3).find(|&index| self.corners[index] == side.to && self.side(index).to == side.from)
    }

    /// Whether `point` is strictly inside the circumcircle. Exact.
    pub(super) fn encircles(&self, point: Point) -> bool {
        let [a, b, c] = self.corners.map(Point::coord);
        robust::incircle(a, b, c, point.coord()) > 0.0
    }

    pub(super) fn circumcentre(&self) -> Point {
        let [a, b, c] = self.corners;
        let (to_b, to_c) = (a.squared_distance(b), a.squared_distance(c));
        let divisor = 2.0 * orientation(self.corners);
        Point {
            x: a.x + ((c.y - a.y) * to_b - (b.y - a.y) * to_c) / divisor,
            y: a.y + ((b.x - a.x) * to_c - (c.x - a.x) * to_b) / divisor,
        }
    }
}
