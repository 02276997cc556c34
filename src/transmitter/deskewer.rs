//! Makes one array of several transmitting boards: sends beacons, and delays the earlier boards by what the receiver reports.

use gcmb_blocks::align::Deskewer;

use crate::Result;
use crate::feedback::FeedbackInput;
use crate::link::alignment::Deskewed;
use crate::link::kit::{Block, BlockType, Input, Meter, Output, Port, Progress, Role, Setup, Stop, Taken};
use crate::link::messages::{Filler, Framed, Jump, SKEW, Samples, Skew};

pub const TYPE: BlockType = BlockType::new(
    "deskewer",
    "sends beacons, and delays the earlier transmitting boards by the skew that the receiver reports; link.alignment=on adds it",
    &[
        Port::input::<Samples>("in"),
        Port::input::<Skew>("skew").listening(),
        Port::input::<Skew>("skew_to_send"),
        Port::output::<Samples>("out"),
        Port::output::<Jump>("jump"),
    ],
    &[],
    build,
)
.in_role(Role::Deskewer);

struct Deskewing {
    deskewer: Deskewer,
    input: Input<Samples>,
    output: Output<Samples>,
    jumps: Output<Jump>,
    /// Of the latest frame that has been taken.
    sequence: Option<u32>,
    /// The reports on this transmitter, and in a station those on the other direction.
    reports: FeedbackInput<SKEW>,
    to_send: FeedbackInput<SKEW>,
    /// Frames wait while beacons are sent. Only emulated stations lose them instead, since each needs the other's frames to go on.
    holds_frames: bool,
    antennas: usize,
    /// The messages sent, and the frames among them.
    frame_times: u64,
    frames: u64,
    deskewed: Meter<Deskewed>,
    stop: Stop,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (link, mut input, mut output) = (setup.link(), setup.input::<Samples>("in")?, setup.output("out")?);
    if !link.is_aligned() {
        return Ok(Box::new(move || output.forward(&mut input, |_| Ok(()))));
    }
    Ok(Box::new(Deskewing {
        deskewer: Deskewer::new(
            &link.format,
            link.sample_rate,
            link.wiring.own_run_id.unwrap_or_default(),
            link.feedback_delay,
        ),
        input,
        output,
        jumps: setup.output("jump")?,
        sequence: None,
        reports: FeedbackInput::new(setup, "skew")?,
        to_send: FeedbackInput::new(setup, "skew_to_send")?,
        holds_frames: !(link.is_in_lockstep() && link.is_two_way()),
        antennas: link.format.tx_antennas(),
        frame_times: 0,
        frames: 0,
        deskewed: setup.meter(Deskewed::default()),
        stop: setup.stop(),
    }))
}

impl Deskewing {
    /// Returns whether it has sent a message.
    fn send(&mut self) -> Result<bool> {
        let is_beacon = self.deskewer.wants_beacon() && !self.stop.is_requested() && !self.input.has_ended();
        let is_filler = is_beacon && self.holds_frames;
        let Some(samples) = self.output.buffer() else { return Ok(false) };
        let frame = if is_filler { None } else { self.input.take() };
        match &frame {
            None if !is_filler => return Ok(false),
            Some(frame) if !is_beacon => {
                frame.check(self.antennas)?;
                samples.copy_from(frame);
                self.deskewer.delay(&mut samples.antennas);
            }
            _ => self.deskewer.beacon(&mut samples.antennas),
        }
        // The beacons before the first frame are part of starting up, and not of the link's air time.
        let inserted_samples = if is_filler && self.frames > 0 { samples.len() as u64 } else { 0 };
        let tags = self.output.tags();
        frame.iter().for_each(|frame| tags.copy_from(Taken::tags(frame)));
        self.sequence = tags.get().map(|Framed(header)| header.sequence).or(self.sequence);
        if is_filler {
            tags.set::<Filler>();
        } else if is_beacon || self.deskewer.boards().any(|(delay, _)| delay > 0) {
            tags.remove::<Framed>();
        }
        self.output.send();
        (self.frame_times, self.frames) = (self.frame_times + 1, self.frames + u64::from(!is_beacon));
        self.deskewed.update(|deskewed| {
            deskewed.boards.iter_mut().zip(self.deskewer.boards()).for_each(|(shown, board)| *shown = Some(board));
            (deskewed.beacons, deskewed.has_given_up) = (self.frame_times - self.frames, self.deskewer.has_given_up());
            deskewed.is_in_step = self.deskewer.is_in_step();
            deskewed.inserted_samples += inserted_samples;
        });
        Ok(true)
    }
}

impl Block for Deskewing {
    fn work(&mut self) -> Result<Progress> {
        let (now, has_collected) =
            (self.frame_times, [self.reports.collect(), self.to_send.collect()].contains(&Progress::Worked));
        let is_ready = self.reports.is_ready(now) && self.to_send.is_ready(now);
        if is_ready {
            self.reports.take_due(now, |report| {
                if let (true, Some(last), Some(jump)) =
                    (self.deskewer.take_report(report), self.sequence, self.jumps.buffer())
                {
                    jump.sequence = last.wrapping_add(1);
                    self.jumps.send();
                }
            });
            self.to_send.take_due(now, |report| self.deskewer.carry(report));
        }
        Ok(if (is_ready && self.send()?) || has_collected { Progress::Worked } else { Progress::Idle })
    }

    fn finish(&mut self) -> Result<()> {
        if let Some(tail) = self.output.buffer().filter(|_| self.deskewer.boards().any(|(delay, _)| delay > 0)) {
            self.deskewer.flush(&mut tail.antennas);
            self.output.tags().set::<Filler>();
            self.output.send();
        }
        Ok(())
    }
}
