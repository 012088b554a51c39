//! The `txsched` command, as a user runs it.

mod applications;
mod bad_input;
mod calibrate;
mod histories;
mod keys;
mod measuring;
mod out;
mod report;
mod simulate;
mod tune;
mod what_if;

use std::ffi::OsStr;

use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::Value;

/// How a command ended.
#[derive(Debug)]
struct Ended {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

/// The command with the words of `line`, to which paths can be added.
fn command(line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_txsched"));
    command.args(line.split_whitespace()).env_remove("RUST_LOG").env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR"));
    command
}

/// Waits until `done`, and ends `child` and the test if that takes minutes.
fn wait_until(child: &mut Child, mut done: impl FnMut(&mut Child) -> bool) {
    for _ in 0..24_000 {
        if done(child) {
            return;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    child.kill().unwrap();
    panic!("the command hangs");
}

/// Runs `command` to its end, and `meanwhile` beside it.
fn finish_with(command: &mut Command, meanwhile: impl FnOnce(&mut Child, &dyn Fn() -> String)) -> Ended {
    let [stdout, stderr] = [(); 2].map(|()| tempfile::NamedTempFile::new().unwrap());
    command.stdin(Stdio::null()).stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
    let mut child = command.spawn().unwrap();
    let read_stderr = || String::from_utf8_lossy(&std::fs::read(&stderr).unwrap()).into_owned();
    meanwhile(&mut child, &read_stderr);
    wait_until(&mut child, |child| child.try_wait().unwrap().is_some());
    Ended {
        code: child.wait().unwrap().code(),
        stdout: std::fs::read_to_string(&stdout).unwrap(),
        stderr: read_stderr(),
    }
}

fn finish(command: &mut Command) -> Ended {
    finish_with(command, |_, _| {})
}

fn txsched(line: &str) -> Ended {
    finish(&mut command(line))
}

/// Runs `line` with one more word, which may hold spaces.
fn txsched_at(line: &str, path: impl AsRef<OsStr>) -> Ended {
    finish(command(line).arg(path))
}

impl Ended {
    /// The standard output of a success.
    #[track_caller]
    fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{self:#?}");
        self.stdout
    }

    #[track_caller]
    fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// Checks for exit 2 and one line with all these words, and so for no measuring.
    #[track_caller]
    fn refused(self, words: &[&str]) {
        let clear = self.stderr.lines().count() == 1 && words.iter().all(|word| self.stderr.contains(word));
        assert!(self.code == Some(2) && self.stdout.is_empty() && clear, "expected {words:?} in {self:#?}");
    }
}
