//! A mesh outside the transactional memory: how it is put together and made Delaunay.

use super::geometry::{OUTSIDE, Point, Side, Slot, Triangle, orientation};
use crate::Rng;
use rustc_hash::{FxHashMap, FxHashSet};

/// The most triangles that a mesh may have, before or after refinement.
pub(super) const MAX_TRIANGLES: usize = 1 << 24;

#[derive(Debug, PartialEq)]
pub(super) struct Mesh {
    /// The input's vertices in their order, which the result keeps.
    pub(super) vertices: Vec<Point>,
    pub(super) triangles: Vec<Triangle>,
}

/// Links triangles to their neighbours as they arrive.
pub(super) struct Builder {
    mesh: Mesh,
    /// The triangle and side of each directed edge, by its vertices.
    edges: FxHashMap<[u32; 2], (Slot, u8)>,
}

impl Builder {
    pub(super) fn new(vertices: Vec<Point>) -> Self {
        Self { mesh: Mesh { vertices, triangles: Vec::new() }, edges: FxHashMap::default() }
    }

    /// Adds a triangle whose vertices run either way round.
    pub(super) fn triangle(&mut self, mut vertices: [u32; 3]) -> Result<(), &'static str> {
        let mut corners = vertices.map(|vertex| self.mesh.vertices[vertex as usize]);
        let area = orientation(corners);
        if area == 0.0 {
            return Err("the triangle has no area: its vertices are in a line");
        } else if area < 0.0 {
            vertices.swap(1, 2);
            corners.swap(1, 2);
        }
        let slot = self.mesh.triangles.len() as Slot;
        let mut triangle = Triangle { corners, neighbours: [OUTSIDE; 3], segments: [true; 3] };
        for side in 0..3 {
            let (from, to) = (vertices[side], vertices[(side + 1) % 3]);
            if self.edges.insert([from, to], (slot, side as u8)).is_some() {
                return Err("the triangle overlaps an earlier one");
            }
            if let Some(&(neighbour, facing)) = self.edges.get(&[to, from]) {
                (triangle.neighbours[side], triangle.segments[side]) = (neighbour, false);
                let (neighbour, facing) = (&mut self.mesh.triangles[neighbour as usize], usize::from(facing));
                (neighbour.neighbours[facing], neighbour.segments[facing]) = (slot, false);
            }
        }
        self.mesh.triangles.push(triangle);
        Ok(())
    }

    /// Makes a segment of an edge of the triangles so far.
    pub(super) fn segment(&mut self, [a, b]: [u32; 2]) -> Result<(), &'static str> {
        let mut outcome = Err("the segment is not a side of any triangle");
        for &(slot, side) in [[a, b], [b, a]].iter().filter_map(|edge| self.edges.get(edge)) {
            self.mesh.triangles[slot as usize].segments[usize::from(side)] = true;
            outcome = Ok(());
        }
        outcome
    }

    /// Flips edges until the mesh is a constrained Delaunay triangulation, which refinement starts from.
    pub(super) fn finish(self) -> Mesh {
        let mut mesh = self.mesh;
        let mut suspects: Vec<Slot> = (0..mesh.triangles.len() as Slot).collect();
        while let Some(slot) = suspects.pop() {
            if let Some(other) = (0..3).find_map(|side| flip(&mut mesh.triangles, slot, side)) {
                suspects.extend([slot, other]);
            }
        }
        mesh
    }
}

/// Replaces a side with the quadrilateral's other diagonal if it is not Delaunay, and names the other triangle.
fn flip(triangles: &mut [Triangle], slot: Slot, index: usize) -> Option<Slot> {
    let near = triangles[slot as usize];
    let shared = Some(near.side(index)).filter(|side| !side.is_segment)?;
    let far = triangles[shared.beyond as usize];
    let facing = far.facing(shared)?;
    if !near.encircles(far.side(facing + 2).from) {
        return None;
    }
    let halves = [
        (slot, shared.beyond, [near.side(index + 2), far.side(facing + 1)]),
        (shared.beyond, slot, [far.side(facing + 2), near.side(index + 1)]),
    ];
    for (slot, beyond, [first, second]) in halves {
        let diagonal = Side { from: second.to, to: first.from, beyond, is_segment: false };
        triangles[slot as usize] = Triangle::from_sides([first, second, diagonal]);
        if let Some(outer) = triangles.get_mut(second.beyond as usize) {
            outer.neighbours[outer.facing(second)?] = slot;
        }
    }
    Some(shared.beyond)
}

impl Mesh {
    /// The Delaunay triangulation of `count` random points in a disc.
    pub(super) fn generate(count: usize, rng: &mut Rng) -> Self {
        let points =
            std::iter::repeat_with(|| delaunator::Point { x: 2.0 * rng.unit() - 1.0, y: 2.0 * rng.unit() - 1.0 });
        let points: Vec<_> = points.filter(|point| point.x.hypot(point.y) < 1.0).take(count).collect();
        let mut builder = Builder::new(points.iter().map(|point| Point { x: point.x, y: point.y }).collect());
        for vertices in delaunator::triangulate(&points).triangles.as_chunks::<3>().0 {
            let added = builder.triangle(vertices.map(|vertex| vertex as u32));
            added.expect("a triangulation has no flat or overlapping triangles");
        }
        builder.finish()
    }

    /// The vertices where two segments meet at less than a right angle, and the sharpest of them
    /// with its angle in degrees.
    pub(super) fn acute_corners(&self) -> (FxHashSet<Point>, Option<(Point, f64)>) {
        let mut corners = Vec::new();
        for triangle in &self.triangles {
            for index in (0..3).filter(|&index| triangle.segments[index]) {
                corners.push((triangle.corners[index], self.angle_to_next_segment(triangle, index)));
            }
        }
        corners.retain(|&(_, angle)| angle < 90.0);
        let sharpest = corners.iter().copied().min_by(|a, b| a.1.total_cmp(&b.1));
        (corners.into_iter().map(|(corner, _)| corner).collect(), sharpest)
    }

    /// Sweeps counter-clockwise around the start of side `index`, which is a segment.
    fn angle_to_next_segment<'a>(&'a self, mut triangle: &'a Triangle, mut index: usize) -> f64 {
        let mut angle = 0.0;
        loop {
            let (leaving, arriving) = (triangle.side(index), triangle.side(index + 2));
            angle += leaving.from.angle(leaving.to, arriving.from);
            if arriving.is_segment {
                return angle;
            }
            triangle = &self.triangles[arriving.beyond as usize];
            index = triangle.facing(arriving).expect("neighbours share a side");
        }
    }
}
