//! Checksums of the files that a point reads, so that one which changes under its name makes another point.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use crate::link::Role;
use crate::recording::player;
use crate::{Error, Flowgraph, Result, files, trace};

/// Enough to tell files apart, and short enough for a table.
const DIGITS: usize = 12;

/// Each file is read once in a sweep.
#[derive(Default)]
pub struct Inputs(HashMap<PathBuf, blake3::Hash>);

impl Inputs {
    /// The checksum of what each setting names, by its `TABLE.KEY`.
    pub fn of(&mut self, graph: &Flowgraph) -> Result<Map<String, Value>> {
        let mut inputs = Map::new();
        for (name, role, settings) in graph.settings_of_blocks()? {
            let (key, paths, about) = match (role, settings.path("trace"), settings.path("path")) {
                (Some(Role::Emulator), Ok(path), _) => {
                    let files = [path].into_iter().chain(settings.path("trace_delays"));
                    ("trace", files.map(|path| trace::file_and_array(path).0).collect(), String::new())
                }
                (Some(Role::FileSource), _, Ok(path)) => ("path", vec![path.into()], String::new()),
                (Some(Role::Player), _, Ok(_)) => {
                    player::contents(&settings).map(|(paths, about)| ("path", paths, about))?
                }
                _ => continue,
            };
            let mut hasher = blake3::Hasher::new();
            // A pipe cannot be read twice, and a file that is missing is refused when the point starts.
            for path in paths.iter().filter(|path| path.is_file()) {
                hasher.update(self.hash(path)?.as_bytes());
            }
            inputs
                .insert(format!("{name}.{key}"), hasher.update(about.as_bytes()).finalize().to_hex()[..DIGITS].into());
        }
        Ok(inputs)
    }

    fn hash(&mut self, path: &Path) -> Result<blake3::Hash> {
        if !self.0.contains_key(path) {
            let mut hasher = blake3::Hasher::new();
            let read = hasher.update_reader(files::open(path)?.0);
            read.map_err(|error| Error::input(format!("cannot read {}: {error}", path.display())))?;
            self.0.insert(path.into(), hasher.finalize());
        }
        Ok(self.0[path])
    }
}
