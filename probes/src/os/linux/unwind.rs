//! Walks a copied stack with the `.eh_frame` tables, which every build has: no frame pointers needed.

use std::ops::Range;

use framehop::{
    CacheNative, ExplicitModuleSectionInfo, MayAllocateDuringUnwind, Module, UnwindRegsNative,
    Unwinder as _, UnwinderNative,
};

use super::images::{self, UnwindTables};
use super::ring::RawSample;
use crate::os::Stack;

std::cfg_select! {
    target_arch = "x86_64" => {
        /// `bp`, `sp` and `ip`, by perf's numbering.
        pub(super) const REGISTER_MASK: u64 = 1 << 6 | 1 << 7 | 1 << 8;

        fn registers([bp, sp, ip]: [u64; REGISTER_COUNT]) -> (u64, u64, UnwindRegsNative) {
            (ip, sp, UnwindRegsNative::new(ip, sp, bp))
        }
    }
    _ => {
        /// `fp`, `lr`, `sp` and `pc`, by perf's numbering.
        pub(super) const REGISTER_MASK: u64 = 1 << 29 | 1 << 30 | 1 << 31 | 1 << 32;

        fn registers([fp, lr, sp, pc]: [u64; REGISTER_COUNT]) -> (u64, u64, UnwindRegsNative) {
            let without_signature = framehop::aarch64::PtrAuthMask(u64::MAX >> 16);
            (pc, sp, UnwindRegsNative::new_with_ptr_auth_mask(without_signature, lr, sp, fp))
        }
    }
}

pub(super) const REGISTER_COUNT: usize = REGISTER_MASK.count_ones() as usize;
const MAX_FRAMES: usize = 256;

/// Turns samples into code addresses. It loads an image's tables when a stack first enters it.
#[derive(Default)]
pub(crate) struct Unwinder {
    unwinder: UnwinderNative<Vec<u8>, MayAllocateDuringUnwind>,
    cache: CacheNative<MayAllocateDuringUnwind>,
    known: Vec<Range<u64>>,
}

impl Unwinder {
    pub fn unwind(&mut self, sample: &RawSample) -> Stack {
        let (ip, sp, mut registers) = registers(sample.registers);
        let mut read = |address: u64| {
            let offset = address.checked_sub(sp).ok_or(())?;
            let bytes = sample.stack.get(offset as usize..).and_then(<[u8]>::first_chunk);
            bytes.map(|bytes| u64::from_ne_bytes(*bytes)).ok_or(())
        };
        let mut stack = Stack { addresses: Vec::new(), truncated: true };
        let mut frame = framehop::FrameAddress::from_instruction_pointer(ip);
        while stack.addresses.len() < MAX_FRAMES && self.load(frame.address_for_lookup()) {
            stack.addresses.push(frame.address_for_lookup());
            let caller = self.unwinder.unwind_frame(frame, &mut registers, &mut self.cache, &mut read);
            let Ok(caller) = caller else { break };
            let Some(caller) = caller.and_then(framehop::FrameAddress::from_return_address) else {
                stack.truncated = false;
                break;
            };
            frame = caller;
        }
        stack
    }

    /// Makes sure that the image holding `address` is known. False if there is none.
    fn load(&mut self, address: u64) -> bool {
        if self.known.iter().any(|range| range.contains(&address)) {
            return true;
        }
        let holds = |range: &Range<u64>| range.contains(&address);
        let Some(image) = images::loaded(&holds).into_iter().find(|image| holds(&image.range)) else {
            return false;
        };
        if let Some(UnwindTables { index, frames }) = image.tables {
            let sections = ExplicitModuleSectionInfo {
                eh_frame_hdr_svma: Some(index.0),
                eh_frame_hdr: Some(index.1),
                eh_frame_svma: Some(frames.0),
                eh_frame: Some(frames.1),
                ..Default::default()
            };
            let name = image.path.unwrap_or_default().display().to_string();
            self.unwinder.add_module(Module::new(name, image.range.clone(), image.bias, sections));
        }
        self.known.push(image.range);
        true
    }
}
