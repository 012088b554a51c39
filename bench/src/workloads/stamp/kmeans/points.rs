//! The points to cluster: generated, or read from STAMP's text and binary files or from CSV.

use super::table::{self, IdColumn};
use crate::BadInput;
use crate::Rng;
use crate::workloads::stamp::input::{self, Source};
use std::path::Path;

const MAX_FEATURES: usize = 4096;
const MAX_VALUES: usize = 1 << 27;

/// Rows of `features` numbers each.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Points {
    pub(super) features: usize,
    pub(super) values: Vec<f64>,
}

impl Points {
    pub(super) fn len(&self) -> usize {
        self.values.len() / self.features
    }

    pub(super) fn row(&self, index: usize) -> &[f64] {
        &self.values[index * self.features..][..self.features]
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.features)
    }

    /// Points scattered normally around 16 random centres in the unit cube.
    pub(super) fn generate(count: usize, features: usize, rng: &mut Rng) -> Self {
        const BLOBS: usize = 16;
        const SPREAD: f64 = 1.0 / 16.0;
        let blobs = Self { features, values: (0..BLOBS * features).map(|_| rng.unit()).collect() };
        let mut values = Vec::with_capacity(count * features);
        for _ in 0..count {
            for centre in blobs.row(rng.below(BLOBS)) {
                let radius = (-2.0 * (1.0 - rng.unit()).ln()).sqrt();
                values.push(centre + SPREAD * radius * (std::f64::consts::TAU * rng.unit()).cos());
            }
        }
        Self { features, values }
    }

    /// The points, and the numbers of the columns that are not features.
    pub(super) fn read(path: &Path, ids: IdColumn) -> Result<(Self, Vec<usize>), BadInput> {
        let bytes = input::read_bytes(path)?;
        // The high half of the binary format's feature count. No text has two zero bytes there.
        if bytes.get(6..8) == Some(&[0, 0]) && !bytes.starts_with(&[0xff, 0xfe, 0, 0]) {
            Ok((Self::from_binary(&bytes).map_err(|cause| BadInput::file(path, cause))?, Vec::new()))
        } else {
            table::read(&Source::decode(path, &bytes)?, ids)
        }
    }

    /// Two 32-bit counts, of points and of features, then 32-bit floats, all little-endian.
    fn from_binary(bytes: &[u8]) -> Result<Self, String> {
        let (words, _) = bytes.as_chunks::<4>();
        let [count, features] = [words[0], words[1]].map(|word| u32::from_le_bytes(word) as usize);
        check_size(count, features).map_err(|cause| format!("read as binary, {cause}"))?;
        let expected = 8 + 4 * count * features;
        if bytes.len() != expected {
            return Err(format!(
                "a binary file of {count} points with {features} features has {expected} bytes, not {}",
                bytes.len()
            ));
        }
        let values: Vec<f64> = words[2..].iter().map(|&word| f32::from_le_bytes(word).into()).collect();
        match values.iter().position(|value| !value.is_finite()) {
            Some(at) => Err(format!("point {}: {} is not a finite number", at / features + 1, values[at])),
            None => Ok(Self { features, values }),
        }
    }
}

pub(super) fn check_size(count: usize, features: usize) -> Result<(), String> {
    if count == 0 || features == 0 {
        Err(format!("there is nothing to cluster: {count} points with {features} features"))
    } else if features > MAX_FEATURES {
        Err(format!("{features} features are past the limit of {MAX_FEATURES}"))
    } else if count.saturating_mul(features) > MAX_VALUES {
        Err(format!("{count} points with {features} features are past the limit of {MAX_VALUES} values"))
    } else {
        Ok(())
    }
}
