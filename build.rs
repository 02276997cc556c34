//! Gives the build a version that changes with its code, so that results say what made them.

use std::path::{Path, PathBuf};

/// FNV-1a over the files below `path`, in the order of their names.
fn hash(path: &Path, state: u32) -> u32 {
    let mut inside: Vec<PathBuf> = path.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    inside.sort();
    let is_source = path.extension().is_some_and(|ending| ending == "rs");
    let bytes = if is_source { std::fs::read(path).unwrap_or_default() } else { Vec::new() };
    // A checkout may have either kind of line ending.
    let mix = |state: u32, byte: u8| (state ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    let state = bytes.into_iter().filter(|&byte| byte != b'\r').fold(state, mix);
    inside.iter().fold(state, |state, path| hash(path, state))
}

fn main() {
    let folders = || ["src", "blocks/src"].into_iter().map(Path::new).filter(|folder| folder.exists());
    folders().for_each(|folder| println!("cargo::rerun-if-changed={}", folder.display()));
    let code = folders().fold(0x811c_9dc5, |state, folder| hash(folder, state));
    println!("cargo::rustc-env=GCMB_VERSION={}+{code:08x}", env!("CARGO_PKG_VERSION"));
}
