use super::*;
use crate::workloads::defaults;
use crate::workloads::stamp::input::samples::respellings;
use crate::workloads::stamp::testing::{assert_caught, solved};

fn read_as(bytes: impl AsRef<[u8]>, ids: IdColumn) -> Result<Points, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Points::read(file.path(), ids).map(|(points, _)| points).map_err(|error| error.to_string())
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Points, String> {
    read_as(bytes, IdColumn::Auto)
}

fn binary(count: u32, features: u32, values: &[f32]) -> Vec<u8> {
    [count, features].into_iter().chain(values.iter().map(|value| value.to_bits())).flat_map(u32::to_le_bytes).collect()
}

#[test]
fn every_spelling_gives_the_same_points() {
    let expected = Ok(Points { features: 2, values: vec![0.5, -2.0, 3.0, 4.25, 7.0, 1000.0] });
    for bytes in respellings("1 0.5 -2\n2 3 4.25\n3 7 1e3\n") {
        assert_eq!(read(bytes), expected);
    }
    for text in [
        "9 0.5 -2\n4 3 4.25\n6 7 1000",
        "0.5 -2\n3 4.25\n7 1000",
        "0.5,-2\n3,4.25\n7,1000",
        "1,0.5,-2\n2,3,4.25\n3,7,1000",
        "x,y\n0.5,-2\n3,4.25\n7,1000",
        "ID,x,y\n17,0.5,-2\n5,3,4.25\n8,7,1000",
        ",0,1\n0,0.5,-2\n1,3,4.25\n2,7,1000",
        "Survey,,,\n,,,\nplace,x,y,\n\"Ely, \"\"old\"\"\",\"0.5\",-2,\nRye #2,3,4.25,\nWye,7,1000,\n,,,",
        "name,2019,2020\nEly,0.5,-2\nRye,3,4.25\nWye,7,1000",
        "x,y,id\n0.5,-2,1\n3,4.25,2\n7,1000,3",
        "0.5,,-2,oak\n3,,4.25,\n7,,1000,elm",
        "x,y,firm\n0.5,-2,Acme\n3,4.25,3M\n7,1000,(none)",
        "x,street,y,day\n0.5,12 High St,-2,2024-01-05\n3,7,4.25,05.01.2024\n7,Nan's Row,1000,12:30",
        "firm,x,y\n3M,0.5,-2\n76,3,4.25\nAcme,7,1000",
        "x;y\n0,5;-2\n3,000;4.25\n7;1000",
        "sep=;\nx;y\n0,5;-2\n3;4,25\n7;1000",
        "site name\tx\ty\nNew Ross\t0,5\t-2\nRye\t3\t4,25\nWye\t7\t1000",
    ] {
        assert_eq!(read(text), expected, "{text}");
    }
    assert_eq!(read(binary(3, 2, &[0.5, -2.0, 3.0, 4.25, 7.0, 1000.0])), expected);
}

#[test]
fn whole_numbers_in_a_csv_are_features_unless_they_count_the_rows() {
    let features = |text, ids| read_as(text, ids).unwrap().features;
    assert_eq!(features("5,1\n2,1\n9,1", IdColumn::Auto), 2);
    assert_eq!(features("5,1\n2,1\n9,1", IdColumn::Yes), 1);
    assert_eq!(features("1,1\n2,1\n3,1", IdColumn::No), 2);
}

#[test]
fn a_malformed_file_names_its_line_and_cause() {
    for (bytes, cause) in [
        (b"1 0.5 2\n\n2 3\n".to_vec(), "line 3: ragged row: 2 columns, but line 1 has 3"),
        (b"x,y\n0.5,2\n1,2,3\n".to_vec(), "line 3: ragged row"),
        (b"1 0.5 2\n2 NaN 4\n".to_vec(), "line 2: `NaN` is not a finite number"),
        (b"1 0.5 two\n2 3 4\n".to_vec(), "line 1: `two` is not a number"),
        (b"0.5,1,2\n1.5,,2\n".to_vec(), "line 2: column 2 is empty"),
        (b"1 1e300\n".to_vec(), "line 1: `1e300` is past the limit"),
        (b"0.5,1\n#DIV/0!,2\n".to_vec(), "line 2: `#DIV/0!` is not a number"),
        (b"0.5,\"1,200.5\"\n".to_vec(), "line 1: `1,200.5` is not a number"),
        (b"x;y\n1,5;1.508\n5,5;3.520\n7,5;980\n".to_vec(), "line 2: `1.508` seems to have a thousands separator"),
        (b"x;y\n1.5;980\n5.5;3,520\n".to_vec(), "line 3: `3,520` seems to have a thousands separator"),
        (b"x;y\n1,500;1.508\n".to_vec(), "line 2: `1,500` seems to have a thousands separator"),
        (b"x,y\n0.5,1\n1.5,2\n2.5,3M\n".to_vec(), "line 4: `3M` is not a number"),
        (b"x,y\n0.5,n/a\n1.5,n/a\n2.5,3\n".to_vec(), "line 2: `n/a` is not a number"),
        (b"x,y\n0.5,12%\n1.5,7%\n".to_vec(), "line 2: `12%` is not a number"),
        (b"id,x\n1,2\n2,3\nTotal,5\n".to_vec(), "line 4: `Total` is a summary"),
        (b"x,y\n".to_vec(), "no points"),
        ("0.5 ".repeat(5000).into(), "line 1: 5000 features are past the limit"),
        (binary(2, 2, &[1.0; 3]), "has 24 bytes, not 20"),
        (binary(2, 1, &[1.0, f32::NAN]), "point 2: NaN"),
        (binary(u32::MAX, 9, &[]), "past the limit"),
    ] {
        let message = read(bytes).unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_corrupted_clustering_is_caught() {
    let input = Kmeans { clusters: Some(5), ..defaults() }.prepare(1).unwrap();
    let sound = solved(&input);
    assert_caught(&input, &sound, "cluster 2 counted", |wrong| wrong.sizes[2] -= 1);
    assert_caught(&input, &sound, "centre 1 is not the mean", |wrong| wrong.centres.values[20] += 1e-6);
    assert_caught(&input, &sound, "centre 0 is not the mean", |wrong| wrong.centres.values[0] = f64::NAN);
    assert_caught(&input, &sound, "before it converged", |wrong| wrong.moved = 1000);
}
