//! What the tests share.

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use txsched::{Runtime, TVar};
use txsched_probes::Options;
use txsched_traces::Profile;
use txsched_traces::profile::Summary;
use txsched_traces::recording::{EventKind, Reader, Record};

/// The right to run transactions, since a recording takes in those of the whole process. It also keeps a watchdog.
pub struct Turn(#[expect(dead_code, reason = "held until the test ends")] (mpsc::Sender<()>, MutexGuard<'static, ()>));

pub fn turn() -> Turn {
    static TURN: Mutex<()> = Mutex::new(());
    let guard = TURN.lock();
    let (running, ended) = mpsc::channel();
    let name = thread::current().name().unwrap_or_default().to_owned();
    thread::spawn(move || {
        if (0..1_200).all(|_| ended.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout)) {
            eprintln!("{name} hangs");
            std::process::abort();
        }
    });
    Turn((running, guard))
}

pub struct Recorded {
    pub profile: Profile,
    pub summary: Summary,
    pub records: Vec<Record>,
    pub bytes: u64,
}

impl Recorded {
    pub fn load(dir: &Path) -> Self {
        let profile = Profile::load(dir).unwrap();
        let records = Reader::open(dir).unwrap().map(Result::unwrap).collect();
        let bytes = dir.join(txsched_traces::recording::FILE_NAME).metadata().unwrap().len();
        Self { summary: profile.summary(), profile, records, bytes }
    }

    pub fn events(&self) -> impl Iterator<Item = EventKind> {
        self.records.iter().filter_map(|record| if let Record::Event(event) = record { Some(event.kind) } else { None })
    }

    pub fn counter(&self, name: &str) -> Option<u64> {
        self.summary.counters.iter().find(|counter| counter.name == name).map(|counter| counter.value)
    }

    /// Why `what` could not be measured, and the remedy.
    pub fn lacks(&self, what: &str) -> Option<String> {
        let missing = self.summary.unavailable.iter().find(|missing| missing.what == what)?;
        Some(format!("{}; {}", missing.reason, missing.remedy))
    }

    /// Whether this machine allows stack samples. If not, a test of them ends early and says so.
    pub fn has_samples(&self) -> bool {
        self.lacks("stack samples").inspect(|why| eprintln!("stack samples are not tested: {why}")).is_none()
    }
}

pub fn recorded(options: Options, program: impl FnOnce()) -> Recorded {
    let dir = tempfile::tempdir().unwrap();
    let recording = options.record(dir.path()).unwrap();
    program();
    recording.finish().unwrap();
    Recorded::load(dir.path())
}

/// Commits an increment of `var` that loses once, to an increment on another thread.
pub fn lose_once(runtime: &Runtime, var: &TVar<u64>) {
    let mut first = true;
    runtime.transaction().label("loser").atomically(|tx| {
        let seen = var.read(tx)?;
        if std::mem::take(&mut first) {
            let win = || runtime.transaction().label("winner").atomically(|tx| var.modify(tx, |n| n + 1));
            thread::scope(|scope| scope.spawn(win).join().unwrap());
        }
        var.write(tx, seen + 1)
    });
}

/// Burns CPU time.
#[inline(never)]
pub fn spin(rounds: u64) -> u64 {
    (0..rounds).fold(0, |sum, n| std::hint::black_box(sum ^ n))
}
