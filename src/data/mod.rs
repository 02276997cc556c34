//! The sources and sinks that carry a user's files and datagrams.

pub mod file_sink;
pub mod file_source;
pub mod udp_sink;
pub mod udp_source;
