//! Which gcmb this is.

/// The version number, and after a plus a checksum of the code. `build.rs` makes it.
pub const VERSION: &str = env!("GCMB_VERSION");
