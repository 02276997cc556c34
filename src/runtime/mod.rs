//! Blocks, the lock-free channels between them, and the threads that run them. Nothing here knows what they carry.
//!
//! A running link allocates nothing, which `tests/runtime.rs` checks; only a buffer that first meets a larger mode or another kind of
//! frame may still grow. No thread takes a lock for a frame, and clippy rejects every `Mutex` that does not state a reason. An error or
//! a panic ends the graph with the block's name, and a graph in which nothing moves for 3 s ends with the name of the stuck edge.

mod block;
mod cpu_shares;
mod node;
mod panel;
mod port;
mod scheduler;
mod signal;
mod tags;
mod watchdog;

pub use block::{Block, Hold, Pace, Progress, Stop};
pub use node::{Edges, Node};
pub use panel::{Counters, Knob, Measurement, Meter, Panel, Published};
pub use port::{Edge, Input, Message, Output, Port, Taken};
pub use scheduler::Scheduler;
pub use tags::{Tag, Tags};
pub use watchdog::Watchdog;

/// A thread for signal processing. In a user's debug build a SIMD kernel takes megabytes of stack, and what is never
/// touched costs no memory.
pub fn worker_thread() -> std::thread::Builder {
    std::thread::Builder::new().name("gcmb-worker".into()).stack_size(16 << 20)
}
