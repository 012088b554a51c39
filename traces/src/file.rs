//! Writing a file so that a failure leaves the old one whole.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

/// The error for a file that is in the way.
pub(crate) fn foreign(name: &str) -> io::Error {
    let message = format!("{name} is not a file that this txsched wrote, so it will not be replaced; move it away");
    io::Error::new(io::ErrorKind::AlreadyExists, message)
}

/// The first `length` bytes of the file at `path`, or all of a shorter one.
pub(crate) fn head(path: &Path, length: usize) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    File::open(path)?.take(length as u64).read_to_end(&mut head)?;
    Ok(head)
}

/// Puts `contents` at `path` in one step, by way of a new file beside it.
pub(crate) fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let draft = path.with_added_extension(format!("{}.part", std::process::id()));
    let mut file = File::create_new(&draft)?;
    let result = file.write_all(contents).and_then(|()| fs::rename(&draft, path));
    if result.is_err() {
        // The first error is the one to report.
        let _ = fs::remove_file(&draft);
    }
    result
}
