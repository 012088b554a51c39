//! What the pages say.

use tempfile::TempDir;
use txsched_traces::recording::Record;
use txsched_traces::report::{self, Rendered};
use txsched_traces::results::{Results, Run};

use crate::sample::{self, run, with};
use crate::{assert_contains, encode, folder_with, put_recording, text_of};

/// Renders `runs`, with the sample as the recording of those that name one.
fn compare(runs: Vec<Run>) -> (TempDir, Rendered) {
    let dir = TempDir::new().unwrap();
    for name in runs.iter().flat_map(|run| &run.profile) {
        put_recording(&dir.path().join(name), &encode(&sample::recording()));
    }
    let rendered = report::write(dir.path(), &sample::results_of(runs)).unwrap();
    (dir, rendered)
}

fn profiled(policy: &str, throughput: f64) -> Run {
    with(run(policy, 4, throughput), |run| run.profile = Some(policy.into()))
}

#[track_caller]
fn finding<'a>(rendered: &'a Rendered, topic: &str) -> &'a str {
    rendered.findings.iter().find_map(|line| line.strip_prefix(topic)?.strip_prefix(": ")).expect(topic)
}

#[test]
fn a_profile_names_its_culprits_with_file_and_line() {
    let dir = folder_with(&encode(&sample::recording()));
    let rendered = report::render(dir.path()).unwrap();
    for (topic, text) in [
        ("Hottest variable", "“fees” (src/bank.rs:3) caused 80% of the aborts"),
        (
            "Costliest pair",
            "“audit” (src/bank.rs:10) lost 30 times to “transfer” (src/bank.rs:20), wasting about 30 ms",
        ),
        ("Costliest function", "“bank::interest” (src/bank.rs:41) took 75%"),
        ("Oscillation", "changing mode 40 times a second"),
        ("Policy to try", "txsched tune"),
        ("First change", "Split the variable “fees” (src/bank.rs:3)"),
    ] {
        assert_contains(finding(&rendered, topic), text);
    }
    let page = text_of(&dir, "index.html");
    for text in ["no PMU", "use a real machine", "multiplexed", "An estimate, not a hardware count", "13 stack samples"]
    {
        assert_contains(&page, text);
    }
}

#[test]
fn a_profile_without_samples_says_so() {
    let dir = folder_with(&encode(&[Record::End(1)]));
    assert_contains(finding(&report::render(dir.path()).unwrap(), "Contention"), "No transaction ended");
    assert_contains(&text_of(&dir, "index.html"), "no stack samples");
}

#[test]
fn a_page_fetches_nothing_and_its_links_lead_to_files() {
    let (dir, _) = compare(vec![profiled("al", 1e6), profiled("als", 2e6)]);
    for folder in [dir.path(), &dir.path().join("al")] {
        let page = text_of(folder, "index.html");
        assert!(!page.contains(" src=") && !page.contains("@import"));
        let links: Vec<_> = page.split(" href=\"").skip(1).map(|rest| rest.split('"').next().unwrap()).collect();
        assert!(links.len() > 14);
        assert!(links.iter().all(|link| link.starts_with("data:") || folder.join(link).is_file()), "{links:?}");
    }
}

#[test]
fn a_comparison_sets_a_plain_policy_beside_its_stabilized_form() {
    let (dir, rendered) = compare(vec![profiled("als", 3e6), profiled("yield", 2e6), profiled("al", 1e6)]);
    assert_contains(finding(&rendered, "Fastest"), "als made 3M commits a second: 3 times as fast as the slowest, al.");
    let page = text_of(&dir, "index.html");
    let plots = page.split("<h2>Oscillation").nth(1).unwrap().split("aria-label=\"").skip(1);
    assert!(plots.map(|rest| rest.split(':').next().unwrap()).take(2).eq(["al", "als"]));
    assert_contains(&text_of(&dir, "difference.svg"), "al against als");
}

#[test]
fn a_run_that_failed_is_never_recommended() {
    let broken = with(run("broken", 4, 9e6), |run| run.verified = Some(false));
    let stopped = with(run("stopped", 4, 8e6), |run| run.timed_out = true);
    let (_, rendered) = compare(vec![broken, stopped, run("auto", 4, 2e6), run("yield", 4, 1e6)]);
    assert!(finding(&rendered, "Policy to try").starts_with("auto"));
    assert_contains(&rendered.warnings[0], "Verification failed under broken");
    assert_contains(&rendered.warnings[1], "stopped timed out");
}

#[test]
fn a_recommendation_owns_up_to_noise_and_unfairness() {
    let mut greedy = run("greedy", 4, 1e6 + 50.0);
    greedy.figures.fairness = Some(0.25);
    let (_, rendered) = compare(vec![greedy, run("auto", 4, 1e6)]);
    assert_contains(finding(&rendered, "Policy to try"), "Its repeats overlap those of auto");
    assert_contains(finding(&rendered, "Policy to try"), "the fastest fair choice is auto");
}

#[test]
fn counts_that_a_group_lacks_are_unavailable() {
    let unavailable = |dir: &TempDir| text_of(dir, "index.html").matches("unavailable").count();
    let uncounted = with(run("car", 4, 1e6), |run| run.groups[0].figures.aborts = None);
    let (dir, _) = compare(vec![uncounted.clone()]);
    assert_eq!(unavailable(&dir), unavailable(&compare(vec![run("car", 4, 1e6)]).0) + 1);
    assert_eq!(Results::load(dir.path()).unwrap().runs, [uncounted]);
}

#[test]
fn simulated_figures_say_so() {
    let simulated = |policy, threads| with(run(policy, threads, 1e6), |run| run.simulated = true);
    let (dir, rendered) = compare(vec![simulated("al", 1), simulated("al", 64)]);
    assert_contains(&rendered.findings[0], "in simulation");
    assert_contains(&text_of(&dir, "index.html"), "Throughput: bank (simulated)");
}

#[test]
fn missing_runs_and_recordings_are_warnings() {
    assert_eq!(compare(Vec::new()).1.warnings, ["No run finished."]);
    let rendered = report::write(TempDir::new().unwrap().path(), &sample::results()).unwrap();
    assert_contains(&rendered.warnings[0], "is missing from als");
}

#[test]
fn evenly_spread_conflicts_have_no_hottest_variable() {
    for (worst, text) in [(12, "None stands out: of 1,000 variables"), (500, "An unnamed variable caused 4.8%")] {
        let aborts = |id| {
            let key = sample::attempts(sample::AUDIT, sample::abort(id, sample::AUDIT));
            sample::count(0, key, [if id == 0 { worst } else { 10 }, 0, 0, 0])
        };
        let dir = folder_with(&encode(&Vec::from_iter((0..1000).map(aborts).chain([Record::End(1)]))));
        assert_contains(finding(&report::render(dir.path()).unwrap(), "Hottest variable"), text);
    }
}

#[test]
fn a_job_that_runs_to_completion_is_ranked_by_time() {
    let job = |policy, throughput, seconds| {
        let mut job = with(run(policy, 4, throughput), |run| run.seconds = seconds);
        job.figures.metrics.extend(Run::SECONDS_RANGE.map(|name| (name.to_owned(), seconds)));
        job
    };
    let (dir, rendered) = compare(vec![job("busy", 9e6, 2.0), job("quick", 1e6, 0.5)]);
    assert_contains(finding(&rendered, "Fastest"), "quick finished in 500 ms: 4 times as fast as the slowest, busy.");
    assert_contains(&text_of(&dir, "index.html"), "Time to finish");
}
