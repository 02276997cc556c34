//! Sends a file or standard input.

use std::io::{self, Read};
use std::path::PathBuf;

use gcmb_blocks::ofdm::Header;

use crate::feedback::Control;
use crate::link::kit::{BlockType, Counters, Meter, Role, Setting, Unit};
use crate::link::measurements::Transfer;
use crate::pipe::{CHUNK, Pipe, is_pipe};
use crate::transmitter::source::{self, Content, PORTS, Source};
use crate::transport::{StreamSender, WINDOW};
use crate::{Error, Result, files};

pub const TIMEOUT: Setting = Setting::number(
    "timeout_s",
    "5",
    Unit::Seconds,
    (1e-3, 1e6),
    "gives up after this much signal time without progress; if both ends are in one flowgraph, the sink's setting applies",
);

pub const TYPE: BlockType = BlockType::new(
    "file_source",
    "sends a file, and repeats what is lost",
    PORTS,
    &[Setting::path("path", "the file to send, or - for standard input").required(), TIMEOUT],
    |setup| {
        let file = FileSource {
            path: setup.settings().path("path")?.into(),
            reader: Reader::Ended,
            stream: StreamSender::new(),
            chunk: vec![0; CHUNK],
            hasher: blake3::Hasher::new(),
            total: None,
            is_confirmed: false,
            idle_frames: 0,
            timeout_frames: setup.link().frames_in(setup.settings().number("timeout_s")?),
            transfer: (!setup.link().wiring.is_delivery_judged).then(|| setup.meter(Transfer::default())),
            counters: setup.counters(),
        };
        Source::build(setup, file)
    },
)
.in_role(Role::FileSource)
.declaring(source::declare);

enum Reader {
    File(std::fs::File),
    Pipe(Pipe),
    Ended,
}

struct FileSource {
    path: PathBuf,
    reader: Reader,
    stream: StreamSender,
    chunk: Vec<u8>,
    hasher: blake3::Hasher,
    total: Option<u64>,
    is_confirmed: bool,
    idle_frames: u64,
    timeout_frames: u64,
    /// `None` if a sink in this link judges the transfer.
    transfer: Option<Meter<Transfer>>,
    counters: Meter<Counters>,
}

impl FileSource {
    /// Reads until `wanted` bytes wait to be sent, the window is full, or no more is to be had now.
    fn read(&mut self, wanted: usize) -> io::Result<()> {
        while self.stream.unsent() < wanted && self.stream.held() + CHUNK <= WINDOW {
            let length = match &mut self.reader {
                Reader::Ended => break,
                Reader::File(file) => file.read(&mut self.chunk)?,
                Reader::Pipe(pipe) => match pipe.next()? {
                    Some(chunk) => chunk.as_slice().read(&mut self.chunk)?,
                    None => break,
                },
            };
            self.hasher.update(&self.chunk[..length]);
            self.stream.write(&self.chunk[..length]);
            if length == 0 {
                (self.reader, self.total) = (Reader::Ended, Some(self.stream.written()));
            }
        }
        Ok(())
    }
}

impl Content for FileSource {
    const ENDS: bool = true;

    fn start(&mut self) -> Result<()> {
        self.reader = if is_pipe(&self.path) {
            Reader::Pipe(Pipe::open(self.path.clone()))
        } else {
            let (file, length) = files::open(&self.path)?;
            self.total = Some(length);
            Reader::File(file)
        };
        Ok(())
    }

    fn fill(&mut self, header: &Header, capacity: usize, payload: &mut Vec<u8>) -> Result<bool> {
        self.read(capacity).map_err(|error| Error::failure(format!("cannot read {}: {error}", self.path.display())))?;
        let hash = matches!(self.reader, Reader::Ended).then(|| self.hasher.finalize().into());
        // Waiting for a slow pipe is no fault of the link.
        self.idle_frames = if self.stream.held() == 0 && hash.is_none() { 0 } else { self.idle_frames + 1 };
        self.stream.fill(header.sequence, capacity, self.total, hash, payload);
        if let Some(transfer) = &mut self.transfer {
            transfer.update(|transfer| (transfer.bytes, transfer.total) = (self.stream.delivered(), self.total));
        }
        // A receiver in this process sees progress even without acknowledgements, so its timeout is the one that counts.
        Ok(!self.is_confirmed && (self.transfer.is_none() || self.idle_frames <= self.timeout_frames))
    }

    fn acknowledge(&mut self, control: &Control) {
        let before = self.stream.delivered();
        self.stream.acknowledge(control);
        self.stream.release(self.stream.delivered());
        self.is_confirmed |= control.is_complete;
        if self.stream.delivered() > before {
            self.idle_frames = 0;
        }
    }

    fn finish(&mut self) -> Result<()> {
        self.counters.count("segments_repeated", self.stream.repeats);
        // A receiver in this process knows better what is missing.
        if self.is_confirmed || self.transfer.is_none() {
            return Ok(());
        }
        let cause = if self.idle_frames > self.timeout_frames {
            "nothing new was acknowledged for timeout_s"
        } else {
            "the run ended first"
        };
        let (delivered, total) = (self.stream.delivered(), self.total.unwrap_or(self.stream.written()));
        Err(Error::failure(format!(
            "{} was not confirmed whole: {cause}; the receiver acknowledged {delivered} of {total} bytes",
            self.path.display()
        )))
    }
}
