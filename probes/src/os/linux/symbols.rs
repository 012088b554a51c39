//! Names code addresses: from debug information where there is some, else from the symbol table.

use std::fs::File;
use std::ops::Deref;
use std::path::Path;

use addr2line::gimli::{Dwarf, EndianSlice, NativeEndian, SectionId};
use memmap2::Mmap;
use object::read::elf::ElfFile64;
use object::{CompressionFormat, Object, ObjectSection, ObjectSymbol, SymbolKind};
use rustc_hash::FxHashMap;
use txsched_traces::recording::Origin;

use super::images;

type Elf<'a> = ElfFile64<'a, object::NativeEndian>;
type DebugInfo<'a> = addr2line::Context<EndianSlice<'a, NativeEndian>>;

/// The functions at each address: the innermost inlined one first, the one really called last.
pub(crate) fn resolve(addresses: &[u64]) -> FxHashMap<u64, Vec<Origin>> {
    let mut resolved = FxHashMap::default();
    for image in images::loaded(&|_| false) {
        let mut inside = addresses.iter().filter(|address| image.range.contains(address)).peekable();
        if inside.peek().is_none() {
            continue;
        }
        let contents = image.path.as_deref().and_then(contents);
        let names = contents.as_deref().and_then(|bytes| Elf::parse(bytes).ok()).map(|elf| Names::of(&elf));
        for &address in inside {
            let stated = address.wrapping_sub(image.bias);
            let mut symbols = names.as_ref().map_or_else(Vec::new, |names| names.at(stated));
            if symbols.is_empty() {
                let path = image.path.clone().map_or("vdso".into(), |path| path.canonicalize().unwrap_or(path));
                let function = format!("[{}]", path.file_name().unwrap_or_default().display());
                symbols.push(Origin { name: Some(function), ..Origin::default() });
            }
            resolved.insert(address, symbols);
        }
    }
    resolved
}

/// The executable is mapped, since its debug information can be large. A library is copied, since by now its path may
/// lead to a file that is being written.
fn contents(path: &Path) -> Option<Box<dyn Deref<Target = [u8]>>> {
    if path.as_os_str() != images::EXECUTABLE {
        return Some(Box::new(std::fs::read(path).ok()?));
    }
    let file = File::open(path).ok()?;
    // SAFETY: the kernel lets nobody write to or truncate the file of a running executable.
    Some(Box::new(unsafe { Mmap::map(&file) }.ok()?))
}

struct Names<'a> {
    /// Start, size and mangled name, in order of address.
    functions: Vec<(u64, u64, &'a str)>,
    debug: Option<DebugInfo<'a>>,
}

impl<'a> Names<'a> {
    fn of(elf: &Elf<'a>) -> Self {
        let mut functions: Vec<_> = (elf.symbols().chain(elf.dynamic_symbols()))
            .filter(|symbol| symbol.kind() == SymbolKind::Text && symbol.size() > 0)
            .filter_map(|symbol| Some((symbol.address(), symbol.size(), symbol.name().ok()?)))
            .collect();
        functions.sort_unstable();
        let section = |id: SectionId| {
            let data = elf.section_by_name(id.name()).and_then(|section| section.compressed_data().ok());
            let plain = data.filter(|data| data.format == CompressionFormat::None);
            Ok::<_, ()>(EndianSlice::new(plain.map_or(&[][..], |data| data.data), NativeEndian))
        };
        let debug = Dwarf::load(section).ok().and_then(|dwarf| DebugInfo::from_dwarf(dwarf).ok());
        Self { functions, debug }
    }

    fn at(&self, address: u64) -> Vec<Origin> {
        let mut symbols = Vec::new();
        let frames = self.debug.as_ref().map(|debug| debug.find_frames(address).skip_all_loads());
        if let Some(Ok(mut frames)) = frames {
            while let Ok(Some(frame)) = frames.next() {
                let name = frame.function.as_ref().and_then(|function| function.raw_name().ok());
                symbols.push(Origin {
                    name: name.as_deref().map(demangle),
                    file: frame.location.as_ref().and_then(|at| at.file).map(str::to_owned),
                    line: frame.location.as_ref().and_then(|at| at.line),
                });
            }
        }
        // Line tables alone give bare names, so the symbol table has the last word on the outermost.
        if let Some(function) = self.function_at(address).map(demangle) {
            match symbols.last_mut() {
                Some(outermost) => outermost.name = Some(function),
                None => symbols.push(Origin { name: Some(function), ..Origin::default() }),
            }
        }
        symbols
    }

    fn function_at(&self, address: u64) -> Option<&'a str> {
        let after = self.functions.partition_point(|&(start, ..)| start <= address);
        let &(start, size, name) = self.functions[..after].last()?;
        (address - start < size).then_some(name)
    }
}

fn demangle(name: &str) -> String {
    format!("{:#}", rustc_demangle::demangle(name))
}
