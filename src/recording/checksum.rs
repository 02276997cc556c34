//! The SHA-512 that SigMF metadata may give for a file.

use std::io::{self, BufRead, BufReader};

use sha2::{Digest, Sha512};

use super::place::Place;

#[derive(Clone, Debug)]
pub struct Checksum {
    pub place: Place,
    /// Of the file, which may lie in an archive.
    pub name: String,
    pub hexadecimal: String,
}

impl Checksum {
    /// A mismatch is no error, because people cut and convert recordings without touching their metadata.
    pub fn warn_if_wrong(&self) {
        if self.of_file().is_ok_and(|found| !found.eq_ignore_ascii_case(self.hexadecimal.trim())) {
            tracing::warn!("{} does not match its SHA-512 checksum: it is damaged, or has been changed", self.name);
        }
    }

    fn of_file(&self) -> io::Result<String> {
        let (mut hasher, mut file) = (Sha512::new(), BufReader::with_capacity(1 << 16, self.place.open()?));
        while let count @ 1.. = file.fill_buf()?.len() {
            hasher.update(file.buffer());
            file.consume(count);
        }
        Ok(hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect())
    }
}
