//! Whatever a user names a thing, it stays text in every output.

use std::fs;
use std::path::Path;

use roxmltree::{Document, ParsingOptions};
use tempfile::TempDir;
use txsched_traces::report;
use txsched_traces::results::{Results, Swept};

use crate::{assert_contains, encode, put_recording, sample, text_of};

/// Each name, and the frame that stands for it in a flamegraph.
const NAMES: [(&str, &str); 10] = [
    ("a;b", "a；b"),
    ("</title></iframe><script>evil()</script>", "</title></iframe><script>evil()</script>"),
    ("' evil=\"1\" &amp; ]]> -->", "' evil=\"1\" &amp； ]]> -->"),
    ("one\ntwo\r\0\u{1b}", "one\\ntwo\\r\\u{0}\\u{1b}"),
    ("=SUM(A1)", "=SUM(A1)"),
    ("shard 12", "shard\u{a0}12"),
    ("version 1.5", "version\u{a0}1.5"),
    ("# note", "＃ note"),
    ("x_[k]", "x_[k］"),
    ("7", "7"),
];

fn rendered_with(name: &str) -> TempDir {
    let dir = TempDir::new().unwrap();
    let run = |policy: String, throughput, folder: &str| {
        put_recording(&dir.path().join(folder), &encode(&sample::named_recording(|_| name.to_owned())));
        let mut run = sample::run(&policy, 4, throughput);
        (run.workload, run.engine) = (name.into(), name.into());
        run.parameters = [(name.into(), name.into())].into();
        run.swept = Some(Swept::new(name, name));
        run.figures.metrics = [(name.into(), 1.0)].into();
        run.groups[0].name = name.into();
        (run.profile, run.notes) = (Some(folder.into()), vec![name.into()]);
        run
    };
    let runs = vec![run(name.into(), 1e6, "slow"), run(format!("{name}s"), 2e6, "fast #1")];
    let mut results = sample::results_of(runs);
    (results.command, results.machine) = (name.into(), Some(name.into()));
    (results.notes, results.terms) = (vec![name.into()], [(name.into(), name.into())].into());
    let rendered = report::write(dir.path(), &results).unwrap();
    assert!(rendered.findings.iter().all(|line| !line.contains(char::is_control)));
    assert_eq!(Results::load(dir.path()).unwrap(), results);
    dir
}

/// The tags of a page: what is left without text and without the documents in `srcdoc`.
fn tags(html: &str) -> Vec<&str> {
    let outside = html.split("srcdoc='").enumerate().map(|(i, part)| match i {
        0 => part,
        _ => part.split_once("'></iframe>").filter(|(document, _)| !document.contains('\'')).unwrap().1,
    });
    outside.flat_map(|part| part.split('<').skip(1)).map(|tag| tag.split([' ', '>']).next().unwrap()).collect()
}

/// Checks that a flamegraph is XML with inferno's script alone, and returns its frames' tooltips.
pub fn check_flamegraph(path: &Path) -> Vec<String> {
    let text = fs::read_to_string(path).unwrap();
    let svg = Document::parse_with_options(&text, ParsingOptions { allow_dtd: true, ..Default::default() }).unwrap();
    let elements = |name| svg.descendants().filter(move |node| node.has_tag_name(name));
    assert_eq!(elements("script").count(), 1);
    let tooltips = elements("title").map(|title| title.text().unwrap().to_owned());
    tooltips.filter(|tooltip| !tooltip.starts_with("all (")).collect()
}

#[test]
fn names_stay_text() {
    let plain = text_of(rendered_with("plain"), "index.html");
    for (name, frame) in NAMES {
        let dir = rendered_with(name);
        let page = text_of(&dir, "index.html");
        assert_eq!(tags(&page), tags(&plain), "{name}");
        assert!(!page.contains("<script>evil") && !page.contains("' evil="), "{name}");
        assert_contains(&page, "href=\"fast%20%231/trace.json\"");

        let profile = dir.path().join("slow");
        assert_eq!(text_of(&profile, "remote-accesses.folded"), format!("{frame};{frame} 60\n"));
        let tooltip = format!("{frame} (60 accesses, 100.00%)");
        assert_eq!(check_flamegraph(&profile.join("remote-accesses.svg")), [tooltip.as_str(); 2]);
        assert!(check_flamegraph(&dir.path().join("difference.svg")).iter().any(|tooltip| tooltip.starts_with(frame)));
        serde_json::from_str::<serde_json::Value>(&text_of(&profile, "trace.json")).unwrap();

        let rows = csv::Reader::from_path(dir.path().join("results.csv")).unwrap().into_records();
        let rows: Vec<_> = rows.map(Result::unwrap).collect();
        assert_eq!(rows.len(), 6);
        assert_eq!(&rows[0][1], if name.starts_with('=') { "'=SUM(A1)" } else { name });
        assert!(rows.iter().flatten().all(|cell| !cell.starts_with('=')));
    }
}

#[test]
fn a_huge_name_does_not_swell_the_page() {
    let dir = rendered_with(&"long ".repeat(10_000));
    let (page, plain) = (text_of(&dir, "index.html"), text_of(rendered_with("plain"), "index.html"));
    assert!(page.len() < 2 * plain.len(), "{} against {} bytes", page.len(), plain.len());
}
