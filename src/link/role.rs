//! What a block does in a link, for the parts of gcmb that must find it.

/// A block type's part in a link. The checks of a flowgraph, sweeps and the diagnosis go by this, and not by the type's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// Turns frames into samples. A link has at most one.
    Modulator,
    /// Finds frames in the samples. A link has at most one.
    Demodulator,
    /// Counts the errors. A link has at most one.
    ErrorCounter,
    /// Detects the codewords.
    Detector,
    /// Detects the codewords with whatever its setting `detector` names, which may differ from frame to frame.
    SwitchedDetector,
    /// Emulates the channel, with the settings of `channel_emulator`.
    Emulator,
    /// Plays a recording, with the settings of `player`.
    Player,
    /// Writes the samples to its `path`.
    Recorder,
    /// Sends the file at its `path`, and ends with it.
    FileSource,
    /// Writes the file that arrives to its `path`, and ends with it.
    FileSink,
    /// Sends datagrams or IP packets as they come.
    PacketSource,
    /// Saves a table or an array of what it watches.
    Saver,
    /// Carries reports to or from another process, between the addresses `bind` and `peer`.
    FeedbackPeer,
    /// Aligns the streams of several receiving boards, in front of the demodulator.
    Aligner,
    /// Delays the earlier ones of several transmitting boards, behind the modulator.
    Deskewer,
}
