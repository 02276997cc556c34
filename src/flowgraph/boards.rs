//! A radio whose `args` name several boards. Each board becomes a block of its own, and so has its own thread, gain and counts.
//! A *hub* takes the radio's place in the chain of samples. Flowgraphs name only the whole.

use std::path::Path;

use super::block::Planned;
use super::edges::Wire;
use crate::Result;
use crate::error::refuse;
use crate::link::BlockType;
use crate::runtime::Pace;

/// The settings that may have a part for each board, with `;` between them.
const BY_BOARD: [&str; 7] = ["args", "gains", "channels", "antennas", "clock_source", "time_source", "stream_args"];

fn parts(text: &str) -> Vec<&str> {
    text.trim().trim_end_matches(';').split(';').map(str::trim).collect()
}

pub(super) fn count_boards(block: &Planned) -> usize {
    block.kind.hub.and(block.settings.text("args").ok()).map_or(1, |args| parts(args).len())
}

/// Gives each radio of several boards its hub and its boards.
pub(super) fn expand(blocks: &mut Vec<Planned>, wires: &mut Vec<Wire>) -> Result<()> {
    for radio in 0..blocks.len() {
        let (count, first, whole) = (count_boards(&blocks[radio]), blocks.len(), blocks[radio].clone());
        let Some(hub) = whole.kind.hub.filter(|_| count > 1) else { continue };
        for index in 0..count {
            blocks.push(board(&whole, index, count)?);
        }
        blocks[radio].kind =
            BlockType { ports: hub.ports, build: hub.build, pace: Pace::Graph, hub: None, ..whole.kind };
        // What the radios tell each other goes to and from each board.
        let told: Vec<Wire> =
            wires.extract_if(.., |wire| wire.to.1.is_feedback && [wire.from.0, wire.to.0].contains(&radio)).collect();
        for board in first..first + count {
            let moved = |end: usize| if end == radio { board } else { end };
            for Wire { from, to, .. } in &told {
                wires.push(Wire::between(blocks, (moved(from.0), from.1.name), (moved(to.0), to.1.name))?);
            }
            for sibling in (first..first + count).filter(|&sibling| sibling != board) {
                wires.push(Wire::between(blocks, (sibling, "status"), (board, "siblings"))?);
            }
            wires.push(match whole.kind.ports[0].is_input {
                true => Wire::between(blocks, (radio, "boards"), (board, "in"))?,
                false => Wire::between(blocks, (board, "out"), (radio, "boards"))?,
            });
        }
    }
    Ok(())
}

fn board(whole: &Planned, index: usize, count: usize) -> Result<Planned> {
    let mut board = Planned { name: format!("{}.{index}", whole.name), board: (index, count), ..whole.clone() };
    for (key, text) in BY_BOARD.into_iter().filter_map(|key| Some((key, whole.settings.text(key).ok()?))) {
        match parts(text)[..] {
            [one] => board.settings.set(key, one, Path::new(""))?,
            ref all if all.len() == count => board.settings.set(key, all[index], Path::new(""))?,
            ref all => refuse!(
                "{}.{key} has {} parts for {count} boards: give one for all, or one for each",
                whole.name,
                all.len()
            ),
        }
    }
    Ok(board)
}
