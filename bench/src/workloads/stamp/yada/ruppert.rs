//! One step of Ruppert's refinement, worked out from reads alone.
//!
//! A triangle is bad if it has an angle below the bound. The step inserts its circumcentre: the
//! triangles whose circumcircles hold that point (the cavity) give way to a fan around it. If the
//! point would encroach on a segment, or lies behind one, the segment is split instead. Next to an
//! acute corner, segments are split on circles of radius 2ⁿ around it, so that its two sides do
//! not go on splitting each other.

use super::geometry::{OUTSIDE, Point, Side, Slot, Triangle, orientation};
use super::mesh::Mesh;
use rustc_hash::FxHashSet;
use txsched::TxResult;

/// Beyond this bound a circumcentre can make an edge shorter than the one that called for it.
pub(super) const MAX_ANGLE: f64 = 30.0;

/// Degrees by which a triangle may miss the bound, so that rounding does not condemn one that meets it exactly.
pub(super) const TOLERANCE: f64 = 1e-9;

/// How a step reads the mesh.
pub(super) type Read<'a> = dyn FnMut(Slot) -> TxResult<Triangle> + 'a;

pub(super) struct Rules {
    squared_sine: f64,
    acute_corners: FxHashSet<Point>,
}

/// A new vertex and the triangles that it replaces.
#[derive(Default)]
pub(super) struct Cavity {
    centre: Point,
    slots: Vec<Slot>,
    /// The sides around the cavity, each of which gets a new triangle.
    rim: Vec<Side>,
    /// The segment that the new vertex splits.
    split: Option<Side>,
}

impl Rules {
    /// Refuses a bound that a sharp corner of the mesh puts out of reach.
    pub(super) fn new(mesh: &Mesh, angle: f64) -> Result<Self, String> {
        let (acute_corners, sharpest) = mesh.acute_corners();
        if let Some((corner, degrees)) = sharpest.filter(|&(_, degrees)| degrees < 60.0 - TOLERANCE) {
            // The thinnest triangle between the circles of radius r and 2r around the corner.
            let (sine, cosine) = degrees.to_radians().sin_cos();
            let reachable = sine.atan2(2.0 - cosine).to_degrees();
            if angle > reachable {
                return Err(format!(
                    "refinement to {angle}° would not end: two segments meet at {degrees:.1}° in {corner}, \
                     which allows an --angle of at most {}",
                    (reachable * 100.0).floor() / 100.0
                ));
            }
        }
        let squared_sine = (angle - TOLERANCE).max(0.0).to_radians().sin().powi(2);
        Ok(Self { squared_sine, acute_corners })
    }

    pub(super) fn is_bad(&self, triangle: &Triangle) -> bool {
        // The smallest angle lies between the two longest sides.
        let [a, b, c] = triangle.sides().map(|side| side.from.squared_distance(side.to));
        orientation(triangle.corners).powi(2) < self.squared_sine * (a * b).max(b * c).max(c * a)
    }

    /// Finds the cavity for the triangle in `slot`. False if there is nothing to do: the triangle
    /// is good, or is too small for floating point to place a vertex in it.
    pub(super) fn plan(&self, slot: Slot, cavity: &mut Cavity, read: &mut Read) -> TxResult<bool> {
        let triangle = read(slot)?;
        if !self.is_bad(&triangle) {
            return Ok(false);
        }
        let centre = triangle.circumcentre();
        if !(centre.x.is_finite() && centre.y.is_finite()) {
            return Ok(false);
        }
        if let Some((slot, segment)) = cavity.dig(centre, slot, None, read)? {
            cavity.dig(self.split_point(segment), slot, Some(segment), read)?;
        }
        Ok(cavity.is_fan())
    }

    fn split_point(&self, Side { from, to, .. }: Side) -> Point {
        let length = from.squared_distance(to).sqrt();
        let shell = (length / 1.5).log2().floor().exp2() / length;
        match [from, to].map(|end| self.acute_corners.contains(&end)) {
            [true, false] => from.towards(to, shell),
            [false, true] => to.towards(from, shell),
            _ => from.towards(to, 0.5),
        }
    }
}

impl Cavity {
    /// Grows the cavity of `centre` from the triangle in `start`. Unless it is splitting a segment,
    /// it stops at the first segment in the way, and returns it with its triangle.
    fn dig(
        &mut self,
        centre: Point,
        start: Slot,
        split: Option<Side>,
        read: &mut Read,
    ) -> TxResult<Option<(Slot, Side)>> {
        (self.centre, self.split) = (centre, split);
        self.rim.clear();
        self.slots.clear();
        self.slots.push(start);
        self.slots.extend(split.map(|segment| segment.beyond).filter(|&beyond| beyond != OUTSIDE));
        let mut next = 0;
        while let Some(&slot) = self.slots.get(next) {
            next += 1;
            for side in read(slot)?.sides() {
                if side.is_segment {
                    if self.splits(side.from) && self.splits(side.to) {
                        continue;
                    }
                    let in_the_way = || centre.dot(side.from, side.to) < 0.0 || !self.sees(&side);
                    if split.is_none() && in_the_way() {
                        return Ok(Some((slot, side)));
                    }
                    self.rim.push(side);
                } else if !self.slots.contains(&side.beyond) {
                    if read(side.beyond)?.encircles(centre) {
                        self.slots.push(side.beyond);
                    } else {
                        self.rim.push(side);
                    }
                }
            }
        }
        Ok(None)
    }

    fn splits(&self, end: Point) -> bool {
        self.split.is_some_and(|segment| segment.from == end || segment.to == end)
    }

    fn sees(&self, side: &Side) -> bool {
        orientation([side.from, side.to, self.centre]) > 0.0
    }

    /// Whether the cavity is a polygon without inner vertices, all in view of the centre.
    fn is_fan(&self) -> bool {
        let on_boundary = self.split.is_some_and(|segment| segment.beyond == OUTSIDE);
        self.rim.len() + usize::from(on_boundary) == self.slots.len() + 2 && self.rim.iter().all(|side| self.sees(side))
    }

    /// How many more triangles the fan has than the cavity: two, or one on the boundary.
    pub(super) fn growth(&self) -> usize {
        self.rim.len() - self.slots.len()
    }

    /// Lists the new triangles, which take the cavity's slots and then the `fresh` ones, followed by
    /// the neighbours whose links change. Returns how many are new, or `None` if what was read does
    /// not fit together, which only an attempt that cannot commit may see.
    pub(super) fn fill(
        &self,
        fresh: &[Slot],
        writes: &mut Vec<(Slot, Triangle)>,
        read: &mut Read,
    ) -> TxResult<Option<usize>> {
        let fan = || self.rim.iter().zip(self.slots.iter().chain(fresh).copied());
        let spoke = |from, to, neighbour: Option<(&Side, Slot)>| Side {
            from,
            to,
            beyond: neighbour.map_or(OUTSIDE, |(_, slot)| slot),
            is_segment: self.splits(from) || self.splits(to),
        };
        writes.clear();
        for (&side, slot) in fan() {
            let inward = spoke(side.to, self.centre, fan().find(|(next, _)| next.from == side.to));
            let outward = spoke(self.centre, side.from, fan().find(|(last, _)| last.to == side.from));
            writes.push((slot, Triangle::from_sides([side, inward, outward])));
        }
        for (&side, slot) in fan().filter(|(side, _)| side.beyond != OUTSIDE) {
            // One neighbour can touch the cavity on two sides.
            let listed = writes.iter().position(|&(listed, _)| listed == side.beyond);
            let mut neighbour = listed.map_or_else(|| read(side.beyond), |index| Ok(writes[index].1))?;
            let Some(facing) = neighbour.facing(side) else { return Ok(None) };
            if std::mem::replace(&mut neighbour.neighbours[facing], slot) != slot {
                match listed {
                    Some(index) => writes[index].1 = neighbour,
                    None => writes.push((side.beyond, neighbour)),
                }
            }
        }
        Ok(Some(self.rim.len()))
    }
}
