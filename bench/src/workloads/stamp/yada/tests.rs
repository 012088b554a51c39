use super::geometry::Point;
use super::mesh::Builder;
use super::*;
use crate::workloads::defaults;
use crate::workloads::stamp::input::samples::respellings;
use crate::workloads::stamp::testing::{assert_caught, solved};

/// A square with a vertex close to one side, and a segment from there to a corner.
const NODE: &str = "5 2 0 1\n1 0 0 1\n2 4 0 1\n3 4 4 1\n4 0 4 1\n5 3 0.25 0\n";
const ELE: &str = "4 3 0\n1 1 2 5\n2 2 3 5\n3 5 4 3\n4 4 1 5\n";
const POLY: &str = "0 2 0 1\n1 0\n1 5 4\n0\n";

fn read(contents: [impl AsRef<[u8]>; 3]) -> Result<Mesh, String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in ["mesh.1.node", "mesh.1.ele", "mesh.1.poly"].into_iter().zip(contents) {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    files::read(&folder.path().join("mesh.1")).map_err(|error| error.to_string())
}

fn slots(mesh: &Mesh) -> Vec<Option<Triangle>> {
    mesh.triangles.iter().copied().map(Some).collect()
}

/// Refines without transactions, taking the bad triangles in a random order.
fn refine(mesh: &Mesh, angle: f64, rng: &mut Rng) -> Vec<Option<Triangle>> {
    let rules = Rules::new(mesh, angle).unwrap();
    let (mut triangles, mut cavity, mut writes) = (mesh.triangles.clone(), Cavity::default(), Vec::new());
    loop {
        let mut bad: Vec<_> =
            (0..triangles.len() as Slot).filter(|&slot| rules.is_bad(&triangles[slot as usize])).collect();
        if bad.is_empty() {
            return triangles.into_iter().map(Some).collect();
        }
        assert!(triangles.len() < 100_000, "refinement does not end");
        rng.shuffle(&mut bad);
        for slot in bad {
            let (used, read) = (triangles.len() as Slot, &mut |slot| Ok(triangles[slot as usize]));
            if !rules.plan(slot, &mut cavity, read).unwrap() {
                assert!(!rules.is_bad(&triangles[slot as usize]));
                continue;
            }
            cavity.fill(&[used, used + 1], &mut writes, read).unwrap().unwrap();
            triangles.resize(used as usize + cavity.growth(), Triangle::default());
            writes.iter().for_each(|&(slot, triangle)| triangles[slot as usize] = triangle);
        }
    }
}

/// Triangles around the origin, with sides of random lengths, `degrees` apart, that are all segments.
fn wedges(count: u32, degrees: f64, rng: &mut Rng) -> Mesh {
    let tips = (0..=count).map(|tip| {
        let ((sine, cosine), length) = ((f64::from(tip) * degrees).to_radians().sin_cos(), 1.0 + rng.unit() / 8.0);
        Point { x: length * cosine, y: length * sine }
    });
    let mut builder = Builder::new(std::iter::once(Point::default()).chain(tips).collect());
    (1..=count).for_each(|tip| builder.triangle([0, tip, tip + 1]).unwrap());
    (1..=count).for_each(|tip| builder.segment([0, tip]).unwrap());
    builder.finish()
}

#[test]
fn refinement_ends_at_the_largest_angle_that_is_accepted() {
    for seed in 0..40 {
        let rng = &mut Rng::new(seed);
        let mesh = match seed % 2 {
            0 => Mesh::generate(4 + rng.below(40), rng),
            _ => wedges(1 + rng.below(4) as u32, 3.0 + 60.0 * rng.unit(), rng),
        };
        let angle =
            (0..=300).rev().map(|tenths| f64::from(tenths) / 10.0).find(|&angle| Rules::new(&mesh, angle).is_ok());
        let angle = angle.unwrap();
        assert_eq!(verify::verify(&mesh, &refine(&mesh, angle, rng), angle), Ok(()), "seed {seed}");
    }
}

#[test]
fn an_angle_that_would_not_end_is_refused() {
    for angle in [30.5, 60.0, -1.0, f64::NAN] {
        let refusal = Yada { angle: Some(angle), size: Size::Large, ..defaults() }.prepare(1).err().unwrap();
        assert!(refusal.to_string().contains("--angle must be from 0 to 30"));
    }
    let refusal = Rules::new(&wedges(1, 10.0, &mut Rng::new(1)), 20.0).err().unwrap();
    assert!(refusal.contains("meet at 10.0° in (0, 0)") && refusal.ends_with("at most 9.7"), "{refusal}");
}

#[test]
fn a_corrupted_mesh_is_caught() {
    let input = Yada { vertices: Some(100), ..defaults() }.prepare(1).unwrap();
    let sound = solved(&input);
    assert_caught(&input, &sound, "is still bad", |wrong| *wrong = slots(&input.mesh));
    assert_caught(&input, &sound, "has no neighbour", |wrong| wrong[0] = None);
    assert_caught(&input, &sound, "is gone", Vec::clear);
    assert_caught(&input, &sound, "inside out", |wrong| wrong[0].as_mut().unwrap().corners.swap(0, 1));

    let mesh = read([NODE, ELE, POLY]).unwrap();
    let mut without_segment = slots(&mesh);
    for triangle in without_segment.iter_mut().flatten() {
        triangle.segments = triangle.neighbours.map(|neighbour| neighbour == geometry::OUTSIDE);
    }
    assert!(verify::verify(&mesh, &without_segment, 0.0).unwrap_err().contains("length of the segments"));
}

#[test]
fn an_input_is_made_delaunay_except_across_segments() {
    let (node, ele) = ("4\n1 0 0\n2 5 -1\n3 10 0\n4 5 1", "2\n1 1 2 3\n2 1 3 4");
    let [free, fixed] = ["0\n0", "0\n1\n1 1 3"].map(|poly| read([node, ele, poly]).unwrap());
    assert_eq!(verify::verify(&free, &slots(&free), 22.0), Ok(()));
    let mut unflipped = slots(&fixed);
    assert!(verify::verify(&fixed, &unflipped, 22.0).unwrap_err().contains("still bad"));
    unflipped.iter_mut().flatten().for_each(|triangle| triangle.segments = triangle.neighbours.map(|slot| slot > 1));
    assert!(verify::verify(&free, &unflipped, 0.0).unwrap_err().contains("not Delaunay"));
}

#[test]
fn every_spelling_gives_the_same_mesh() {
    let expected = read([NODE, ELE, POLY]).unwrap();
    for ((node, ele), poly) in respellings(NODE).into_iter().zip(respellings(ELE)).zip(respellings(POLY)) {
        assert_eq!(read([node, ele, poly]).unwrap(), expected);
    }
    let from_zero = [
        "5 2 0 0\n0 0 0\n1 4 0\n2 4 4\n3 0 4\n4 3 0.25",
        "4 3 0\n0 0 1 4\n1 1 2 4\n2 4 3 2\n3 3 0 4",
        "0 2 0 0\n1 0\n0 4 3\n0",
    ];
    assert_eq!(read(from_zero).unwrap(), expected);
}

#[test]
fn a_malformed_file_names_its_line_and_cause() {
    for (file, from, to, cause) in [
        (0, "3 4 4 1", "3 4 NaN 1", ".node: line 4: `NaN` is not a finite number"),
        (0, "3 4 4 1", "3 4 1", ".node: line 4: ragged row"),
        (0, "3 4 4 1", "7 4 4 1", ".node: line 4: expected vertex 3, not 7"),
        (0, "5 2 0 1", "6 2 0 1", ".node: line 1: 6 vertices are announced, but the file ends after 5"),
        (0, "5 2 0 1", "5 3 0 1", ".node: line 1: only meshes in 2 dimensions"),
        (0, "5 2 0 1", "99999999999 2 0 1", ".node: line 1: 99999999999 vertices are past the limit"),
        (1, "2 2 3 5", "2 2 3 6", ".ele: line 3: unknown vertex 6: the vertices are 1 to 5"),
        (1, "2 2 3 5", "2 2 3 0", ".ele: line 3: unknown vertex 0"),
        (1, "2 2 3 5", "2 2 3 3", ".ele: line 3: the triangle has no area"),
        (1, "2 2 3 5", "2 1 2 3", ".ele: line 3: the triangle overlaps"),
        (1, "4 3 0\n", "3 3 0\n", ".ele: line 5: more triangles than the 3"),
        (2, "1 5 4", "1 1 3", ".poly: line 3: the segment is not a side"),
    ] {
        let mut contents = [NODE, ELE, POLY].map(str::to_owned);
        contents[file] = contents[file].replacen(from, to, 1);
        let message = read(contents).unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
}
