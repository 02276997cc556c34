//! Which of an array's axes is which. A channel is smooth over frequency and time, and rough over its antennas, so that
//! is asked first. Sizes and the usual order decide only what is left open, and a real doubt goes to the user.

use super::array::Array;
use super::selection::{BINS, RX, SNAPSHOTS, TX};
use super::smoothness::Smoothness;
use crate::Result;
use crate::error::refuse;
use crate::text::choose;

/// What an axis can be. Several may count snapshots, and `parts` holds the real and the imaginary part.
pub const NAMES: [&str; 5] = ["snapshots", "subcarriers", "rx", "tx", "parts"];
const PARTS: usize = 4;
/// The usual arrays have at most this many antennas on a side, and the largest this many.
const FEW_ANTENNAS: usize = 8;
const MOST_ANTENNAS: usize = 256;
/// The subcarriers that Wi-Fi cards report.
const WIFI_COUNTS: &[usize] =
    &[30, 48, 52, 53, 56, 57, 64, 108, 114, 117, 128, 234, 242, 245, 256, 484, 512, 996, 1024, 1992, 2048];
/// Sionna's frequency response. That of its ray tracer lacks the first axis, the batch.
const SIONNA: [usize; 7] = [SNAPSHOTS, SNAPSHOTS, RX, SNAPSHOTS, TX, SNAPSHOTS, BINS];

/// What each axis of an array is, by its place in [`NAMES`]: as the user has `written` it, or else as it looks.
/// A real array loses the axis of its parts, and becomes complex.
pub fn roles(array: &mut Array, written: Option<&str>) -> Result<Vec<usize>> {
    if let Some(text) = written {
        let mut roles = parse(text, array)?;
        if let Some(axis) = roles.iter().position(|&role| role == PARTS) {
            array.join_parts(axis);
            roles.remove(axis);
        }
        return Ok(roles);
    }
    let shape = array.shape.clone();
    let parts = if array.is_real { Some(parts_axis(array)?) } else { None };
    parts.into_iter().for_each(|axis| array.join_parts(axis));
    guess(array).or_else(|(doubt, mut example)| {
        parts.into_iter().for_each(|axis| example.insert(axis, PARTS));
        ask(&shape, doubt, &example)
    })
}

pub fn in_words(roles: &[usize]) -> String {
    roles.iter().map(|&role| NAMES[role]).collect::<Vec<_>>().join(",")
}

fn ask<T>(shape: &[usize], doubt: &str, example: &[usize]) -> Result<T> {
    refuse!(
        "its shape is {shape:?}, and it does not show {doubt}: name the axes with channel.trace_axes or --trace-axes, \
         as in {}",
        in_words(example)
    )
}

/// The usual order of a number of axes.
fn usual(count: usize) -> Vec<usize> {
    (0..count).map(|axis| (axis + 4).saturating_sub(count)).collect()
}

/// Axes of length one need no name, and a name that is left out stands for one.
fn parse(text: &str, array: &Array) -> Result<Vec<usize>> {
    let is_over_delay = |name: &str| ["taps", "paths"].contains(&name.trim().to_lowercase().as_str());
    let role = |name: &str| if is_over_delay(name) { Ok(BINS) } else { choose("axis", name, &NAMES) };
    let names = text.trim_matches(['[', ']']).split(',').map(role);
    let (mut roles, shape) = (names.collect::<Result<Vec<usize>>>()?, &array.shape);
    if roles.len() == shape.iter().filter(|&&size| size != 1).count() {
        let mut written = roles.into_iter();
        roles = shape.iter().filter_map(|&size| if size == 1 { Some(SNAPSHOTS) } else { written.next() }).collect();
    }
    let count = |role: usize| roles.iter().filter(|&&own| own == role).count();
    if roles.len() != shape.len() || [BINS, RX, TX, PARTS].into_iter().any(|role| count(role) > 1) {
        refuse!("the axes {text:?} must name each axis of the shape {shape:?}, and all but snapshots only once");
    }
    match roles.iter().position(|&role| role == PARTS) {
        Some(axis) if !array.is_real || shape[axis] != 2 => refuse!("parts must be a real array's axis of length 2"),
        None if array.is_real => refuse!("the array is real: name the axis of its real and imaginary parts as parts"),
        _ => Ok(roles),
    }
}

/// A delay makes the phase turn steadily from bin to bin. Only the right pair of real numbers shows that.
fn parts_axis(array: &Array) -> Result<usize> {
    let candidates = (0..array.shape.len()).filter(|&axis| array.shape[axis] == 2 && array.shape.len() >= 5);
    let mut rated: Vec<(usize, f64)> = candidates.map(|axis| (axis, Smoothness::turn_of_pairs(array, axis))).collect();
    rated.sort_by(|a, b| b.1.total_cmp(&a.1));
    match rated[..] {
        [] => refuse!(
            "its numbers are real, but must be complex64 or complex128, or have an axis for the real and imaginary parts"
        ),
        [(only, _)] => Ok(only),
        [(best, turn), (_, next), ..] if turn > (2.0 * next).max(0.02) => Ok(best),
        [(best, _), ..] => {
            let mut example = usual(array.shape.len() - 1);
            example.insert(best, PARTS);
            ask(&array.shape, "which axis holds the real and imaginary parts", &example)
        }
    }
}

/// What is in doubt, with the best guess.
type Doubt = (&'static str, Vec<usize>);

#[derive(Clone, Copy)]
struct Axis {
    size: usize,
    smoothness: Smoothness,
}

impl Axis {
    fn is_short(&self) -> bool {
        (2..=FEW_ANTENNAS).contains(&self.size)
    }

    fn is_smooth(&self) -> bool {
        self.size > 1 && self.smoothness.is_smooth()
    }

    /// From 0, for one that looks just like antennas.
    fn unlikeness_to_antennas(&self) -> usize {
        match (self.size, self.is_smooth()) {
            (2, _) | (3..=FEW_ANTENNAS, false) => 0,
            (size @ ..=MOST_ANTENNAS, false) if size <= 64 || size.is_power_of_two() => 1,
            (..=FEW_ANTENNAS, true) | (..=MOST_ANTENNAS, false) => 2,
            (..=MOST_ANTENNAS, true) => 3,
            _ => 4,
        }
    }
}

fn guess(array: &Array) -> Result<Vec<usize>, Doubt> {
    let axis = |(place, &size): (usize, &usize)| Axis { size, smoothness: Smoothness::along(array, place) };
    let mut axes: Vec<Axis> = array.shape.iter().enumerate().map(axis).collect();
    let count = axes.len();
    let is_steady = |axis: &Axis| axis.size == 1 || axis.is_smooth();
    match axes[..] {
        [.., time, frequency] if (6..=7).contains(&count) && frequency.size > FEW_ANTENNAS && frequency.is_smooth() => {
            // Its impulse responses have the paths where this has the time.
            let roles = SIONNA[7 - count..].to_vec();
            return if is_steady(&time) { Ok(roles) } else { Err(("a frequency response over time", roles)) };
        }
        [_, _, _] if axes.iter().filter(|axis| axis.is_short()).count() == 2 => {
            let is_band = |axis: &Axis| WIFI_COUNTS.contains(&axis.size);
            let Some(band) = axes.iter().position(is_band) else {
                return Err(("whether it has snapshots or subcarriers", vec![SNAPSHOTS, RX, TX]));
            };
            let mut roles = vec![RX, TX];
            roles.insert(band, BINS);
            return Ok(roles);
        }
        _ => {}
    }
    let mut places: Vec<usize> = (0..count).collect();
    while let Some(spare) = axes.iter().position(|axis| axis.size == 1).filter(|_| axes.len() > 4) {
        (_, _) = (axes.remove(spare), places.remove(spare));
    }
    let Ok(four) = <[Axis; 4]>::try_from(axes) else { return Err(("which axis is which", usual(count))) };
    let roles = |order: [usize; 4]| {
        let mut roles = vec![SNAPSHOTS; count];
        order.into_iter().enumerate().for_each(|(role, axis)| roles[places[axis]] = role);
        roles
    };
    let (antennas, are_sure) = antennas(&four);
    let mut others = (0..4).filter(|axis| !antennas.contains(axis));
    let [first, second] = [(); 2].map(|()| others.next().unwrap_or_default());
    let (order, other_order) = ([first, second, antennas[0], antennas[1]], [second, first, antennas[0], antennas[1]]);
    match is_first_frequency(four[first], four[second], antennas == [2, 3]) {
        _ if !are_sure => Err(("which axes are the antennas", roles(order))),
        Some(is_first) => Ok(roles(if is_first { other_order } else { order })),
        None => Err(("which axis is the subcarriers", roles(other_order))),
    }
}

/// The two axes that look most like antennas, and whether that is beyond doubt.
fn antennas(axes: &[Axis; 4]) -> ([usize; 2], bool) {
    let is_usual = axes[2].size.max(axes[3].size) <= FEW_ANTENNAS;
    // A few subcarriers that are unlike each other, beside a long smooth axis, are more likely antennas.
    let has_rough_bins = axes[1].is_short() && !axes[1].is_smooth() && WIFI_COUNTS.contains(&axes[0].size);
    let looks_usual =
        axes[1].unlikeness_to_antennas() > 2 && axes[2..].iter().all(|axis| axis.unlikeness_to_antennas() < 2);
    if looks_usual || (is_usual && !(has_rough_bins && axes[0].is_smooth())) {
        return ([2, 3], true);
    }
    let unlikeness = |pair: &[usize; 2]| pair.iter().map(|&axis| axes[axis].unlikeness_to_antennas()).sum::<usize>();
    let mut pairs = vec![[2, 3], [0, 1], [1, 2], [0, 3], [0, 2], [1, 3]];
    let least = pairs.iter().map(unlikeness).min().unwrap_or_default();
    pairs.retain(|pair| unlikeness(pair) == least);
    pairs.sort_by_key(|&[a, b]| ([a, b] != [2, 3], axes[a].size * axes[b].size));
    let pair @ [rx, tx] = pairs[0];
    // Unrelated users look like antennas: [4, 2, 32, 64] may have 4 of them, or 32.
    let may_be_an_array =
        |axis: &Axis| axis.unlikeness_to_antennas() == 1 && axis.size > 1 && axis.size.is_power_of_two();
    let has_rival = pair != [2, 3] && axes[rx].size != axes[tx].size && axes.iter().skip(tx + 1).any(may_be_an_array);
    let are_alike = |&[a, b]: &[usize; 2]| axes[a].size * axes[b].size == axes[rx].size * axes[tx].size;
    let is_tied = pair != [2, 3]
        && pairs.len() > 1
        && (least > 0 || axes[rx].size != axes[tx].size || pairs[1..].iter().any(are_alike));
    (pair, !has_rival && !is_tied)
}

/// Of the two axes that are not antennas. `is_usual` says that they come before those.
fn is_first_frequency(first: Axis, second: Axis, is_usual: bool) -> Option<bool> {
    // A packet's own phase makes time look rough here, as it should not for the antennas.
    let outdoes = |one: Axis, other: Axis| one.smoothness.coherent > (2.0 * other.smoothness.coherent).max(0.5);
    // A delay turns the phase steadily from bin to bin.
    let turns = |axis: Axis| axis.is_smooth() && axis.smoothness.turn.abs() > 0.02;
    let is_wifi = |axis: Axis| WIFI_COUNTS.contains(&axis.size);
    let are_long = first.size.min(second.size) > FEW_ANTENNAS;
    match (is_wifi(first), is_wifi(second)) {
        _ if are_long && outdoes(second, first) => Some(false),
        (_, is_second) if are_long && outdoes(first, second) && (turns(first) || !(is_usual && is_second)) => {
            Some(true)
        }
        _ if is_usual && turns(second) && second.smoothness.turn.abs() > 5.0 * first.smoothness.turn.abs() => {
            Some(false)
        }
        // Round numbers of snapshots are as common as those of subcarriers, and a flat channel has only a few of these.
        (true, false) if is_usual && (first.size.is_power_of_two() || second.size <= FEW_ANTENNAS) => Some(false),
        (one, other) if one != other => Some(one),
        _ if is_usual => Some(false),
        _ if first.size.min(second.size) == 1 => Some(second.size == 1),
        _ if outdoes(first, second) || outdoes(second, first) => Some(outdoes(first, second)),
        _ => None,
    }
}
