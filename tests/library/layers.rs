//! Imports point one way, in both crates.

use std::collections::BTreeSet;
use std::path::Path;

use crate::imports::{Module, imports};

/// A module may import those in the rows above its own.
const LINK_LAYERS: &[&[&str]] = &[
    &["bytes", "error", "clock", "spectrum", "stats", "version"],
    &["text"],
    &["abort", "console", "files", "pipe", "runtime", "settings"],
    &["trace"],
    &["codes"],
    &["link", "results", "socket"],
    &["feedback", "simulator", "released"],
    &["transport"],
    &["transmitter", "receiver", "channel", "recording", "export", "radio"],
    &["data", "summary"],
    &["flowgraph"],
    &["monitor", "scan", "sweep", "graph", "fuzzing"],
    &["cli"],
    &["host"],
];
const KERNEL_LAYERS: &[&[&str]] = &[
    &["error", "array"],
    &["named"],
    &["simd"],
    &["linalg"],
    &["resample"],
    &["random"],
    &["modulation"],
    &["code", "fec"],
    &["detect", "frame"],
    &["sync", "precode", "rate", "channel", "staged"],
    &["correct", "estimate"],
    &["receive"],
    &["align", "survey"],
    &["released"],
];

type Imports = BTreeSet<(Module, Module)>;

fn crates() -> [(Imports, &'static [&'static [&'static str]]); 2] {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    [(imports(&root.join("src")), LINK_LAYERS), (imports(&root.join("blocks/src")), KERNEL_LAYERS)]
}

/// The imports that lie on a cycle.
fn on_cycles(imports: Imports) -> Vec<String> {
    let leads_back = |(from, to): &&(Module, Module)| {
        let mut reached = BTreeSet::from([to]);
        while let Some((_, next)) = imports.iter().find(|(a, b)| reached.contains(a) && !reached.contains(b)) {
            reached.insert(next);
        }
        reached.contains(from)
    };
    imports.iter().filter(leads_back).map(|(from, to)| format!("{} -> {}", from.join("/"), to.join("/"))).collect()
}

#[test]
fn a_module_imports_only_those_in_the_layers_below() {
    for (imports, layers) in crates() {
        let layer = |name: &str| {
            layers.iter().position(|row| row.contains(&name)).unwrap_or_else(|| panic!("{name} has no layer"))
        };
        let outer =
            imports.iter().filter_map(|(from, to)| from.first().zip(to.first())).filter(|(from, to)| from != to);
        let wrong: Vec<_> = outer.clone().filter(|(from, to)| layer(to) >= layer(from)).collect();
        assert!(wrong.is_empty() && outer.count() > 200, "{wrong:?}");
    }
}

#[test]
fn no_files_or_folders_import_each_other() {
    for (imports, _) in crates() {
        // Each import counts between the two files or folders, side by side, that hold its ends.
        let siblings = |(from, to): &(Module, Module)| {
            let depth = 1 + from.iter().zip(to).take_while(|(a, b)| a == b).count();
            (from.iter().take(depth).cloned().collect(), to.iter().take(depth).cloned().collect())
        };
        let cycles = on_cycles(imports.iter().map(siblings).collect());
        assert!(cycles.is_empty(), "{}", cycles.join("\n"));
    }
}

#[test]
fn a_cycle_through_a_name_that_is_passed_on_is_found() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in
        [("lib", "mod a; mod b; pub use a::A;"), ("a", "use super::b::{self, B};"), ("b", "pub struct B(crate::A);")]
    {
        std::fs::write(folder.path().join(name).with_extension("rs"), format!("{text} struct A;")).unwrap();
    }
    assert_eq!(on_cycles(imports(folder.path())), ["a -> b", "b -> a"]);
}
