//! Reads a recording block by block, and tells one that was cut short from one that is damaged.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use super::{FILE_NAME, Record, VERSION, block};

/// Why a recording cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The file could not be opened or read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file does not begin as a recording does.
    #[error("not a txsched recording")]
    NotARecording,
    /// A later txsched wrote it.
    #[error("format version {0} is newer than this txsched reads ({VERSION}); upgrade txsched")]
    Newer(u32),
    /// The bytes are not those that were written.
    #[error("the recording is damaged at byte {offset}: {problem}")]
    Damaged {
        /// Where the damaged block begins.
        offset: u64,
        /// What is wrong with it.
        problem: &'static str,
    },
}

/// An iterator over the [`Record`]s of a recording, which ends after the first error.
///
/// A recording that was cut short is no error: its records end without a [`Record::End`].
#[derive(Debug)]
pub struct Reader<R = BufReader<File>> {
    source: R,
    payload: Vec<u8>,
    consumed: usize,
    block_start: u64,
    next_block: u64,
    done: bool,
    version: u32,
}

impl Reader {
    /// Opens the recording of the folder `dir`.
    pub fn open(dir: &Path) -> Result<Self, ReadError> {
        Self::new(BufReader::new(File::open(dir.join(FILE_NAME))?))
    }
}

impl<R: Read> Reader<R> {
    /// Checks the file's header.
    pub fn new(source: R) -> Result<Self, ReadError> {
        let mut reader = Self {
            source,
            payload: Vec::new(),
            consumed: 0,
            block_start: 0,
            next_block: 0,
            done: false,
            version: VERSION,
        };
        reader.done = !reader.fill(block::MAGIC.len() + size_of::<u32>())?;
        let header = std::mem::take(&mut reader.payload);
        let (magic, version) = header.split_at(header.len().min(block::MAGIC.len()));
        if !block::MAGIC.starts_with(magic) {
            return Err(ReadError::NotARecording);
        }
        match version.try_into().map(u32::from_le_bytes) {
            Ok(0) => Err(ReadError::NotARecording),
            Ok(version) if version > VERSION => Err(ReadError::Newer(version)),
            version => Ok(Self { version: version.unwrap_or(VERSION), ..reader }),
        }
    }

    /// The version of the format that the recording is in.
    pub fn version(&self) -> u32 {
        self.version
    }

    /// Reads the next `length` bytes into `payload`; false if the file ends before them.
    fn fill(&mut self, length: usize) -> io::Result<bool> {
        self.payload.clear();
        self.consumed = 0;
        let read = (&mut self.source).take(length as u64).read_to_end(&mut self.payload)?;
        self.next_block += read as u64;
        Ok(read == length)
    }

    /// Loads the next block; false at the end of the file or at a cut.
    fn load_block(&mut self) -> Result<bool, ReadError> {
        self.block_start = self.next_block;
        self.fill(block::HEADER_LEN)?;
        let Ok(header) = <[u8; block::HEADER_LEN]>::try_from(self.payload.as_slice()) else {
            return Ok(false);
        };
        let Some(length) = block::payload_len(&header) else {
            return self.cut_or_damaged("a block's length is invalid");
        };
        if !self.fill(length)? {
            return Ok(false);
        }
        if block::header(&self.payload) != header {
            return self.cut_or_damaged("a block does not match its checksum");
        }
        Ok(true)
    }

    /// After a crash, a file system may leave zeros where the last writes should be: a cut as well.
    fn cut_or_damaged(&mut self, problem: &'static str) -> Result<bool, ReadError> {
        let mut zeros = self.payload.ends_with(&[0; 4]);
        let mut more = true;
        while zeros && more {
            more = self.fill(1 << 16)?;
            zeros = self.payload.iter().all(|&byte| byte == 0);
        }
        if zeros { Ok(false) } else { Err(self.damaged(problem)) }
    }

    fn damaged(&self, problem: &'static str) -> ReadError {
        ReadError::Damaged { offset: self.block_start, problem }
    }

    fn read(&mut self) -> Result<Option<Record>, ReadError> {
        while self.consumed == self.payload.len() {
            if !self.load_block()? {
                return Ok(None);
            }
        }
        let (record, rest) = postcard::take_from_bytes(&self.payload[self.consumed..])
            .map_err(|_| self.damaged("a record is malformed"))?;
        self.consumed = self.payload.len() - rest.len();
        Ok(Some(record))
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Result<Record, ReadError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.done {
            return None;
        }
        let item = self.read().transpose();
        self.done = !matches!(item, Some(Ok(_)));
        item
    }
}
