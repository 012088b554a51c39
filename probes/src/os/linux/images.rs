//! The executable and the shared libraries that are loaded in this process.

use std::ffi::{CStr, OsStr, c_int, c_void};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

/// `.eh_frame_hdr`, version 1, whose pointer to `.eh_frame` is a signed 32-bit offset from itself.
const USUAL_HEADER: [u8; 2] = [1, 0x1b];

/// The loader gives the executable no name. This link reaches it even after it has been rebuilt.
pub(super) const EXECUTABLE: &str = "/proc/self/exe";

/// One loaded ELF file.
pub(super) struct Image {
    /// `None` for the vDSO, which the kernel maps from no file, whatever the loader calls it.
    pub path: Option<PathBuf>,
    /// What the loader added to the addresses stated in the file.
    pub bias: u64,
    pub range: Range<u64>,
    pub tables: Option<UnwindTables>,
}

/// Copies of an image's unwind sections, each with the address that the file states for it.
pub(super) struct UnwindTables {
    pub index: (Range<u64>, Vec<u8>),
    pub frames: (Range<u64>, Vec<u8>),
}

/// Lists the images, with the unwind tables of those whose address range is `wanted`.
pub(super) fn loaded(wanted: &dyn Fn(&Range<u64>) -> bool) -> Vec<Image> {
    type Search<'a> = (Vec<Image>, &'a dyn Fn(&Range<u64>) -> bool);

    unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, search: *mut c_void) -> c_int {
        // SAFETY: `search` is the one below, and the loader vouches for `info` during this call.
        unsafe {
            let (images, wanted) = &mut *search.cast::<Search>();
            images.extend(describe(&*info, wanted));
        }
        0
    }

    let mut search: Search = (Vec::new(), wanted);
    // SAFETY: `visit` has the expected signature, and `search` outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut search).cast()) };
    search.0
}

/// # Safety
/// `info` comes from a call of `dl_iterate_phdr` that is still running, so the image stays mapped.
unsafe fn describe(info: &libc::dl_phdr_info, wanted: &dyn Fn(&Range<u64>) -> bool) -> Option<Image> {
    if info.dlpi_name.is_null() || info.dlpi_phdr.is_null() {
        return None;
    }
    // SAFETY: the loader gives a C string and `dlpi_phnum` program headers.
    let (name, headers) = unsafe {
        let headers = std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into());
        (CStr::from_ptr(info.dlpi_name).to_bytes(), headers)
    };
    let span = |header: &libc::Elf64_Phdr| header.p_vaddr..header.p_vaddr + header.p_memsz;
    let segments = || headers.iter().filter(|header| header.p_type == libc::PT_LOAD);
    let bias = info.dlpi_addr;
    let start = segments().map(|segment| span(segment).start).min()?;
    let end = segments().map(|segment| span(segment).end).max()?;
    let range = bias.wrapping_add(start)..bias.wrapping_add(end);

    // Copies from `start` to `end`, or to the end of the segment if that comes first.
    let copy = |start: u64, end: u64| {
        let segment = segments().find(|s| s.p_flags & (libc::PF_R | libc::PF_W) == libc::PF_R && span(s).contains(&start))?;
        let end = end.min(span(segment).end);
        let first = bias.wrapping_add(start) as *const u8;
        // SAFETY: the range is inside a segment that is mapped, can be read and is never written.
        let bytes = unsafe { std::slice::from_raw_parts(first, (end - start) as usize) };
        Some((start..end, bytes.to_vec()))
    };
    let tables = || {
        let index = span(headers.iter().find(|header| header.p_type == libc::PT_GNU_EH_FRAME)?);
        let index = copy(index.start, index.end)?;
        let offset = index.1.strip_prefix(&USUAL_HEADER)?.get(2..6)?.try_into().ok()?;
        let frames = (index.0.start + 4).wrapping_add_signed(i32::from_ne_bytes(offset).into());
        Some(UnwindTables { index, frames: copy(frames, u64::MAX)? })
    };
    let path = if name.is_empty() { EXECUTABLE.into() } else { OsStr::from_bytes(name).into() };
    // SAFETY: `getauxval` only reads a constant of the process.
    let vdso = unsafe { libc::getauxval(libc::AT_SYSINFO_EHDR) };
    let path = (vdso == 0 || !range.contains(&vdso)).then_some(path);
    Some(Image { path, bias, tables: wanted(&range).then(tables).flatten(), range })
}
