//! A link's place in its flowgraph: what its blocks have declared, and what its edges join it to.

use gcmb_blocks::beamform::ReportFormat;
use gcmb_blocks::ofdm::Format;
use gcmb_blocks::rate::Mcs;

use super::{PastReports, Schedule};
use crate::runtime::Pace;

/// What a block tells the others of itself, before any is built.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Declaration {
    /// It makes the link's frames.
    Source {
        /// What their headers say.
        run_id: u16,
        /// The first one's number.
        first_sequence: u32,
    },
    /// It emulates the channel, and so can tell the true one.
    Emulator {
        /// The level at which the receiver's input clips.
        full_scale: f32,
        /// See [`Schedule::draws`].
        draws: Option<(u64, u64)>,
    },
    /// It transmits on this carrier, in hertz.
    Transmitter(Option<f64>),
    /// It listens on this one.
    Receiver(Option<f64>),
    /// It judges whether a stream came whole, which the source then leaves to it.
    DeliveryJudge,
    /// It wants these schemes interleaved, frame by frame.
    Interleaving(Vec<Mcs>),
    /// It counts for a sweep, which interleaves these schemes.
    #[doc(hidden)]
    Sweep(Vec<Mcs>),
    /// It plays a recording.
    #[doc(hidden)]
    Player(PastReports),
    /// It plays what another program writes into a pipe.
    #[doc(hidden)]
    PipePlayer,
    /// It writes samples.
    #[doc(hidden)]
    Recorder { is_piped: bool },
}

/// What the planner of a flowgraph has worked out about one link.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Wiring {
    /// What paces it: the last of its blocks' paces, and of those of links that edges join it to.
    pub pace: Pace,
    /// The run id in its source's headers. `None` if the transmitter is elsewhere.
    pub own_run_id: Option<u16>,
    /// Which of its frames count.
    pub schedule: Schedule,
    /// Whether its channel is emulated.
    pub is_emulated: bool,
    /// The level at which the receiver's input clips.
    pub full_scale: f32,
    /// Whether it has a [`Declaration::DeliveryJudge`].
    pub is_delivery_judged: bool,
    /// Whether its receiver's feedback rides on another link's frames.
    pub is_fed_back_on_air: bool,
    /// Then, the link that this receiver's station sends.
    pub(crate) reverse: Option<Reverse>,
    /// The run id of that link's transmitter, which stands beside this one's receiver and may leak into it.
    pub neighbour_run_id: Option<u16>,
    #[doc(hidden)]
    pub past_reports: PastReports,
    /// The link whose feedback rides on this one's frames.
    pub(crate) carries_feedback_of: Option<OtherDirection>,
    /// Whether a sweep measures it, so that no frame may be hurried.
    pub is_swept: bool,
    /// The carriers of its radios.
    pub(crate) transmit_hz: Option<f64>,
    pub(crate) receive_hz: Option<f64>,
    /// Whether samples go to another program, and whether they come from one.
    pub(crate) writes_pipe: bool,
    pub(crate) reads_pipe: bool,
}

/// What a station must know of a link to send its feedback in time.
#[derive(Clone, Copy, Debug)]
pub struct OtherDirection {
    pub auto_rate: bool,
    pub refresh_frames: u64,
}

/// The shapes of the link that carries another's feedback, and of the reports on it. Its array is the other's mirrored.
#[derive(Clone, Copy, Debug)]
pub struct Reverse {
    pub format: Format,
    pub report_format: ReportFormat,
}

impl Default for Wiring {
    fn default() -> Self {
        Self {
            pace: Pace::Graph,
            own_run_id: None,
            schedule: Schedule::default(),
            is_emulated: false,
            full_scale: 1.0,
            is_delivery_judged: false,
            is_fed_back_on_air: false,
            reverse: None,
            neighbour_run_id: None,
            past_reports: PastReports::Live,
            carries_feedback_of: None,
            transmit_hz: None,
            receive_hz: None,
            is_swept: false,
            writes_pipe: false,
            reads_pipe: false,
        }
    }
}

impl Wiring {
    /// Whether its frames carry a station's feedback on another link.
    pub fn carries_feedback(&self) -> bool {
        self.carries_feedback_of.is_some()
    }

    /// Whether another program stands between its transmitter and its receiver.
    pub(crate) fn is_looped_through_pipes(&self) -> bool {
        self.own_run_id.is_some() && self.writes_pipe && self.reads_pipe
    }

    pub(crate) fn add(&mut self, declaration: Declaration) {
        match declaration {
            Declaration::Source { run_id, first_sequence } => {
                (self.own_run_id, self.schedule.first_sequence) = (Some(run_id), first_sequence)
            }
            Declaration::Emulator { full_scale, draws } => {
                (self.is_emulated, self.full_scale, self.schedule.draws) =
                    (true, full_scale, draws.or(self.schedule.draws));
            }
            Declaration::Transmitter(hz) => self.transmit_hz = hz,
            Declaration::Receiver(hz) => self.receive_hz = hz,
            Declaration::DeliveryJudge => self.is_delivery_judged = true,
            Declaration::Interleaving(modes) => self.schedule.turns.extend(modes),
            Declaration::Sweep(modes) => {
                self.schedule.turns.extend(modes);
                self.is_swept = true;
            }
            Declaration::Player(reports) => self.past_reports = reports,
            Declaration::PipePlayer => self.reads_pipe = true,
            Declaration::Recorder { is_piped } => self.writes_pipe |= is_piped,
        }
        if self.reads_pipe {
            // With a transmitter of its own the link hears itself, and otherwise a capture.
            self.past_reports = if self.own_run_id.is_some() { PastReports::Live } else { PastReports::Derived };
        }
    }
}
