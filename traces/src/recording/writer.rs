//! Writes a recording as the program runs, within a size limit.
//!
//! The limit is spent in stages. Bursts stop at a quarter of it. Events stop at half, except mode switches, which go on to
//! five eighths. From three quarters on, counts and counter readings are merged in memory and
//! written at doubling intervals. At the limit itself, counts lose their thread, variable and stack,
//! so that what is still written is a few records a site. No stage changes a total.

use std::fs::{self, File};
use std::io::{self, Write};
use std::mem;
use std::path::Path;

use rustc_hash::FxHashMap;

use super::{Amount, Count, Event, EventKind, FILE_NAME, Key, Record, ThreadId, VERSION, block};
use crate::file;

/// A size limit that holds some millions of events.
pub const DEFAULT_LIMIT: u64 = 256 << 20;

/// A block is closed at this size, so a cut loses little.
const BLOCK_LEN: usize = 32 << 10;

/// How many distinct counts may wait in memory before new ones lose their detail.
const MAX_HELD: usize = 1 << 16;

/// Writes [`Record`]s. After an error it must not be used again; what it wrote stays readable.
#[derive(Debug)]
pub struct Writer<W: Write = File> {
    sink: W,
    payload: Vec<u8>,
    written: u64,
    limit: u64,
    held: FxHashMap<(Option<ThreadId>, Key), Amount>,
    held_counters: FxHashMap<(ThreadId, String), Record>,
    flushes_while_holding: u64,
}

impl Writer {
    /// Starts the recording of the folder `dir`, creating the folder if need be.
    ///
    /// It replaces an earlier recording, but no other file of that name.
    pub fn create(dir: &Path, limit: u64) -> io::Result<Self> {
        fs::create_dir_all(dir)?;
        let path = dir.join(FILE_NAME);
        if path.is_file() {
            if !block::MAGIC.starts_with(&file::head(&path, block::MAGIC.len())?) {
                return Err(file::foreign(FILE_NAME));
            }
            // Another process may still be writing the old one: a new file keeps the two apart.
            fs::remove_file(&path)?;
        }
        Self::new(File::create(path)?, limit)
    }
}

impl<W: Write> Writer<W> {
    /// Starts a recording of about `limit` bytes at most.
    pub fn new(mut sink: W, limit: u64) -> io::Result<Self> {
        let header = [block::MAGIC.as_slice(), &VERSION.to_le_bytes()].concat();
        sink.write_all(&header)?;
        Ok(Self {
            sink,
            payload: Vec::with_capacity(2 * BLOCK_LEN),
            written: header.len() as u64,
            limit,
            held: FxHashMap::default(),
            held_counters: FxHashMap::default(),
            flushes_while_holding: 0,
        })
    }

    /// Adds a record. An event that no longer fits is counted as dropped.
    pub fn write(&mut self, record: &Record) -> io::Result<()> {
        match record {
            Record::Event(event) if !self.has_room_for(event) => {
                self.hold(None, Key::DroppedEvents, Amount::times(1));
            }
            Record::Count(count) if self.is_holding() => {
                self.hold(count.thread, count.key.clone(), count.amount);
            }
            Record::Counter { thread, name, .. } if self.is_holding() => {
                let key = (*thread, name.clone());
                if self.held_counters.len() < MAX_HELD || self.held_counters.contains_key(&key) {
                    self.held_counters.insert(key, record.clone());
                }
            }
            Record::Burst(_) if self.has_used(2) => {}
            // A program can make any number of these, and no count needs them any more.
            Record::Thread { .. }
            | Record::Variable { .. }
            | Record::Member { .. }
            | Record::Context { .. }
            | Record::Runtime { .. }
                if self.has_used(8) => {}
            _ => self.append(record)?,
        }
        Ok(())
    }

    /// Makes what was added up to the time `now` survive a kill. Call it a few times a second.
    pub fn flush(&mut self, now: u64) -> io::Result<()> {
        if self.is_holding() {
            self.flushes_while_holding += 1;
            if !self.flushes_while_holding.is_power_of_two() {
                return Ok(());
            }
        }
        self.checkpoint(&Record::Tick(now))
    }

    /// Ends the recording at the time `now`. One that is only dropped reads as cut short.
    pub fn finish(mut self, now: u64) -> io::Result<W> {
        self.checkpoint(&Record::End(now))?;
        Ok(self.sink)
    }

    fn has_used(&self, eighths: u64) -> bool {
        self.written + self.payload.len() as u64 >= self.limit / 8 * eighths
    }

    fn has_room_for(&self, event: &Event) -> bool {
        let is_switch = matches!(event.kind, EventKind::Level { switched: true, .. });
        !self.has_used(if is_switch { 5 } else { 4 })
    }

    fn is_holding(&self) -> bool {
        self.has_used(6)
    }

    fn hold(&mut self, thread: Option<ThreadId>, key: Key, amount: Amount) {
        let mut entry = (thread, key);
        if self.has_used(8) || (self.held.len() >= MAX_HELD && !self.held.contains_key(&entry)) {
            entry = (None, entry.1.without_detail());
        }
        *self.held.entry(entry).or_default() += amount;
    }

    fn checkpoint(&mut self, marker: &Record) -> io::Result<()> {
        // Those that no longer fit go round again, merged with their like.
        for ((thread, key), amount) in mem::take(&mut self.held) {
            if self.has_used(8) {
                self.hold(thread, key, amount);
            } else {
                self.append(&Record::Count(Count { thread, key, amount }))?;
            }
        }
        for ((thread, key), amount) in mem::take(&mut self.held) {
            self.append(&Record::Count(Count { thread, key, amount }))?;
        }
        if !self.has_used(8) || matches!(marker, Record::End(_)) {
            for counter in mem::take(&mut self.held_counters).into_values() {
                self.append(&counter)?;
            }
        }
        self.append(marker)?;
        self.close_block()?;
        self.sink.flush()
    }

    fn append(&mut self, record: &Record) -> io::Result<()> {
        self.payload = postcard::to_extend(record, mem::take(&mut self.payload)).map_err(io::Error::other)?;
        if self.payload.len() > block::MAX_PAYLOAD {
            return Err(io::Error::other("a record is longer than 16 MiB"));
        }
        if self.payload.len() >= BLOCK_LEN {
            self.close_block()?;
        }
        Ok(())
    }

    fn close_block(&mut self) -> io::Result<()> {
        if !self.payload.is_empty() {
            self.sink.write_all(&block::header(&self.payload))?;
            self.sink.write_all(&self.payload)?;
            self.written += (block::HEADER_LEN + self.payload.len()) as u64;
            self.payload.clear();
        }
        Ok(())
    }
}
