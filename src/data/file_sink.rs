//! Receives a file. It grows under another name, and takes its own only when it is whole and its hash matches.
//! Standard output gets the bytes in order as they come, and only the exit status says whether that was all.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::fd::AsFd;
use std::path::PathBuf;

use super::file_source::TIMEOUT;
use crate::feedback::Control;
use crate::files::{cannot_write, check_output, target_and_draft};
use crate::link::kit::{BlockType, Declaration, Hold, Meter, Role, Setting};
use crate::link::measurements::Transfer;
use crate::pipe::is_standard_output;
use crate::receiver::sink::{Delivery, PORTS, Sink};
use crate::transport::{Body, Segment, StreamReceiver};
use crate::{Error, Result};

pub const TYPE: BlockType = BlockType::new(
    "file_sink",
    "receives a file, and names it only when it is whole",
    PORTS,
    &[
        Setting::path(
            "path",
            "the file to write, or - for standard output; a file that exists is replaced only by a whole one",
        )
        .required(),
        TIMEOUT,
    ],
    |setup| {
        let path = setup.settings().path("path")?;
        let is_streamed = is_standard_output(path);
        let (path, draft_path) =
            if is_streamed { ("standard output".into(), "standard output".into()) } else { target_and_draft(path) };
        let sink = FileSink {
            path,
            draft_path,
            is_streamed,
            draft: None,
            stream: StreamReceiver::new(),
            hasher: blake3::Hasher::new(),
            total: None,
            hash: None,
            is_complete: false,
            samples: 0,
            last_progress: 0,
            timeout_s: setup.settings().number("timeout_s")?,
            sample_rate: setup.sample_rate(),
            transfer: setup.meter(Transfer::default()),
            linger_s: if setup.link().wiring.own_run_id.is_some() && setup.link().is_two_way() {
                0.0
            } else {
                LINGER_S
            },
            hold: setup.stop().hold(),
        };
        Sink::build(setup, sink)
    },
)
.in_role(Role::FileSink)
.declaring(|_, _, _| Ok(Declaration::DeliveryJudge));

/// Signal time for which a finished receiver still tells a distant sender so.
const LINGER_S: f64 = 0.5;

struct FileSink {
    path: PathBuf,
    draft_path: PathBuf,
    is_streamed: bool,
    draft: Option<BufWriter<File>>,
    stream: StreamReceiver,
    hasher: blake3::Hasher,
    total: Option<u64>,
    /// Comes with the end of the stream.
    hash: Option<[u8; 32]>,
    is_complete: bool,
    /// Samples in all, and at the last progress.
    samples: u64,
    last_progress: u64,
    timeout_s: f64,
    sample_rate: f64,
    transfer: Meter<Transfer>,
    linger_s: f64,
    hold: Hold,
}

impl FileSink {
    fn incomplete(&self, cause: &str) -> Error {
        let received = self.stream.delivered();
        let missing = match self.total {
            Some(total) if received >= total => "the closing hash is missing".into(),
            Some(total) => format!("bytes {received} to {total} are missing"),
            None if received == 0 => "all of it is missing, as no packet arrived".into(),
            None => format!("everything after byte {received} is missing"),
        };
        if self.is_streamed {
            return Error::failure(format!("the stream has broken off: {cause}; {missing}"));
        }
        let kept =
            if received > 0 { format!("; what did arrive is in {}", self.draft_path.display()) } else { String::new() };
        Error::failure(format!("{} was not written: {cause}; {missing}{kept}", self.path.display()))
    }

    fn complete(&mut self, hash: [u8; 32]) -> Result<()> {
        if self.hasher.finalize() != hash {
            return Err(Error::failure(format!(
                "{} was not written: the hash of {} is not the sender's",
                self.path.display(),
                self.draft_path.display()
            )));
        }
        if let Some(draft) = self.draft.as_mut().filter(|_| !self.is_streamed) {
            let saved = draft.flush().and_then(|()| draft.get_ref().sync_all());
            saved
                .and_then(|()| std::fs::rename(&self.draft_path, &self.path))
                .map_err(|error| cannot_write(&self.path, error))?;
        }
        (self.draft, self.is_complete, self.last_progress) = (None, true, self.samples);
        Ok(())
    }
}

impl Delivery for FileSink {
    fn start(&mut self) -> Result<()> {
        let (file, buffer) = match self.is_streamed {
            true => (std::io::stdout().as_fd().try_clone_to_owned().map(File::from), 0),
            false => check_output(&self.path).map(|()| (File::create(&self.draft_path), 1 << 16))?,
        };
        self.draft = Some(BufWriter::with_capacity(buffer, file.map_err(|error| cannot_write(&self.path, error))?));
        self.transfer.update(|transfer| *transfer = Transfer::default());
        Ok(())
    }

    /// Only a file from its start displaces an unfinished one.
    fn switch_to(&mut self, segment: Option<&Segment>) -> Result<bool> {
        let has_streamed = self.is_streamed && self.stream.delivered() > 0;
        if self.is_complete || has_streamed || segment.is_none_or(|segment| segment.base > 0) {
            return Ok(false);
        }
        self.stream.reset();
        (self.hasher, self.total, self.hash, self.draft) = (blake3::Hasher::new(), None, None, None);
        self.start().map(|()| true)
    }

    fn accept(&mut self, segment: &Segment, control: &mut Control) -> Result<u64> {
        let before = self.stream.delivered();
        if let Some(draft) = &mut self.draft {
            if segment.base > before {
                return Err(self.incomplete("the sender gave its start to an earlier receiver"));
            }
            self.stream.accept(segment, |bytes| {
                self.hasher.update(bytes);
                draft.write_all(bytes).map_err(|error| cannot_write(&self.draft_path, error))
            })?;
            self.total = segment.total;
            // A sender that has nothing new is waiting for its own input.
            if self.stream.delivered() > before || (segment.body == Body::Data(&[]) && segment.offset == before) {
                self.last_progress = self.samples;
            }
            if let Body::End(hash) = segment.body {
                self.hash = Some(hash);
            }
            self.transfer.update(|transfer| (transfer.bytes, transfer.total) = (self.stream.delivered(), self.total));
            if let Some(hash) = self.hash.filter(|_| self.total == Some(self.stream.delivered())) {
                self.complete(hash)?;
            }
        }
        (control.delivered, control.is_complete) = (self.stream.delivered(), self.is_complete);
        Ok(self.stream.delivered() - before)
    }

    fn tick(&mut self, samples: u64) -> Result<()> {
        self.samples = samples;
        let idle_s = (samples - self.last_progress) as f64 / self.sample_rate;
        if self.is_complete && idle_s > self.linger_s {
            self.hold.release();
        } else if !self.is_complete && idle_s > self.timeout_s {
            return Err(
                self.incomplete(&format!("there was no progress in {} s of signal (timeout_s)", self.timeout_s))
            );
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        if self.is_complete { Ok(()) } else { Err(self.incomplete("the transmission ended first")) }
    }
}

impl Drop for FileSink {
    fn drop(&mut self) {
        if self.draft.is_some() && !self.is_streamed && self.stream.delivered() == 0 {
            std::fs::remove_file(&self.draft_path).ok();
        }
    }
}
