//! Reading a pipe, which may keep its reader waiting, on a thread of its own.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, TryRecvError};

/// The most bytes that come at a time.
pub const CHUNK: usize = 1 << 16;

/// Whether `path` is `-` for standard input, a named pipe or a device.
pub fn is_pipe(path: &Path) -> bool {
    path.as_os_str() == "-" || path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

/// Whether an input's `path` stands for standard input.
pub fn is_standard_input(path: &Path) -> bool {
    ["-", "/dev/stdin", "/dev/fd/0"].iter().any(|name| path.as_os_str() == *name)
}

/// Whether an output's `path` stands for standard output.
pub fn is_standard_output(path: &Path) -> bool {
    ["-", "/dev/stdout", "/dev/fd/1"].iter().any(|name| path.as_os_str() == *name)
}

pub struct Pipe(Receiver<io::Result<Vec<u8>>>);

impl Pipe {
    pub fn open(path: PathBuf) -> Self {
        let (sender, receiver) = crossbeam_channel::bounded(64);
        std::thread::spawn(move || {
            let copy = || -> io::Result<()> {
                let mut pipe: Box<dyn Read> =
                    if path.as_os_str() == "-" { Box::new(io::stdin()) } else { Box::new(std::fs::File::open(&path)?) };
                loop {
                    let mut chunk = vec![0; CHUNK];
                    let length = pipe.read(&mut chunk)?;
                    chunk.truncate(length);
                    if length == 0 || !hand_over(&sender, Ok(chunk)) {
                        return Ok(());
                    }
                }
            };
            copy().unwrap_or_else(|error| _ = hand_over(&sender, Err(error)));
        });
        Self(receiver)
    }

    /// The next bytes: `None` if there are none yet, and empty at the end.
    pub fn next(&self) -> io::Result<Option<Vec<u8>>> {
        match self.0.try_recv() {
            Ok(chunk) => chunk.map(Some),
            Err(TryRecvError::Empty) => Ok(None),
            Err(TryRecvError::Disconnected) => Ok(Some(Vec::new())),
        }
    }
}

/// Returns false if the reader has gone. It polls, since a worker would need a lock to wake a sender that waits.
fn hand_over<T>(sender: &Sender<T>, mut item: T) -> bool {
    loop {
        match sender.try_send(item) {
            Err(error) if error.is_full() => item = error.into_inner(),
            outcome => return outcome.is_ok(),
        }
        std::thread::sleep(Duration::from_millis(2));
    }
}
