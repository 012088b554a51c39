//! What the paper promises of AVSTM beyond safety, and the two changes of mode of `tl2-avstm`.

use txsched_bench::permissiveness::{Sample, Tally};
use txsched_bench::stepped::{self, Stepper};
use txsched_engines::{Engine, Tl2Avstm};
use txsched_traces::history::{History, Shape};

use crate::exclusive;

fn tally(engine: &'static str, sample: &Sample, seeds: u64) -> Tally {
    let _alone = exclusive(engine);
    let mut tally = Tally::default();
    sample.tally(stepped::engine(engine).unwrap(), "", 0..seeds, &mut tally).unwrap();
    tally
}

fn parse(text: &str) -> History {
    text.replace(", ", "\n").parse().unwrap()
}

/// The paper's theorem 2.
#[test]
fn every_opaque_history_is_accepted_under_some_seed() {
    let sample = Sample::new((0..300).map(|seed| Shape::default().opaque_history(seed)));
    for engine in ["avstm", "avstm-ss"] {
        let tally = tally(engine, &sample, 40);
        assert!(tally.accepted_by_some_seed == 300 && tally.accepted < tally.runs, "{engine}: {tally:?}");
    }
    assert!(tally("tl2", &sample, 1).accepted < 250);
}

/// `r` can commit only if `b` takes an earlier point than `a`, although it commits later.
#[test]
fn serialization_points_are_random() {
    let history = parse("r read x, a write x, b write y, a commit, b commit, r read y, r commit");
    let tally = tally("avstm", &Sample::new([history]), 400);
    assert!((40..200).contains(&tally.accepted), "{tally:?}");
}

/// `w` has to precede `y`, which `r` follows, so it may not replace what `r` has read: whether `r` is live, has
/// aborted, or has committed without a write.
#[test]
fn no_writer_slips_in_before_a_reader() {
    for (engine, end) in [("avstm", ""), ("avstm", "r abort, "), ("avstm", "r commit, "), ("avstm-ss", "r commit, ")] {
        let history = parse(&format!("w read y, y write y, y commit, r read x, {end}w write x, w commit"));
        assert_eq!(tally(engine, &Sample::new([history]), 50).accepted, 0, "{engine}: {end}");
    }
}

#[test]
fn a_doomed_loop_under_avstm_ss_is_stopped() {
    let _alone = exclusive("avstm-ss");
    let memory = (stepped::engine("avstm-ss").unwrap().memory)(2, "").unwrap();
    let [mut reader, mut writer] = [1, 2].map(|seed| memory.process(seed).unwrap());
    assert_eq!(reader.read(0), Ok(0));
    (0..2).try_for_each(|variable| writer.write(variable, 1)).and_then(|()| writer.commit()).unwrap();
    assert_eq!(reader.read(1), Ok(1));
    assert!((0..100).any(|_| reader.read(1).is_err()));
}

/// Whether the example of the paper's section 2 commits, which TL2 refuses.
fn commits_in_the_past(first: &mut dyn Stepper, second: &mut dyn Stepper) -> bool {
    second.read(0).unwrap();
    second.write(1, 1).unwrap();
    first.write(0, 1).and_then(|()| first.commit()).unwrap();
    second.commit().is_ok()
}

#[test]
fn tl2_avstm_falls_back_after_a_series_of_aborts_and_returns_when_contention_passes() {
    let _alone = exclusive("tl2-avstm");
    let memory = (stepped::engine("tl2-avstm").unwrap().memory)(2, "aborts=3:calm=10").unwrap();
    let [mut first, mut second] = [1, 2].map(|seed| memory.process(seed).unwrap());
    let commit_calmly = |stepper: &mut dyn Stepper, times| {
        (0..times).try_for_each(|value| stepper.write(0, value).and_then(|()| stepper.commit())).unwrap();
    };
    commit_calmly(&mut *first, 11);
    assert!(!Tl2Avstm::has_fallen_back());

    let outcomes = [(); 30].map(|()| commits_in_the_past(&mut *first, &mut *second));
    assert_eq!(outcomes, std::array::from_fn(|round| round >= 3));
    commit_calmly(&mut *first, 10);
    assert!(Tl2Avstm::has_fallen_back());
    commit_calmly(&mut *first, 1);
    assert!(!Tl2Avstm::has_fallen_back() && !commits_in_the_past(&mut *first, &mut *second));
}

#[test]
fn bad_parameters_of_tl2_avstm_are_named() {
    for (text, cause) in [("abort=3", "`aborts` and `calm`"), ("calm=0", "from 1"), ("aborts", "whole number")] {
        assert!(Tl2Avstm::parse_options(text).unwrap_err().contains(cause), "{text}");
    }
}
