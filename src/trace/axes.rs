//! Which of an array's axes is which.

use num_complex::Complex64;

use super::array::Array;
use crate::Result;
use crate::error::refuse;
use crate::text::choose;

pub const NAMES: [&str; 4] = ["snapshots", "subcarriers", "rx", "tx"];
/// An axis this short is taken for antennas.
const MOST_ANTENNAS: usize = 8;
/// The subcarriers that Wi-Fi cards report.
const WIFI_COUNTS: &[usize] =
    &[30, 48, 52, 53, 56, 57, 64, 108, 114, 117, 128, 234, 242, 245, 256, 484, 512, 996, 1024, 1992, 2048];

/// The array's axis for each of [`NAMES`]: as the user has `written` them, or else as they look. The array gets four.
pub fn order(array: &mut Array, written: Option<&str>) -> Result<[usize; 4]> {
    let is_one_snapshot = array.shape.len() == 3
        && array.shape.iter().filter(|size| (2..=MOST_ANTENNAS).contains(*size)).count() == 2
        && array.shape.iter().any(|size| WIFI_COUNTS.contains(size));
    if is_one_snapshot && written.is_none() {
        array.shape.insert(0, 1);
    }
    let Ok(shape) = <[usize; 4]>::try_from(&array.shape[..]) else {
        refuse!("its shape is {:?}, but must be [snapshots, subcarriers, rx, tx]", array.shape);
    };
    if let Some(text) = written {
        return parse(text);
    }
    let is_short = |axis: usize| (2..=MOST_ANTENNAS).contains(&shape[axis]);
    let pairs =
        [(2, 3), (0, 1), (1, 2), (0, 3), (0, 2), (1, 3)].into_iter().filter(|&(a, b)| is_short(a) && is_short(b));
    let (rx, tx) = match pairs.min_by_key(|&(a, b)| shape[a] * shape[b]) {
        Some(pair) if shape[2].max(shape[3]) > MOST_ANTENNAS => pair,
        _ => (2, 3),
    };
    let others: Vec<usize> = (0..4).filter(|axis| ![rx, tx].contains(axis)).collect();
    let (first, second) = (others[0], others[1]);
    let is_wifi = |axis: usize| WIFI_COUNTS.contains(&shape[axis]);
    let is_usual = (rx, tx) == (2, 3);
    let is_first_frequency = match (is_wifi(first), is_wifi(second)) {
        // Round numbers of snapshots are as common as those of subcarriers, and a flat channel has only a few of these.
        (true, false) if is_usual && (shape[0].is_power_of_two() || shape[1] <= MOST_ANTENNAS) => false,
        (one, other) if one != other => one,
        _ if shape[first].min(shape[second]) == 1 => !is_usual && shape[second] == 1,
        _ => match (smoothness(array, first), smoothness(array, second)) {
            (one, other) if one > 2.0 * other && one > 0.5 && !is_usual => true,
            (one, other) if other > 2.0 * one && other > 0.5 || is_usual => false,
            _ => {
                let mut names = NAMES;
                [first, second, rx, tx].into_iter().zip(NAMES).for_each(|(axis, name)| names[axis] = name);
                refuse!(
                    "its shape is {shape:?}, and it does not show which axis is the subcarriers: name the axes with \
                     channel.trace_axes or --trace-axes, as in {}",
                    names.join(",")
                )
            }
        },
    };
    Ok(if is_first_frequency { [second, first, rx, tx] } else { [first, second, rx, tx] })
}

fn parse(text: &str) -> Result<[usize; 4]> {
    let names = text.trim_matches(['[', ']']).split(',').map(|name| choose("axis", name, &NAMES));
    let written = names.collect::<Result<Vec<usize>>>()?;
    let places: Vec<usize> = (0..4).filter_map(|name| written.iter().position(|&axis| axis == name)).collect();
    match places.try_into() {
        Ok(order) if written.len() == 4 => Ok(order),
        _ => refuse!("the axes {text:?} must name each of {} once", NAMES.join(", ")),
    }
}

/// How alike the neighbours along an axis are, from 0 to 1.
fn smoothness(array: &Array, axis: usize) -> f64 {
    let (stride, values) = (array.strides()[axis], &array.values);
    let (mut product, mut power) = (Complex64::ZERO, f64::MIN_POSITIVE);
    for index in (0..values.len()).filter(|index| index / stride % array.shape[axis] > 0) {
        let (a, b) = (values[index], values[index - stride]);
        if a.is_finite() && b.is_finite() {
            (product, power) = (product + a * b.conj(), power + a.norm() * b.norm());
        }
    }
    product.norm() / power
}
