//! Saves the received symbols.

use std::sync::Arc;

use gcmb_blocks::Complex32;
use gcmb_blocks::detect::Decoder;

use super::saver::{Rows, SETTINGS, Saver};
use super::spool::{Batch, Layout};
use crate::link::kit::{BlockType, Link, Port, Role};
use crate::link::messages::Estimate;

pub const TYPE: BlockType = BlockType::new(
    "symbol_saver",
    "saves every payload symbol, equalised and with the rotation undone, as a .npy array",
    &[Port::input::<Estimate>("in").listening()],
    SETTINGS,
    |setup| {
        let link = setup.link().clone();
        Saver::build(setup, Symbols { decoder: Decoder::new(link.detector), points: Vec::new(), link })
    },
)
.in_role(Role::Saver);

struct Symbols {
    decoder: Decoder,
    points: Vec<Complex32>,
    link: Arc<Link>,
}

impl Rows for Symbols {
    type From = Estimate;
    const LEFT_OUT: &'static str = "frames_of_symbols_not_saved";

    fn layout(&self) -> Layout {
        Layout::Array(Vec::new())
    }

    fn frames(estimate: &Estimate) -> u64 {
        estimate.header.is_some().into()
    }

    fn add(&mut self, estimate: &Estimate, batch: &mut Batch) {
        let Some(header) = estimate.header.filter(|header| !self.link.is_warming_up(header)) else { return };
        self.decoder.points(&header.mode.code, &estimate.observation(), &mut self.points);
        batch.push(self.points.iter().copied());
    }
}
