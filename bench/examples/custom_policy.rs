//! A new policy, measured beside some built-in ones: `cargo run --release --example custom_policy`.

use std::{sync::Arc, time::Duration};

use txsched::Runtime;
use txsched::policy::{self, Collision, Context, Policy, ThreadPolicy, Verdict};
use txsched_bench::harness::{self, Settings};
use txsched_bench::workloads::Choice;

/// Restarts at once, then sleeps behind a winner that is still running, and otherwise offers its core to others.
struct Patient;

impl Policy for Patient {
    fn name(&self) -> String {
        "patient".to_owned()
    }

    fn for_thread(&self) -> Box<dyn ThreadPolicy> {
        Box::new(Patient)
    }
}

impl ThreadPolicy for Patient {
    fn abort(&mut self, cx: &mut Context<'_>, collision: &Collision) -> Verdict {
        match collision.opponent {
            _ if cx.aborts() < 2 => Verdict::Restart,
            Some(winner) if winner.live => Verdict::SleepBehind,
            _ => Verdict::Yield,
        }
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let workload = Choice::parse(["bank", "--accounts", "8"])?;
    let mut settings = Settings::new(16);
    settings.duration = Duration::from_millis(300);
    let comparison = harness::compare(&["patient", "suicide", "yield", "als", "auto"], 5, |&name| {
        let policy = if name == "patient" { Arc::new(Patient) } else { policy::parse(name).expect("it is built in") };
        let runtime: Runtime = Runtime::builder().custom_policy(policy).build().expect("the settings are valid");
        workload.run(&runtime, &settings)
    });
    println!("{}", harness::table(&comparison.runs));
    comparison.stopped.map_or(Ok(()), |error| Err(error.into()))
}
