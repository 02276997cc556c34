//! The sources and sinks that carry a user's files, datagrams and IP packets.

mod delays;
pub mod file_sink;
pub mod file_source;
mod interface;
mod packet_sink;
mod packet_source;
pub mod tun;
pub mod udp;
