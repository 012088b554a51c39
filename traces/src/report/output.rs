//! The files of a report. Each carries a mark, and a file without it is never replaced or removed.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::{RenderError, spreadsheet};
use crate::file;
use crate::profile::perfetto;

/// Stands near the top of every page.
pub(super) const MARK: &str = "<!-- rendered by txsched -->";

/// Begins the note that inferno puts into a comment near the top of a flamegraph.
const NOTE: &str = "rendered by txsched from folded text with the CRC-32";

/// How far into a file its mark can be.
const HEAD_LEN: usize = 2048;

/// Folded text has no place for a mark, so its flamegraph vouches for it by its checksum.
pub(super) fn flamegraph_note(folded: &[u8]) -> String {
    format!("{NOTE} {:08x}", crc32fast::hash(folded))
}

/// A folder being rendered into.
pub(super) struct Output(PathBuf);

impl Output {
    pub fn new(dir: &Path) -> Self {
        Self(dir.to_owned())
    }

    /// Whether `name` is a plain file: we write no links, and reading a pipe could block for ever.
    fn is_plain(&self, name: &str) -> bool {
        self.0.join(name).symlink_metadata().is_ok_and(|file| file.is_file())
    }

    fn head(&self, name: &str) -> String {
        let head = self.is_plain(name).then(|| file::head(&self.0.join(name), HEAD_LEN).ok());
        String::from_utf8_lossy(&head.flatten().unwrap_or_default()).into_owned()
    }

    fn contents(&self, name: &str) -> Option<Vec<u8>> {
        self.is_plain(name).then(|| fs::read(self.0.join(name)).ok())?
    }

    fn is_ours(&self, name: &str) -> bool {
        if let Some(stem) = name.strip_suffix(".folded") {
            let svg = self.head(&format!("{stem}.svg"));
            return self.contents(name).is_some_and(|folded| svg.contains(&flamegraph_note(&folded)));
        }
        let head = self.head(name);
        [MARK, NOTE].iter().any(|mark| head.contains(mark))
            || [perfetto::OPENING, spreadsheet::OPENING].iter().any(|opening| head.starts_with(opening))
    }

    pub fn check(&self, name: &str) -> Result<(), RenderError> {
        if self.0.join(name).symlink_metadata().is_ok() && !self.is_ours(name) {
            return Err(RenderError::at(&self.0, file::foreign(name)));
        }
        Ok(())
    }

    pub fn check_writable(&self) -> Result<(), RenderError> {
        let probe = self.0.join(format!("txsched.{}.part", std::process::id()));
        let result = File::create_new(&probe).and_then(|_| fs::remove_file(&probe));
        result.map_err(|error| RenderError::at(&self.0, format_args!("cannot write there: {error}")))
    }

    pub fn write(&self, name: &str, contents: &[u8]) -> Result<(), RenderError> {
        self.check(name)?;
        file::replace(&self.0.join(name), contents).map_err(|error| self.error(name, error))
    }

    pub fn write_flamegraph(&self, stem: &str, folded: &str, svg: &str) -> Result<(), RenderError> {
        let (folded_name, svg_name) = (format!("{stem}.folded"), format!("{stem}.svg"));
        if self.contents(&folded_name).is_some_and(|old| old == folded.as_bytes()) {
            return self.write(&svg_name, svg.as_bytes());
        }
        self.check(&folded_name)?;
        self.check(&svg_name)?;
        // In this order, an interruption leaves no folded text that its flamegraph disowns.
        self.remove(&folded_name)?;
        self.write(&svg_name, svg.as_bytes())?;
        self.write(&folded_name, folded.as_bytes())
    }

    /// Removes an earlier rendering's flamegraph, which would pass for this one's.
    pub fn remove_flamegraph(&self, stem: &str) -> Result<(), RenderError> {
        self.remove(&format!("{stem}.folded"))?;
        self.remove(&format!("{stem}.svg"))
    }

    fn remove(&self, name: &str) -> Result<(), RenderError> {
        if self.is_ours(name) {
            fs::remove_file(self.0.join(name)).map_err(|error| self.error(name, error))?;
        }
        Ok(())
    }

    pub fn error(&self, name: &str, cause: io::Error) -> RenderError {
        RenderError::at(&self.0.join(name), cause)
    }
}
