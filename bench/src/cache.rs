//! The user's cache folder.

use std::path::PathBuf;

/// Where the measurements of this machine called `name` are kept.
pub fn path(name: &str) -> Option<PathBuf> {
    let cache = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = cache.or_else(|| Some(std::env::home_dir()?.join(".cache")))?;
    // A debug build runs transactions at another speed.
    let build = if cfg!(debug_assertions) { "-debug" } else { "" };
    Some(cache.join("txsched").join(format!("{name}{build}.json")))
}
