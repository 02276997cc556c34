//! Exact ML and max-log LLRs for any code, by the independent groups that were found in its dispersion matrices.
//!
//! The search follows the code's [`Forest`](crate::code::Forest), on 16 subcarriers at once. Given the levels of a node and of
//! its ancestors, the subtrees below it are separate problems, whose metrics add up. A branch is followed while any lane needs it.

mod factors;
mod hard;
mod marginals;
mod search;

pub(super) use search::GroupSearch;
