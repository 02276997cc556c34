//! A recorder whose path is a pipe. It writes bare samples for another program, and never waits inside a call.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use gcmb_blocks::Complex32;
use rustix::fs::{Mode, OFlags, fcntl_getfl, fcntl_setfl};
use rustix::io::Errno;

use super::datatype::Datatype;
use super::oversampler::Oversampler;
use crate::Result;
use crate::error::refuse;
use crate::files::cannot_write;
use crate::link::kit::{Block, Counters, Input, Link, Meter, Progress, Setup, Stop};
use crate::link::messages::{Csi, Samples, Spectrum};
use crate::pipe::is_standard_output;

/// How soon a full pipe is tried again, and one that has no reader yet.
const RETRY: Duration = Duration::from_micros(200);
const RETRY_OPENING: Duration = Duration::from_millis(20);
/// A reader that takes nothing for this long is named, and is given up once the run has been stopped.
const PATIENCE: Duration = Duration::from_secs(2);
/// The silence after the last frame of a loop, which pushes that frame through the other program's buffers.
const TAIL_SAMPLES: usize = 16_384;

/// A pipe that is open for writing without blocking.
struct Outlet {
    file: File,
    /// Standard output shares its flags with whoever opened it, so they are put back.
    former_flags: OFlags,
}

impl Outlet {
    /// `None` while a named pipe has no reader.
    fn open(path: &Path) -> io::Result<Option<Self>> {
        let descriptor = match is_standard_output(path) {
            true => io::stdout().as_fd().try_clone_to_owned()?,
            false => match rustix::fs::open(path, OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty()) {
                Err(Errno::NXIO) => return Ok(None),
                opened => opened?,
            },
        };
        let former_flags = fcntl_getfl(&descriptor)?;
        fcntl_setfl(&descriptor, former_flags | OFlags::NONBLOCK)?;
        // The usual 64 KiB are less than a frame.
        #[cfg(target_os = "linux")]
        rustix::pipe::fcntl_setpipe_size(&descriptor, 1 << 18).ok();
        Ok(Some(Self { file: descriptor.into(), former_flags }))
    }
}

impl Drop for Outlet {
    fn drop(&mut self) {
        fcntl_setfl(&self.file, self.former_flags).ok();
    }
}

struct PipeWriter {
    input: Input<Samples>,
    /// These two are only for a recording's metadata.
    reports: Input<Csi>,
    frames: Input<Spectrum>,
    datatype: Datatype,
    oversampler: Oversampler,
    /// Known once the first samples have come.
    channels: Option<usize>,
    /// The encoded samples, and how many of these bytes have been written.
    bytes: Vec<u8>,
    written: usize,
    /// The link's samples so far, on each antenna.
    taken: u64,
    has_taken_all: bool,
    path: PathBuf,
    outlet: Option<Outlet>,
    waiting_since: Option<Instant>,
    has_named_reader: bool,
    counters: Meter<Counters>,
    stop: Stop,
    link: Arc<Link>,
}

pub fn build(setup: &Setup, datatype: Datatype, oversampler: Oversampler) -> Result<Box<dyn Block>> {
    Ok(Box::new(PipeWriter {
        input: setup.input("in")?,
        reports: setup.input("csi")?,
        frames: setup.input("frames")?,
        datatype,
        oversampler,
        channels: None,
        bytes: Vec::new(),
        written: 0,
        taken: 0,
        has_taken_all: false,
        path: setup.settings().path("path")?.into(),
        outlet: None,
        waiting_since: None,
        has_named_reader: false,
        counters: setup.counters(),
        stop: setup.stop(),
        link: setup.link().clone(),
    }))
}

impl PipeWriter {
    /// Encodes the next samples, or after the last ones the end of the stream.
    fn take(&mut self) -> Result<Progress> {
        let (samples, silence) = (self.input.take(), |channels| vec![vec![Complex32::ZERO; TAIL_SAMPLES]; channels]);
        let tail;
        let channels = match (&samples, self.channels) {
            (Some(samples), _) => {
                samples.check(*self.channels.get_or_insert(samples.antennas.len()))?;
                self.taken += samples.len() as u64;
                Some(self.oversampler.run(&samples.antennas))
            }
            (None, _) if !self.input.has_ended() => return Ok(Progress::Idle),
            (None, Some(channels)) if self.link.wiring.is_looped_through_pipes() => {
                tail = silence(channels);
                Some(self.oversampler.run(&tail))
            }
            (None, _) => self.oversampler.finish(),
        };
        let channels = channels.unwrap_or_default();
        self.counters.count(super::CLIPPED, self.datatype.count_clipped(channels));
        self.datatype.interleave(channels, &mut self.bytes);
        (self.written, self.has_taken_all) = (0, samples.is_none());
        Ok(Progress::Worked)
    }

    fn write(&mut self) -> io::Result<Progress> {
        if self.outlet.is_none() {
            self.outlet = Outlet::open(&self.path)?;
        }
        let Some(outlet) = &mut self.outlet else { return Ok(self.wait(RETRY_OPENING)) };
        match outlet.file.write(&self.bytes[self.written..]) {
            Ok(count) => (self.written, self.waiting_since) = (self.written + count, None),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                return Ok(self.wait(RETRY));
            }
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                tracing::info!("the program that read {} has closed it, which ends the run", self.name());
                self.stop.request();
                return Ok(Progress::Done);
            }
            Err(error) => return Err(error),
        }
        Ok(Progress::Worked)
    }

    fn wait(&mut self, pause: Duration) -> Progress {
        let now = Instant::now();
        if now - *self.waiting_since.get_or_insert(now) > PATIENCE {
            if self.stop.is_requested() {
                return Progress::Done;
            }
            if !std::mem::replace(&mut self.has_named_reader, true) {
                tracing::warn!("waiting for a program to read the samples from {}", self.name());
            }
        }
        Progress::WaitUntil(now + pause)
    }

    fn name(&self) -> String {
        if is_standard_output(&self.path) { "standard output".into() } else { self.path.display().to_string() }
    }
}

impl Block for PipeWriter {
    fn start(&mut self) -> Result<()> {
        if is_standard_output(&self.path) && io::stdout().is_terminal() {
            refuse!("the samples would go to the terminal: pipe standard output into a program, or into a file");
        }
        Ok(())
    }

    fn work(&mut self) -> Result<Progress> {
        let mut has_drained = false;
        while self.reports.take().is_some() || self.frames.take().is_some() {
            has_drained = true;
        }
        let progress = match self.has_taken_all {
            _ if self.written < self.bytes.len() => self.write().map_err(|error| cannot_write(&self.path, error))?,
            true => Progress::Done,
            false => self.take()?,
        };
        Ok(if has_drained && progress != Progress::Done { Progress::Worked } else { progress })
    }

    fn finish(&mut self) -> Result<()> {
        self.outlet = None;
        if is_standard_output(&self.path) && self.link.wiring.is_looped_through_pipes() {
            // The other program must see the end while this one still listens to it.
            let closed = File::create("/dev/null").and_then(|null| Ok(rustix::stdio::dup2_stdout(null)?));
            closed.map_err(|error| cannot_write(&self.path, error))?;
        }
        self.link.pipe_closed.get_or_init(|| (Instant::now(), self.taken));
        Ok(())
    }
}
