//! Records real transactions, and checks what the analysis makes of the recording.

mod bursts;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
mod confined;
mod events;
mod lifecycle;
mod orders;
mod permits;
mod planted;
mod samples;
mod support;
mod totals;
