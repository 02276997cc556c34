//! Which of a code's real unknowns meet in the ML metric, and the cheapest order in which to search them.
//!
//! Unknowns i and j meet through Re tr(Aiᴴ·HᴴH·Aj). With P = Ai·Ajᴴ + Aj·Aiᴴ, they are independent on every channel if P = 0,
//! which is the Hurwitz–Radon condition. Over exact beams HᴴH is diagonal, so there it is enough that P's diagonal is 0.
//!
//! Once some unknowns are fixed, the others may fall into groups that are independent of each other. An *elimination forest*
//! says how: an unknown meets only its ancestors and its descendants. A search tries the levels of each inner node and rounds
//! each leaf, so a forest of height h costs √M^(h − 1). The Golden code has height 2 over exact beams, and 6 on any channel.

use std::fmt;

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::threads::ROUNDING;

/// The lowest tree is sought over all subsets of a group, so a group of more unknowns is just laid out as a chain.
const MOST_ORDERED: usize = 16;

/// A set of unknowns, as a bit mask.
type Set = u128;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Node {
    /// 2k for the real part of symbol k, and 2k + 1 for its imaginary part.
    pub unknown: usize,
    /// The node's descendants follow it in the forest, up to this place.
    pub end: usize,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Forest {
    /// In preorder.
    pub nodes: Vec<Node>,
    /// The nodes on the longest path from a root to a leaf.
    pub height: usize,
}

impl Forest {
    /// The lowest forest for the dispersion `matrices`: on any channel, or only `over_exact_beams`.
    pub fn new(matrices: &[DMatrix<Complex64>], over_exact_beams: bool) -> Self {
        let meet = |a: &DMatrix<Complex64>, b: &DMatrix<Complex64>| {
            let product = a * b.adjoint();
            let sum = &product + product.adjoint();
            (if over_exact_beams { sum.diagonal().camax() } else { sum.camax() }) > ROUNDING * a.norm() * b.norm()
        };
        let neighbours = |a| (0..matrices.len()).map(|j| Set::from(meet(a, &matrices[j])) << j).sum();
        let (mut graph, mut forest) = (Graph::new(matrices.iter().map(neighbours).collect()), Self::default());
        graph.plant((1 << matrices.len()) - 1, 1, &mut forest);
        forest
    }

    /// The places of the trees whose nodes fill `first..end`: all roots, or the children of the node before `first`.
    #[inline(always)]
    pub fn trees(&self, first: usize, end: usize) -> impl Iterator<Item = usize> {
        let within = move |place: usize| (place < end).then_some(place);
        std::iter::successors(within(first), move |&root| within(self.nodes[root].end))
    }
}

/// As in "2 independent groups of 2 real unknowns, given the other 4".
impl fmt::Display for Forest {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let all = self.nodes.len();
        let Some(given) = (0..all).find(|&first| self.nodes[first].end < all) else {
            return write!(formatter, "one group of {all} real unknowns");
        };
        let sizes: Vec<usize> = self.trees(given, all).map(|root| self.nodes[root].end - root).collect();
        let (count, largest) = (sizes.len(), sizes.iter().copied().max().unwrap_or(0));
        match largest {
            1 => write!(formatter, "{count} real unknowns that are each alone")?,
            _ if count * largest == all - given => {
                write!(formatter, "{count} independent groups of {largest} real unknowns")?
            }
            _ => write!(formatter, "{count} independent groups of up to {largest} real unknowns")?,
        }
        if given > 0 { write!(formatter, ", given the other {given}") } else { Ok(()) }
    }
}

struct Graph {
    neighbours: Vec<Set>,
    /// For each connected set that has been met, the height and the root of its lowest tree.
    lowest: std::collections::HashMap<Set, (usize, usize)>,
}

impl Graph {
    fn new(neighbours: Vec<Set>) -> Self {
        Self { neighbours, lowest: Default::default() }
    }

    /// The connected parts of a `set`.
    fn groups(&self, mut set: Set) -> Vec<Set> {
        let mut groups = Vec::new();
        while set != 0 {
            let (mut group, mut added) = (0, set & set.wrapping_neg());
            while added != 0 {
                group |= added;
                added = members(added).fold(0, |reached, unknown| reached | self.neighbours[unknown]) & set & !group;
            }
            groups.push(group);
            set &= !group;
        }
        groups
    }

    /// The height and the root of the lowest tree for a connected `group`.
    fn lowest_tree(&mut self, group: Set) -> (usize, usize) {
        let (count, first) = (group.count_ones() as usize, group.trailing_zeros() as usize);
        // An unknown that meets all the others is on every path, so it may as well be the root.
        let hub = members(group).find(|&unknown| group & !self.neighbours[unknown] == 0);
        if count == 1 || (count > MOST_ORDERED && hub.is_none()) {
            return (count, first);
        }
        if let Some(&known) = self.lowest.get(&group) {
            return known;
        }
        let mut best = (count, first);
        for root in members(hub.map_or(group, |hub| 1 << hub)) {
            let below = self.groups(group & !(1 << root)).into_iter().map(|part| self.lowest_tree(part).0).max();
            best = best.min((1 + below.unwrap_or(0), root));
        }
        self.lowest.insert(group, best);
        best
    }

    /// Adds the trees of a `set` to the `forest`, with their roots at this `depth`.
    fn plant(&mut self, set: Set, depth: usize, forest: &mut Forest) {
        for group in self.groups(set) {
            let unknown = self.lowest_tree(group).1;
            forest.nodes.push(Node { unknown, end: forest.nodes.len() + group.count_ones() as usize });
            forest.height = forest.height.max(depth);
            self.plant(group & !(1 << unknown), depth + 1, forest);
        }
    }
}

fn members(set: Set) -> impl Iterator<Item = usize> {
    let rests = std::iter::successors(Some(set), |rest| Some(rest & rest.wrapping_sub(1)));
    rests.take_while(|&rest| rest != 0).map(|rest| rest.trailing_zeros() as usize)
}
