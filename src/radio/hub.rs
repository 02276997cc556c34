//! The blocks between a link and the several boards of one of its radios.

use gcmb_blocks::Complex32;

use crate::Result;
use crate::link::kit::{Block, BlockType, Counters, Input, Meter, Output, Port, Progress, Setup, Taken};
use crate::link::messages::Samples;

/// Where the boards' samples must be paired, one board's may wait this long for another's.
const LONGEST_WAIT_S: f64 = 1.0;

pub const SPLITTER: BlockType = BlockType::new(
    "splitter",
    "",
    &[Port::input::<Samples>("in"), Port::output::<Samples>("boards")],
    &[],
    build_splitter,
);

pub const JOINER: BlockType = BlockType::new(
    "joiner",
    "",
    &[Port::output::<Samples>("out"), Port::input::<Samples>("boards")],
    &[],
    build_joiner,
);

/// Gives each board its antennas' samples.
fn build_splitter(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut boards) = (setup.input::<Samples>("in")?, setup.outputs::<Samples>("boards"));
    let antennas = setup.format().tx_antennas();
    let each = (antennas / boards.len()).max(1);
    Ok(Box::new(move || {
        let has_room = boards.iter_mut().all(|board| board.buffer().is_some());
        let Some(samples) = has_room.then(|| input.take()).flatten() else { return Ok(Progress::Idle) };
        samples.check(antennas)?;
        for (board, own) in boards.iter_mut().zip(samples.antennas.chunks(each)) {
            board.buffer().into_iter().for_each(|part| own.clone_into(&mut part.antennas));
            board.send();
        }
        Ok(Progress::Worked)
    }))
}

/// Passes each board's samples on as they come, as drafts for an aligner. Any other block needs as many of each, and gets them paired.
struct Joiner {
    boards: Vec<Input<Samples>>,
    /// The board that is asked first, so that none starves.
    next: usize,
    output: Output<Samples>,
    is_aligned: bool,
    /// By antenna: the samples that are not yet sent. And those that a board has dropped before them.
    waiting: Vec<Vec<Complex32>>,
    dropped: u64,
    most_waiting: usize,
    counters: Meter<Counters>,
}

fn build_joiner(setup: &Setup) -> Result<Box<dyn Block>> {
    Ok(Box::new(Joiner {
        boards: setup.inputs("boards"),
        next: 0,
        output: setup.output("out")?,
        is_aligned: setup.link().is_aligned(),
        waiting: vec![Vec::new(); setup.format().rx_antennas()],
        dropped: 0,
        most_waiting: (LONGEST_WAIT_S * setup.sample_rate()) as usize,
        counters: setup.counters(),
    }))
}

impl Block for Joiner {
    fn work(&mut self) -> Result<Progress> {
        let (count, is_draft) = (self.boards.len(), self.is_aligned && self.output.may_send_drafts());
        let Some(joined) = self.output.buffer() else { return Ok(Progress::Idle) };
        let mut turns = (self.next..self.next + count).map(|board| board % count);
        let Some((board, samples)) = turns.find_map(|board| Some((board, self.boards[board].take()?))) else {
            return Ok(Progress::Idle);
        };
        (self.next, self.dropped) = ((board + 1) % count, self.dropped.saturating_add(samples.dropped_before));
        let each = samples.antennas.len();
        for (waiting, new) in self.waiting[board * each..].iter_mut().zip(&samples.antennas) {
            // A faster clock's surplus would grow for ever.
            if waiting.len() > self.most_waiting {
                self.counters.count("samples_dropped", waiting.len() as u64 / each as u64);
                waiting.clear();
            }
            waiting.extend(new);
        }
        let paired = if is_draft { usize::MAX } else { self.waiting.iter().map(Vec::len).min().unwrap_or(0) };
        if paired > 0 {
            joined.antennas.resize_with(self.waiting.len(), Vec::new);
            for (sent, waiting) in joined.antennas.iter_mut().zip(&mut self.waiting) {
                sent.clear();
                sent.extend(waiting.drain(..paired.min(waiting.len())));
            }
            joined.dropped_before = std::mem::take(&mut self.dropped);
            self.output.tags().copy_from(Taken::tags(&samples));
            self.output.send();
        }
        Ok(Progress::Worked)
    }
}
