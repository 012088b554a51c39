//! Decodes a text file as people's editors save it.
//!
//! UTF-8 and UTF-16 are read, with or without a byte-order mark, and every line ending becomes
//! `\n`. A legacy code page cannot be told from another, so it is an error and not a guess.

use std::io;
use std::path::Path;

/// Why a file could not be read as text. The message leaves it to the caller to name the file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TextError {
    /// The file could not be opened or read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A byte sequence is not valid in the file's encoding.
    #[error("line {line}: not valid {encoding}; save the file as UTF-8")]
    Encoding {
        /// The line of the first bad byte, from 1.
        line: usize,
        /// The encoding that the file appeared to have.
        encoding: &'static str,
    },
    /// The file is something other than UTF-8 or UTF-16 text.
    #[error("expected UTF-8 or UTF-16 text, found {0}")]
    NotText(&'static str),
}

/// Leading bytes of files that are often passed in place of text.
const SIGNATURES: [(&[u8], &str); 4] = [
    (b"\x1f\x8b", "gzip data; decompress it first"),
    (b"PK\x03\x04", "a zip archive or an office document"),
    (b"\xff\xfe\0\0", "UTF-32"),
    (b"\0\0\xfe\xff", "UTF-32"),
];

/// Reads the file at `path` and [`decode`]s it.
pub fn read(path: impl AsRef<Path>) -> Result<String, TextError> {
    decode(&std::fs::read(path)?)
}

/// Returns the text in `bytes`, without byte-order marks and with `\n` for every line ending.
///
/// ```
/// let text = txsched_traces::text::decode(b"\xff\xfea\0\r\0\n\0b\0").unwrap();
/// assert_eq!(text, "a\nb");
/// ```
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    if let Some((_, kind)) = SIGNATURES.iter().find(|(mark, _)| bytes.starts_with(mark)) {
        return Err(TextError::NotText(kind));
    }
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => utf8(bytes)?,
    };
    if text.contains('\0') {
        return Err(TextError::NotText("binary data"));
    }
    Ok(text)
}

fn utf8(bytes: &[u8]) -> Result<String, TextError> {
    match bytes.utf8_chunks().next() {
        None => Ok(String::new()),
        Some(chunk) if chunk.invalid().is_empty() => Ok(normalize(chunk.valid())),
        Some(_) if bytes.contains(&0) => Err(TextError::NotText("binary data")),
        Some(chunk) => Err(invalid_after(chunk.valid(), "UTF-8")),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, TextError> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(decoded.map_err(|_| invalid_after(&text, "UTF-16"))?);
    }
    if !odd_byte.is_empty() {
        return Err(invalid_after(&text, "UTF-16"));
    }
    Ok(normalize(&text))
}

fn invalid_after(valid: &str, encoding: &'static str) -> TextError {
    let line = normalize(valid).matches('\n').count() + 1;
    TextError::Encoding { line, encoding }
}

/// Joined files have marks in the middle, a second conversion to CRLF doubles the CR, and DOS
/// tools end a file with Ctrl-Z.
fn normalize(text: &str) -> String {
    text.trim_end_matches('\x1a')
        .replace('\u{feff}', "")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn every_encoding_and_line_ending_gives_the_same_text() {
        for mark in ["", "\u{feff}"] {
            for ending in ["\n", "\r\n", "\r", "\r\r\n"] {
                let text = format!("{mark}a é{ending}b 𝄞{ending}");
                let units = || text.encode_utf16();
                for bytes in [
                    text.as_bytes().to_vec(),
                    units().flat_map(u16::to_le_bytes).collect(),
                    units().flat_map(u16::to_be_bytes).collect(),
                ] {
                    assert_eq!(decode(&bytes).unwrap(), "a é\nb 𝄞\n", "{bytes:?}");
                }
            }
        }
    }

    #[test]
    fn what_is_not_text_is_named() {
        for (bytes, cause) in [
            (&b"a\r\ncaf\xe9\n"[..], "line 2: not valid UTF-8"),
            (b"\xff\xfea\0\n\0b", "line 2: not valid UTF-16"),
            (b"\xff\xfe\x00\xd8a\0", "line 1: not valid UTF-16"),
            (b"\x1f\x8b\x08\0", "gzip"),
            (b"\xff\xfe\0\0a\0\0\0", "UTF-32"),
            (b"\x7fELF\x02\0\0", "binary"),
        ] {
            let message = decode(bytes).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
