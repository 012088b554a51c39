//! Runs a user's program once under a policy, and times it.

use std::ffi::OsString;
use std::io::{self, Read, Seek, SeekFrom};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use crate::{BadInput, Error, interrupt};

/// Stands for the policy in the program's arguments.
const PLACEHOLDER: &str = "{policy}";

/// How a run ended.
#[derive(Clone, Debug)]
pub enum Ending {
    Finished(Duration),
    /// With its status and the last that it said.
    Failed(String),
    /// It was stopped after this long.
    TimedOut(Duration),
}

/// Runs `program` with no input, and discards its output.
pub fn run(program: &OsString, arguments: &[OsString], policy: &str, limit: Duration) -> Result<Ending, Error> {
    let cannot = |error: io::Error| BadInput::new(format!("cannot run {:?}: {error}", program.to_string_lossy()));
    let filled = |word: &OsString| word.to_str().map_or(word.clone(), |word| word.replace(PLACEHOLDER, policy).into());
    let mut errors = tempfile::tempfile().map_err(cannot)?;
    let mut command = Command::new(program);
    command.args(arguments.iter().map(filled)).env("TXSCHED_POLICY", policy);
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(errors.try_clone().map_err(cannot)?);
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);

    let start = Instant::now();
    let mut child = command.spawn().map_err(cannot)?;
    loop {
        let (status, elapsed) = (child.try_wait().map_err(cannot)?, start.elapsed());
        match status {
            Some(status) if status.success() => return Ok(Ending::Finished(elapsed)),
            Some(status) => return Ok(Ending::Failed(complaint(status, &mut errors))),
            None if interrupt::requested() || elapsed >= limit => {
                stop(&mut child);
                return if elapsed >= limit { Ok(Ending::TimedOut(limit)) } else { Err(Error::Interrupted) };
            }
            // Often enough to time it within a quarter of a percent, and seldom enough to leave it the CPUs.
            None => std::thread::sleep((elapsed / 400).clamp(Duration::from_micros(200), Duration::from_millis(20))),
        }
    }
}

/// Ends the program with all that it has started, such as the binary under `cargo run`.
fn stop(child: &mut Child) {
    #[cfg(unix)]
    let _ = nix::sys::signal::killpg(nix::unistd::Pid::from_raw(child.id() as i32), nix::sys::signal::SIGKILL);
    let _ = child.kill();
    let _ = child.wait();
}

fn complaint(status: ExitStatus, errors: &mut std::fs::File) -> String {
    const TAIL: u64 = 16 << 10;
    let mut tail = Vec::new();
    let length = errors.metadata().map_or(0, |file| file.len());
    let _ = errors
        .seek(SeekFrom::Start(length.saturating_sub(TAIL)))
        .and_then(|_| errors.take(TAIL).read_to_end(&mut tail));
    let tail = String::from_utf8_lossy(&tail);
    let lines = || tail.lines().map(str::trim).filter(|line| !line.is_empty());
    // The message of a panic follows its heading, and a backtrace or a note follows that.
    match lines().skip_while(|line| !line.contains("panicked at")).nth(1).or(lines().next_back()) {
        Some(line) => format!("{status}: {}", String::from_iter(line.chars().filter(|c| !c.is_control()).take(200))),
        None => status.to_string(),
    }
}
