//! Link adaptation: choosing the scheme, the constellation and the code rate for the most expected goodput.
//!
//! Each code turns a channel into an *effective SNR*: that of the AWGN channel on which its bits would carry as much
//! information. The adapter compares the effective SNR that was predicted for each frame with the one that the frame met.
//! So it learns, for every code at once, how far a prediction can be believed. The frames' CRCs then tell what effective SNR
//! a mode really needs, and how often it fails even with that.

mod adapter;
mod effective_snr;
mod floors;
mod information;
mod regression;
mod requests;

pub use adapter::RateAdapter;

pub use crate::frame::Mcs;
#[allow(deprecated)]
pub use crate::released::Mode;
