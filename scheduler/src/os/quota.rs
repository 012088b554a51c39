//! The CPU time that the process's control groups allow it.
//!
//! `available_parallelism` reads this too, but only tells the lesser of it and the calling thread's affinity.

use std::path::Path;

/// How many CPUs the quota can keep busy, rounded up, if there is one.
pub(super) fn cpus() -> Option<usize> {
    if cfg!(any(not(target_os = "linux"), miri)) {
        return None;
    }
    // Another mount's name may be any bytes.
    cpus_in(&|path| std::fs::read(path).ok().map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
}

type Files<'a> = dyn Fn(&Path) -> Option<String> + 'a;

/// The least quota of the process's group and those above it, in either version of control groups.
fn cpus_in(read: &Files<'_>) -> Option<usize> {
    let (groups, mounts) = (read("/proc/self/cgroup".as_ref())?, read("/proc/self/mountinfo".as_ref())?);
    let has_cpu = |list: &str| list.split(',').any(|name| name == "cpu");
    let under = |mount: &str| {
        let (place, kind) = mount.split_once(" - ")?;
        let (mut place, mut kind) = (place.split(' ').skip(3), kind.split(' '));
        let unified = match kind.next()? {
            "cgroup2" => true,
            "cgroup" if has_cpu(kind.nth(1)?) => false,
            _ => return None,
        };
        let (root, point) = (place.next()?, Path::new(place.next()?));
        let mut groups = groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
        let (_, group) = groups.find(|&(list, _)| if unified { list.is_empty() } else { has_cpu(list) })?;
        let group = Path::new(group).strip_prefix(root).ok()?;
        group.ancestors().filter_map(|group| limit(read, &point.join(group), unified)).min()
    };
    mounts.lines().filter_map(under).min()
}

/// One group's own quota. None is written as `max` or `-1`.
fn limit(read: &Files<'_>, group: &Path, unified: bool) -> Option<usize> {
    let file = |name| read(&group.join(name));
    let text = if unified { file("cpu.max")? } else { file("cpu.cfs_quota_us")? + " " + &file("cpu.cfs_period_us")? };
    let mut numbers = text.split_whitespace().map(|word| word.parse::<usize>().ok().filter(|&number| number > 0));
    Some(numbers.next()??.div_ceil(numbers.next()??))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn quota(groups: &str, mounts: &str, files: &[(&str, &str)]) -> Option<usize> {
        let own = [("/proc/self/cgroup", groups), ("/proc/self/mountinfo", mounts)];
        cpus_in(&|path| own.iter().chain(files).find(|file| path == Path::new(file.0)).map(|file| file.1.to_owned()))
    }

    const UNIFIED: &str = "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 22 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw\n";

    #[test]
    fn the_least_quota_on_the_way_up_counts() {
        let files = [("/cg/a/b/cpu.max", "max 100000\n"), ("/cg/a/cpu.max", "250000 100000\n"), ("/cg/cpu.max", "8 1")];
        assert_eq!(quota("0::/a/b\n", UNIFIED, &files), Some(3));
        assert_eq!(quota("0::/\n", UNIFIED, &files), Some(8));
    }

    #[test]
    fn a_container_sees_its_own_group_as_the_mount() {
        let mounts =
            "8 2 0:9 /pod /set rw - cgroup cgroup rw,cpuset\n9 2 0:8 /pod /cg rw - cgroup cgroup rw,cpu,cpuacct";
        let with = |time| {
            let files = [("/cg/cpu.cfs_quota_us", time), ("/cg/cpu.cfs_period_us", "100000\n")];
            quota("3:cpuset:/other\n2:cpu,cpuacct:/pod\n", mounts, &files)
        };
        assert_eq!((with("50000\n"), with("-1\n")), (Some(1), None));
    }

    #[test]
    fn what_cannot_be_understood_is_no_quota() {
        for text in ["", "max", "5", "5 0", "0 5", "-5 5", "99999999999999999999999 1", "\u{feff}\0"] {
            assert_eq!(quota("0::/\n", UNIFIED, &[("/cg/cpu.max", text)]), None);
            assert_eq!(quota(text, UNIFIED, &[("/cg/cpu.max", "1 1")]), None);
            assert_eq!(quota("0::/\n", text, &[("/cg/cpu.max", "1 1")]), None);
        }
    }
}
