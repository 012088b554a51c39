//! The check of a refined mesh.

use super::geometry::{OUTSIDE, Point, Triangle, orientation};
use super::mesh::Mesh;
use super::ruppert::TOLERANCE;
use rustc_hash::FxHashSet;

/// Checks that `refined`, a triangle for each slot in use, is a constrained Delaunay triangulation
/// of the input's region, vertices and segments, with no angle below `bound`.
pub(super) fn verify(input: &Mesh, refined: &[Option<Triangle>], bound: f64) -> Result<(), String> {
    let mut missing: FxHashSet<Point> = input.triangles.iter().flat_map(|triangle| triangle.corners).collect();
    for (slot, triangle) in refined.iter().enumerate() {
        let Some(triangle) = triangle else { continue };
        let [a, b, c] = triangle.corners;
        let fault = |fault: &str| Err(format!("the triangle {a} {b} {c} {fault}"));
        if orientation(triangle.corners) <= 0.0 {
            return fault("is flat or inside out");
        }
        let smallest = a.angle(b, c).min(b.angle(c, a)).min(c.angle(a, b));
        if smallest < bound - 2.0 * TOLERANCE {
            return fault(&format!("is still bad: it has an angle of {smallest:.3}°"));
        }
        for side in triangle.sides() {
            missing.remove(&side.from);
            if side.beyond == OUTSIDE && side.is_segment {
                continue;
            }
            let neighbour = refined.get(side.beyond as usize).and_then(Option::as_ref);
            let Some((neighbour, facing)) = neighbour.and_then(|found| Some((found, found.facing(side)?))) else {
                return fault("has no neighbour on an inner side");
            };
            if neighbour.neighbours[facing] as usize != slot || neighbour.segments[facing] != side.is_segment {
                return fault("and its neighbour disagree about their side");
            }
            if !side.is_segment && triangle.encircles(neighbour.side(facing + 2).from) {
                return fault("is not Delaunay");
            }
        }
    }
    if let Some(vertex) = missing.iter().next() {
        return Err(format!("the input's vertex {vertex} is gone"));
    }
    let (before, after) = (extent(input.triangles.iter()), extent(refined.iter().flatten()));
    for ((before, after), what) in before.into_iter().zip(after).zip(["area", "length of the segments"]) {
        if (after - before).abs() > 1e-9 * before {
            return Err(format!("the {what} changed from {before} to {after}"));
        }
    }
    Ok(())
}

/// The total area, and the total length of the sides that are segments.
fn extent<'a>(triangles: impl Iterator<Item = &'a Triangle>) -> [f64; 2] {
    triangles.fold([0.0; 2], |[area, length], triangle| {
        let segments = triangle.sides().into_iter().filter(|side| side.is_segment);
        let own: f64 = segments.map(|side| side.from.squared_distance(side.to).sqrt()).sum();
        [area + orientation(triangle.corners) / 2.0, length + own]
    })
}
