use super::*;
use crate::workloads::stamp::input::samples::respellings;

/// Two pairs whose straight paths would cross, and one that is walled in.
const MAZE: &str = "d 7 5 1\np 1 2 0 3 2 0\np 2 1 0 2 3 0\np 6 0 0 6 4 0\nw 5 0 0\nw 6 1 0\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<Maze, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Maze::read(file.path()).map_err(|error| error.to_string())
}

fn route(maze: &Maze) -> Routing {
    let (survey, mut grid, mut routes) = (Survey::new(maze), vec![FREE; maze.closed.len()], Vec::new());
    for (pair, &ends) in maze.pairs.iter().enumerate() {
        let Some(route) = Router::default().route(maze, &survey, ends) else { continue };
        for &cell in &route {
            survey.mark(cell);
            grid[cell] = pair as u32 + 1;
        }
        routes.push((pair, route));
    }
    Routing::new(maze, vec![routes], grid)
}

fn lengths(routing: &Routing) -> Vec<Option<usize>> {
    routing.paths.iter().map(|path| path.as_ref().map(Vec::len)).collect()
}

#[test]
fn paths_are_as_short_as_earlier_ones_allow() {
    assert_eq!(lengths(&route(&read(MAZE).unwrap())), [Some(3), Some(7), None]);
}

#[test]
fn ends_may_touch_or_be_shared_but_rows_do_not_wrap() {
    let maze = read("d 4 2 1\np 0 0 0 1 0 0\np 1 0 0 3 0 0\np 3 0 0 0 1 0").unwrap();
    let routing = route(&maze);
    assert_eq!(lengths(&routing), [Some(2), Some(3), Some(5)]);
    assert_eq!(routing.verify(&maze), Ok(()));
}

#[test]
fn a_corrupted_routing_is_caught() {
    let maze = read(MAZE).unwrap();
    let sound = route(&maze);
    let complaint = |pair: usize, cells: &[[usize; 2]]| {
        let mut routing = sound.clone();
        routing.paths[pair] = Some(cells.iter().map(|&[x, y]| maze.cell([x, y, 0])).collect());
        routing.verify(&maze).err().unwrap_or_default()
    };
    assert_eq!(complaint(0, &[[1, 2], [2, 2], [3, 2]]), "");
    assert_eq!(complaint(1, &[[2, 1], [2, 2], [2, 3]]), "paths 1 and 2 cross at 2,2,0");
    assert!(complaint(0, &[[1, 2], [3, 2]]).contains("breaks off"));
    assert!(complaint(0, &[[1, 2], [2, 2]]).contains("does not join"));
    assert!(complaint(2, &[[6, 0], [6, 1], [6, 2], [6, 3], [6, 4]]).contains("wall"));

    let mut routing = sound.clone();
    routing.paths[0] = None;
    assert!(routing.verify(&maze).unwrap_err().contains("disagree at 2,2,0"));
    routing.grid[maze.cell([2, 2, 0])] = FREE;
    assert!(routing.verify(&maze).unwrap_err().contains("path 1 was left out"));
}

#[test]
fn every_spelling_gives_the_same_maze() {
    let expected = read(MAZE).unwrap();
    for bytes in respellings(MAZE) {
        assert_eq!(read(bytes).unwrap(), expected);
    }
}

#[test]
fn a_malformed_file_names_its_line_and_cause() {
    for (text, cause) in [
        ("d 4 4 1\n\np 0 0 0 4 0 0", "line 3: end point 4,0,0 is outside the 4×4×1 maze"),
        ("d 4 4 1\nw 0 -1 0", "line 2: wall 0,-1,0 is outside"),
        ("d 4 4 1\np 0 0 0 1 1", "line 2: expected `p x1 y1 z1 x2 y2 z2`: 6 numbers, not 5"),
        ("d 4 4 1\np 0 0 0 1 NaN 0", "line 2: `NaN` is not a whole number"),
        ("d 4 4 1\np 0 0 0 1 1 0\nw 1 1 0", "line 2: end point 1,1,0 is in a wall"),
        ("d 4 4 1\np 1 1 0 1 1 0", "line 2: the path starts and ends in the same cell"),
        ("d 4 4 1\nq 1", "line 2: expected `d`, `p` or `w`"),
        ("d 4 4 1\nd 5 5 1", "line 2: line 1 has given the size"),
        ("d 4 0 1", "line 1: a 4×0×1 maze has no cells"),
        ("d 4294967296 4294967296 4294967296", "past the limit"),
        ("p 0 0 0 1 1 0", "line 1: the maze's size is missing"),
        ("d 4 4 1", "no paths"),
    ] {
        let message = read(text).unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
}
