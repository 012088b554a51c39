//! What this processor's hardware counters mean, and which of its cores they cover.

use std::fs;
use std::path::Path;

use crate::os::Unavailable;

const DEVICES: &str = "/sys/bus/event_source/devices";

/// One kind of core of a hybrid or big.LITTLE processor. An event counts on one kind only.
#[derive(Debug, PartialEq)]
pub(super) struct CoreKind {
    pub name: String,
    /// The number that goes into the upper half of a hardware event's `config`.
    pub pmu: u32,
}

/// The kinds of core, if there are several.
pub(super) fn core_kinds() -> Vec<CoreKind> {
    core_kinds_in(Path::new(DEVICES))
}

/// A PMU of cores lists its `cpus`. One outside the cores has a `cpumask` instead.
fn core_kinds_in(devices: &Path) -> Vec<CoreKind> {
    let kind = |device: fs::DirEntry| {
        fs::read_to_string(device.path().join("cpus")).ok().filter(|cpus| !cpus.trim().is_empty())?;
        let pmu = fs::read_to_string(device.path().join("type")).ok()?.trim().parse().ok()?;
        Some(CoreKind { name: device.file_name().to_string_lossy().into_owned(), pmu })
    };
    let mut kinds = Vec::from_iter(fs::read_dir(devices).into_iter().flatten().flatten().filter_map(kind));
    kinds.sort_by_key(|kind| kind.pmu);
    if kinds.len() > 1 { kinds } else { Vec::new() }
}

/// Why an event that names no kind of core misses some.
pub(super) fn one_kind_only(kinds: &[CoreKind]) -> Unavailable {
    let names = Vec::from_iter(kinds.iter().map(|kind| kind.name.as_str())).join(", ");
    Unavailable::new(
        format!("this processor has several kinds of core ({names}), and only one of them is covered"),
        "confine the program with `taskset` to the kind that is covered: on Intel, the performance cores",
    )
}

/// Which cache the kernel's `cache-misses` and `cache-references` count, where that is not the last level.
pub(super) fn nearer_cache() -> Option<Unavailable> {
    let info = if cfg!(target_arch = "aarch64") { None } else { Some(fs::read_to_string("/proc/cpuinfo").ok()?) };
    let meaning = match info {
        None => "on ARM, cache-misses and cache-references count the level 1 data cache",
        Some(info) if info.contains("AuthenticAMD") || info.contains("HygonGenuine") => {
            "on AMD, cache-misses and cache-references count the level 2 cache"
        }
        Some(_) => return None,
    };
    Some(Unavailable::new(meaning, "read them as such; `perf list` has this processor's events for its last level"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_several_pmus_of_cores_make_a_hybrid() {
        let devices = tempfile::tempdir().unwrap();
        let add = |name: &str, pmu: &str, list: &str| {
            let device = devices.path().join(name);
            fs::create_dir(&device).unwrap();
            fs::write(device.join("type"), pmu).unwrap();
            fs::write(device.join(list), "0-3\n").unwrap();
        };
        add("cpu_core", "4\n", "cpus");
        add("uncore_imc", "12\n", "cpumask");
        assert_eq!(core_kinds_in(devices.path()), []);
        add("cpu_atom", "10\n", "cpus");
        let kinds = core_kinds_in(devices.path());
        assert_eq!(Vec::from_iter(kinds.iter().map(|kind| kind.pmu)), [4, 10]);
        assert!(one_kind_only(&kinds).reason.contains("cpu_core, cpu_atom"));
    }
}
