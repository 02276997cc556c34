//! A file that grows on a thread of its own, so that a slow disk holds up no block. It is readable at every moment.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded};
use gcmb_blocks::Complex32;

use crate::Result;
use crate::files::{self, cannot_write, with_suffix};

/// A batch is written once it is this large or this old.
const BATCH: (usize, Duration) = (1 << 18, Duration::from_millis(50));
const BATCHES: usize = 48;
const NPY_HEADER_BYTES: usize = 128;

#[derive(Default)]
pub struct Batch {
    pub bytes: Vec<u8>,
    /// What stands after them until the next batch does.
    pub trailer: Vec<u8>,
}

impl Batch {
    pub fn push(&mut self, values: impl Iterator<Item = Complex32>) {
        values.for_each(|value| self.bytes.extend([value.re.to_le_bytes(), value.im.to_le_bytes()].as_flattened()));
    }
}

pub enum Layout {
    /// With this first line.
    Text(&'static str),
    /// A complex64 `.npy` array, whose axes after the first have these sizes.
    Array(Vec<usize>),
}

impl Layout {
    /// The start of a file with a number of `bytes` after it. Its length is always the same.
    fn header(&self, bytes: u64) -> Vec<u8> {
        let sizes = match self {
            Self::Text(line) => return format!("{line}\n").into(),
            Self::Array(sizes) => sizes,
        };
        let rows = bytes / (8 * sizes.iter().product::<usize>() as u64);
        let rest = sizes.iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
        let text = format!("{{'descr': '<c8', 'fortran_order': False, 'shape': ({rows}, {rest}), }}");
        let length = NPY_HEADER_BYTES - 10;
        [b"\x93NUMPY\x01\0", &(length as u16).to_le_bytes()[..], format!("{text:<0$}\n", length - 1).as_bytes()]
            .concat()
    }
}

pub struct Spool {
    path: PathBuf,
    /// With the time at which it was begun.
    current: Option<(Batch, Instant)>,
    full: Sender<Batch>,
    empty: Receiver<Batch>,
    writer: JoinHandle<io::Result<()>>,
}

impl Spool {
    /// A measurement cannot be made again, so a file of that name is moved aside.
    pub fn create(path: &Path, layout: Layout) -> Result<Self> {
        files::check_output(path)?;
        if path.metadata().is_ok_and(|metadata| metadata.len() > 0) {
            let free =
                (1..).map(|number: u32| with_suffix(path, &format!(".~{number}~"))).find(|other| !other.exists());
            let aside = free.unwrap_or_default();
            std::fs::rename(path, &aside).map_err(|error| cannot_write(path, error))?;
            tracing::info!("the earlier {} is now {}", path.display(), aside.display());
        }
        let created = File::create(path).and_then(|file| file.write_all_at(&layout.header(0), 0).map(|()| file));
        let file = created.map_err(|error| cannot_write(path, error))?;
        let ((full, to_write), (written, empty)) = (bounded(BATCHES), bounded(BATCHES));
        (0..BATCHES).for_each(|_| {
            _ = written.send(Batch { bytes: Vec::with_capacity(2 * BATCH.0), trailer: Vec::with_capacity(1 << 13) })
        });
        let writer = std::thread::spawn(move || write(&file, &layout, &to_write, &written));
        Ok(Self { path: path.into(), current: None, full, empty, writer })
    }

    /// The batch to add to; `None` while all wait for the disk.
    pub fn batch(&mut self) -> Option<&mut Batch> {
        if self.current.is_none() {
            self.current = self.empty.try_recv().ok().map(|batch| (batch, Instant::now()));
        }
        self.current.as_mut().map(|current| &mut current.0)
    }

    /// Hands the batch over if it is due, or at the `end`, after `seal` has given it its trailer.
    pub fn flush(&mut self, is_end: bool, seal: impl FnOnce(&mut Vec<u8>)) {
        let is_due = |(batch, begun): &mut (Batch, Instant)| {
            !batch.bytes.is_empty() && (is_end || batch.bytes.len() >= BATCH.0 || begun.elapsed() >= BATCH.1)
        };
        if let Some((mut batch, _)) = self.current.take_if(is_due) {
            seal(&mut batch.trailer);
            self.full.try_send(batch).ok();
        }
    }

    pub fn has_failed(&self) -> bool {
        self.writer.is_finished()
    }

    /// Waits until all is written.
    pub fn close(self) -> Result<()> {
        drop(self.full);
        let written = self.writer.join().unwrap_or_else(|_| Err(io::Error::other("internal error")));
        written.map_err(|error| cannot_write(&self.path, format_args!("{error}; what came before is kept")))
    }
}

/// It polls, since a worker would need a lock to wake a thread that waits.
fn write(file: &File, layout: &Layout, full: &Receiver<Batch>, empty: &Sender<Batch>) -> io::Result<()> {
    let (start, mut bytes) = (layout.header(0).len() as u64, 0);
    loop {
        let mut batch = match full.try_recv() {
            Ok(batch) => batch,
            Err(TryRecvError::Disconnected) => return Ok(()),
            Err(TryRecvError::Empty) => {
                std::thread::sleep(Duration::from_millis(2));
                continue;
            }
        };
        let end = start + bytes;
        bytes += batch.bytes.len() as u64;
        // In this order, a process that is killed leaves a trailer, and a header that counts only what is there.
        let written =
            file.write_all_at(&batch.trailer, start + bytes).and_then(|()| file.write_all_at(&batch.bytes, end));
        if written.is_err() && batch.trailer.is_empty() {
            file.set_len(end).ok();
        }
        written.and_then(|()| file.write_all_at(&layout.header(bytes), 0))?;
        batch.bytes.clear();
        batch.trailer.clear();
        empty.try_send(batch).ok();
    }
}
