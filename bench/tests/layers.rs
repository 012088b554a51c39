//! In each crate of the workspace, a top-level module uses only those that `lib.rs` declares before it.

use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use syn::{Item, UseTree};

const CRATES: [&str; 5] = ["engines", "scheduler", "traces", "probes", "bench"];
/// Unit tests and `loom` models may use any layer.
const TEST_MODULES: [&str; 2] = ["tests", "models"];

/// What a crate's `lib.rs` says.
#[derive(Default)]
struct Layers {
    modules: Vec<String>,
    /// Each name that it imports, and the first segment of the path that it has it from.
    imports: Vec<(String, String)>,
}

impl Layers {
    fn new(lib: &str) -> Self {
        let mut layers = Self::default();
        for item in &syn::parse_file(lib).unwrap().items {
            match item {
                Item::Mod(module) if module.content.is_none() => layers.modules.push(module.ident.to_string()),
                Item::Use(syn::ItemUse { tree: tree @ UseTree::Path(path), .. }) => {
                    layers.imports.extend(leaves(tree).into_iter().map(|name| (name, path.ident.to_string())));
                }
                _ => {}
            }
        }
        layers
    }

    /// The position of the module that `crate::name` is, or comes from.
    fn position(&self, name: &str) -> Option<usize> {
        let source = self.imports.iter().find(|import| import.0 == name).map_or(name, |import| &import.1);
        self.modules.iter().position(|module| module == source)
    }

    /// The names from later modules in `code`, which is `depth` levels below the root and belongs to `module`.
    fn upward_uses(&self, module: &str, depth: usize, code: &str) -> Vec<String> {
        let mut names = Vec::new();
        names_from_root(code.parse().unwrap(), depth, &mut names);
        let own = self.position(module).unwrap_or_else(|| panic!("lib.rs does not declare `{module}`"));
        names.retain(|name| self.position(name) > Some(own));
        names
    }
}

fn leaves(tree: &UseTree) -> Vec<String> {
    match tree {
        UseTree::Path(path) => leaves(&path.tree),
        UseTree::Name(name) => vec![name.ident.to_string()],
        UseTree::Rename(rename) => vec![rename.rename.to_string()],
        UseTree::Group(group) => group.items.iter().flat_map(leaves).collect(),
        UseTree::Glob(_) => Vec::new(),
    }
}

/// Collects what follows `crate::`, or enough of `super::` to reach the root.
fn names_from_root(code: TokenStream, depth: usize, names: &mut Vec<String>) {
    let tokens = Vec::from_iter(code);
    let word = |at: usize| match tokens.get(at) {
        Some(TokenTree::Group(_)) | None => String::new(),
        Some(token) => token.to_string(),
    };
    let mut supers = 0;
    for (at, token) in tokens.iter().enumerate() {
        let is_module = at >= 2 && word(at - 2) == "mod";
        match token {
            TokenTree::Group(_) if is_module && TEST_MODULES.contains(&word(at - 1).as_str()) => {}
            TokenTree::Group(group) if is_module => names_from_root(group.stream(), depth + 1, names),
            TokenTree::Group(group) => names_from_root(group.stream(), depth, names),
            TokenTree::Ident(ident) => {
                supers = if ident == "super" { supers + 1 } else { 0 };
                if (ident == "crate" || supers == depth) && word(at + 1) == ":" {
                    names.extend(tokens.get(at + 3).into_iter().flat_map(first_segments));
                }
            }
            _ => {}
        }
    }
}

/// `a` of `a`, and `a` and `c` of `{a::b, c}`.
fn first_segments(token: &TokenTree) -> Vec<String> {
    match token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => {
            let tokens = Vec::from_iter(group.stream().into_iter().map(|token| token.to_string()));
            tokens.split(|token| token == ",").filter_map(|path| path.first().cloned()).collect()
        }
        _ => vec![token.to_string()],
    }
}

fn files(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| files(entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.extension().is_some_and(|extension| extension == "rs").then_some(path)),
    }
}

#[test]
fn modules_use_only_those_before_them() {
    let mut faults = Vec::new();
    for name in CRATES {
        let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name).join("src");
        let layers = Layers::new(&fs::read_to_string(src.join("lib.rs")).unwrap());
        for file in files(src.clone()) {
            let relative = file.strip_prefix(&src).unwrap().with_extension("");
            let path = Vec::from_iter(relative.iter().map(|part| part.to_str().unwrap()).filter(|&part| part != "mod"));
            if !["lib", "main"].contains(&path[0]) && !path.iter().any(|part| TEST_MODULES.contains(part)) {
                let uses = layers.upward_uses(path[0], path.len(), &fs::read_to_string(&file).unwrap());
                faults.extend(uses.iter().map(|used| format!("{name}/src/{}.rs uses `{used}`", relative.display())));
            }
        }
    }
    assert!(faults.is_empty(), "these come from a module that lib.rs lists later:\n{}", faults.join("\n"));
}

#[test]
fn each_way_of_reaching_up_is_found() {
    let layers = Layers::new("mod low; mod middle; mod high; pub use high::{Thing, inner::Other as Renamed};");
    for (code, found) in [
        ("use crate::high::Thing;", "high"),
        ("use crate::{low::{a, high}, Thing};", "Thing"),
        ("fn f() { g!(crate::Renamed::new()) }", "Renamed"),
        ("use super::super::high;", "high"),
        ("mod inner { use super::super::super::high; }", "high"),
    ] {
        assert_eq!(layers.upward_uses("middle", 2, code), [found], "{code}");
    }
    let harmless = "/// [`crate::high`]\npub(crate) use super::high; use crate::low; mod tests { use crate::high; }";
    assert_eq!(layers.upward_uses("middle", 2, harmless), [""; 0]);
}
