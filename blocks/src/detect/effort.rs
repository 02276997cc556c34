//! What detection costs.

use std::ops::AddAssign;

/// The work that decoding took. A node is one level tried for one real unknown, or one point of a search tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Effort {
    /// Codewords decoded.
    pub codewords: u64,
    /// Codewords that needed no search of the whole codeword.
    pub fast: u64,
    /// Codewords whose search ran out of nodes. They hold the best answer found, which may not be the ML one.
    pub over_budget: u64,
    /// Nodes in all.
    pub nodes: u64,
    /// Nodes of the hardest codeword.
    pub worst_nodes: u64,
}

impl AddAssign for Effort {
    fn add_assign(&mut self, other: Self) {
        self.codewords += other.codewords;
        self.fast += other.fast;
        self.over_budget += other.over_budget;
        self.nodes += other.nodes;
        self.worst_nodes = self.worst_nodes.max(other.worst_nodes);
    }
}

impl Effort {
    /// Codewords that each took the fast path in `nodes` nodes.
    pub(super) fn uniform(codewords: usize, nodes: usize) -> Self {
        let (codewords, nodes) = (codewords as u64, nodes as u64);
        Self { codewords, fast: codewords, over_budget: 0, nodes: codewords * nodes, worst_nodes: nodes }
    }

    /// Takes this many `codewords` off the fast path, for a search of `nodes` each.
    #[inline(always)]
    pub(super) fn add_searches(&mut self, codewords: usize, nodes: usize, is_cut_short: bool) {
        let (codewords, nodes) = (codewords as u64, nodes as u64);
        self.fast -= codewords;
        self.over_budget += codewords * u64::from(is_cut_short);
        (self.nodes, self.worst_nodes) = (self.nodes + codewords * nodes, self.worst_nodes.max(nodes));
    }

    /// With a `later` pass over the same codewords.
    pub(crate) fn then(self, later: Self) -> Self {
        let (nodes, worst_nodes) = (self.nodes + later.nodes, self.worst_nodes + later.worst_nodes);
        Self {
            fast: self.fast.min(later.fast),
            over_budget: self.over_budget.max(later.over_budget),
            nodes,
            worst_nodes,
            ..later
        }
    }
}
