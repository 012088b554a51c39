//! What the readers of STAMP's files share: gzip, text encodings, comments, and errors that name a line.

use crate::BadInput;
use flate2::bufread::MultiGzDecoder;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::str::FromStr;

/// The most that a file may hold once it is decompressed.
const MAX_BYTES: u64 = 1 << 30;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// `path`, or its gzipped twin if only that exists.
pub(super) fn locate(path: &Path) -> Option<PathBuf> {
    [path.to_owned(), suffixed(path, ".gz")].into_iter().find(|path| path.exists())
}

/// `path` with `suffix` appended. A prefix such as `633.2` has no extension to replace.
pub(super) fn suffixed(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// The contents of a file, decompressed if they are gzipped, whatever the file's name.
pub(super) fn read_bytes(path: &Path) -> Result<Vec<u8>, BadInput> {
    let unreadable = |error: io::Error| BadInput::file(path, format!("cannot read it: {error}"));
    let file = File::open(locate(path).as_deref().unwrap_or(path)).map_err(unreadable)?;
    let too_large = || BadInput::file(path, format!("larger than the limit of {} MiB", MAX_BYTES >> 20));
    if file.metadata().map_err(unreadable)?.len() > MAX_BYTES {
        return Err(too_large());
    }
    let mut file = BufReader::new(file);
    let mut bytes = Vec::new();
    if file.fill_buf().map_err(unreadable)?.starts_with(&GZIP_MAGIC) {
        let mut contents = MultiGzDecoder::new(file).take(MAX_BYTES + 1);
        contents.read_to_end(&mut bytes).map_err(|error| {
            let line = bytes.iter().filter(|&&byte| byte == b'\n').count() + 1;
            match error.kind() {
                io::ErrorKind::UnexpectedEof => {
                    BadInput::file(path, format!("line {line}: the gzip data is truncated"))
                }
                _ => BadInput::file(path, format!("line {line}: the gzip data is damaged ({error})")),
            }
        })?;
    } else {
        file.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    }
    if bytes.len() as u64 > MAX_BYTES {
        return Err(too_large());
    }
    Ok(bytes)
}

/// Creates the file `path` and fills it through `contents`.
pub(super) fn write_file(path: &Path, contents: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), BadInput> {
    let written = File::create(path).map(BufWriter::new).and_then(|mut file| {
        contents(&mut file)?;
        file.flush()
    });
    written.map_err(|error| unwritable(path, error))
}

/// Finds out before a run, and without changing it, that `path` can be written and is not the `input`.
pub(super) fn check_output(path: &Path, input: Option<&Path>) -> Result<(), BadInput> {
    let input = input.and_then(locate).and_then(|input| input.canonicalize().ok());
    // A plain file would hide its gzipped twin from the next run.
    if input.is_some() && [path, &suffixed(path, ".gz")].iter().any(|path| path.canonicalize().ok() == input) {
        return Err(BadInput::file(path, "the result would overwrite the input"));
    }
    let probe = match File::create_new(path) {
        Ok(_) => std::fs::remove_file(path),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => File::options().append(true).open(path).map(drop),
        Err(error) => Err(error),
    };
    probe.map_err(|error| unwritable(path, error))
}

fn unwritable(path: &Path, error: io::Error) -> BadInput {
    BadInput::file(path, format!("cannot write it: {error}"))
}

/// A decoded text file.
pub(super) struct Source {
    path: PathBuf,
    text: String,
}

impl Source {
    pub(super) fn open(path: &Path) -> Result<Self, BadInput> {
        Self::decode(path, &read_bytes(path)?)
    }

    pub(super) fn decode(path: &Path, bytes: &[u8]) -> Result<Self, BadInput> {
        let text = txsched_traces::text::decode(bytes).map_err(|error| BadInput::file(path, error))?;
        Ok(Self { path: path.to_owned(), text })
    }

    /// The lines that hold something other than a `#` comment, without their comments.
    pub(super) fn lines(&self) -> impl Iterator<Item = Line<'_>> + Clone {
        self.text.lines().zip(1..).filter_map(|(text, number)| {
            let text = without_comment(text);
            (!text.trim().is_empty()).then_some(Line { file: &self.path, number, text })
        })
    }

    /// An error about the file as a whole.
    pub(super) fn error(&self, cause: impl Display) -> BadInput {
        BadInput::file(&self.path, cause)
    }
}

/// A `#` starts a comment, unless it is in a spreadsheet's cell, as in `Site #2,0.5` or `1,#N/A`.
fn without_comment(text: &str) -> &str {
    const CELL_ERRORS: [&str; 7] = ["DIV/0!", "N/A", "NAME?", "NULL!", "NUM!", "REF!", "VALUE!"];
    let starts_comment = |&(at, _): &(usize, &str)| {
        let (before, after) = (text[..at].trim(), &text[at + 1..]);
        let in_cell = before.ends_with([',', ';'])
            || after.starts_with(|c: char| c.is_ascii_digit()) && after.contains([',', ';']);
        !CELL_ERRORS.iter().any(|error| after.starts_with(error)) && (before.is_empty() || !in_cell)
    };
    text.match_indices('#').find(starts_comment).map_or(text, |(at, _)| &text[..at])
}

/// A line of a [`Source`], which knows where it came from.
#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    file: &'a Path,
    pub(super) number: usize,
    pub(super) text: &'a str,
}

impl<'a> Line<'a> {
    pub(super) fn error(&self, cause: impl Display) -> BadInput {
        BadInput::file(self.file, format!("line {}: {cause}", self.number))
    }

    pub(super) fn words(&self) -> Vec<&'a str> {
        self.text.split_whitespace().collect()
    }

    pub(super) fn integer<T: FromStr>(&self, word: &str) -> Result<T, BadInput> {
        word.parse().map_err(|_| {
            let digits = word.strip_prefix('-').unwrap_or(word);
            if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) {
                self.error(format!("{} is out of range", quoted(word)))
            } else {
                self.error(format!("{} is not a whole number", quoted(word)))
            }
        })
    }

    /// A finite number, small enough that the product of four of them is finite too.
    pub(super) fn real(&self, word: &str) -> Result<f64, BadInput> {
        const LIMIT: f64 = 1e60;
        match word.parse::<f64>() {
            Ok(value) if value.abs() <= LIMIT => Ok(value),
            Ok(value) if value.is_finite() => {
                Err(self.error(format!("{} is past the limit of {LIMIT:e}", quoted(word))))
            }
            Ok(_) => Err(self.error(format!("{} is not a finite number", quoted(word)))),
            Err(_) => Err(self.error(format!("{} is not a number", quoted(word)))),
        }
    }
}

/// A word of the user's, cut and escaped so that a message stays one short line.
pub(super) fn quoted(word: &str) -> String {
    let shown: String = word.chars().take(40).collect();
    let cut = if shown.len() < word.len() { "…" } else { "" };
    format!("`{}{cut}`", shown.escape_debug())
}

#[cfg(test)]
pub(super) mod samples {
    use flate2::{Compression, write::GzEncoder};
    use std::io::Write;

    pub(in crate::workloads::stamp) fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    /// A clean file as various editors and tools would save it.
    pub(in crate::workloads::stamp) fn respellings(clean: &str) -> Vec<Vec<u8>> {
        let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
        let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let annotated = format!("# a title; with, marks\n\n{}", clean.replace('\n', " # a remark\n \n"));
        let (gzipped, both) = (gzip(clean.as_bytes()), gzip(&utf16));
        vec![windows.into(), utf16, annotated.into(), clean.replace(' ', "\t").into(), gzipped, both]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn broken_gzip_is_named() {
        let folder = tempfile::tempdir().unwrap();
        let complaint = |bytes: &[u8]| {
            std::fs::write(folder.path().join("points.gz"), bytes).unwrap();
            read_bytes(&folder.path().join("points")).unwrap_err().to_string()
        };
        let mut bytes = samples::gzip(b"1 2\n3 4\n5 6\n");
        for kept in 2..bytes.len() {
            assert!(complaint(&bytes[..kept]).contains("the gzip data is truncated"), "{kept} bytes");
        }
        *bytes.iter_mut().nth_back(6).unwrap() ^= 1;
        assert!(complaint(&bytes).contains("the gzip data is damaged"));
    }

    #[test]
    fn checking_an_output_changes_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let [old, new, orphan] = ["old", "new", "missing/new"].map(|name| folder.path().join(name));
        std::fs::write(&old, "kept").unwrap();
        assert_eq!((check_output(&old, None), check_output(&new, Some(&old))), (Ok(()), Ok(())));
        assert!(check_output(&old, Some(&old)).unwrap_err().to_string().contains("overwrite the input"));
        assert!(check_output(&orphan, None).unwrap_err().to_string().contains("cannot write"));
        assert_eq!(std::fs::read_to_string(old).unwrap(), "kept");
        assert!(!new.exists());
    }
}
