//! The order in which the decoder takes a code's blocks, and where each lies in its memory.

use super::tables::COLUMNS;

pub(super) const WIDTH: usize = 32;
/// A column's room.
pub(super) const STRIDE: usize = 4 * WIDTH;

/// Where each block of a code reads and writes.
#[derive(Debug)]
pub(super) struct Plan {
    pub degrees: Vec<usize>,
    /// Before the first iteration, and after any.
    pub stages: [Stage; 2],
}

/// The way to the columns, from the rotations in which they lie between iterations.
#[derive(Debug)]
pub(super) struct Stage {
    pub rests: [usize; COLUMNS],
    /// Each block while decoding, and while checking.
    pub blocks: Vec<Block>,
    pub checks: Vec<Block>,
    /// Each column in the codeword's order.
    pub columns: [Block; COLUMNS],
}

impl Plan {
    pub fn new(size: usize, layers: &[Vec<(usize, usize)>]) -> Self {
        // A layer waits for the columns that it shares with the one before, so each is followed by the one that shares fewest.
        let mut layers = layers.to_vec();
        for index in 1..layers.len() {
            let shared =
                |other: &usize| layers[*other].iter().filter(|a| layers[index - 1].iter().any(|b| a.0 == b.0)).count();
            let best = (index..layers.len()).min_by_key(shared).unwrap_or(index);
            layers.swap(index, best);
        }
        let mut rests = [0; COLUMNS];
        layers.iter().flatten().for_each(|&(column, shift)| rests[column] = shift);
        // A load waits for a store that it overlaps. So the columns that the layer before had are read last, and a layer
        // writes in reverse.
        for index in 0..layers.len() {
            let before = layers[(index + layers.len() - 1) % layers.len()].clone();
            layers[index].sort_by_key(|block| before.iter().any(|earlier| earlier.0 == block.0));
        }
        Self {
            degrees: layers.iter().map(Vec::len).collect(),
            stages: [[0; COLUMNS], rests].map(|rests| Stage::new(size, &layers, rests)),
        }
    }
}

impl Stage {
    fn new(size: usize, layers: &[Vec<(usize, usize)>], rests: [usize; COLUMNS]) -> Self {
        let (mut now, all) = (rests, || layers.iter().flatten().copied());
        let block = |column: usize, stored: usize, shift: usize| Block {
            reads: [0, 1, 2].map(|vector| (column * STRIDE + (vector * WIDTH + shift + size - stored) % size) as u16),
            write: (column * STRIDE) as u16,
        };
        Self {
            blocks: all()
                .map(|(column, shift)| block(column, std::mem::replace(&mut now[column], shift), shift))
                .collect(),
            checks: all().map(|(column, shift)| block(column, rests[column], shift)).collect(),
            columns: std::array::from_fn(|column| block(column, rests[column], 0)),
            rests,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Block {
    pub reads: [u16; 3],
    pub write: u16,
}
