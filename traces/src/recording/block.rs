//! The framing of a recording: a file header, then checksummed blocks of records.

/// The first bytes of a recording. Its version follows, as a little-endian `u32`.
pub(super) const MAGIC: &[u8; 8] = b"TXSCHED\0";

/// The longest payload: a bound on what a reader allocates.
pub(super) const MAX_PAYLOAD: usize = 16 << 20;

/// A block's header is the payload's length, that length's complement and the payload's CRC-32.
/// The complement tells a damaged length from a file that ends early.
pub(super) const HEADER_LEN: usize = 12;

pub(super) fn header(payload: &[u8]) -> [u8; HEADER_LEN] {
    let length = payload.len() as u32;
    let words = [length, !length, crc32fast::hash(payload)].map(u32::to_le_bytes);
    std::array::from_fn(|i| words[i / 4][i % 4])
}

/// The length of the payload, unless the header is damaged.
pub(super) fn payload_len(header: &[u8; HEADER_LEN]) -> Option<usize> {
    let (words, _) = header.as_chunks();
    let length = u32::from_le_bytes(words[0]);
    let intact = length == !u32::from_le_bytes(words[1]) && length as usize <= MAX_PAYLOAD;
    intact.then_some(length as usize)
}
