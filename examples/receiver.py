"""A receiver for Golden Coded Multiple Beamforming in plain NumPy, written from docs/air-interface.md alone.

gcmb run record --frames 50 --set recorder.path=air
python3 examples/receiver.py air.sigmf-meta

It takes two streams on any array, and also one beam and Alamouti's code. It counts the test pattern's bit errors, and
says which frames it skipped and why. It takes the channel to stand still within a frame, and the radios to be free of
DC and IQ imbalance. The functions come in the order of the signal, and `receive` at the end joins them.
"""

import base64
import json
import math
import struct
import sys
import zlib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

try:
    import numpy as np
    from numpy import ndarray as Array
except ImportError as error:
    print(f"{error}: pip install numpy", file=sys.stderr)
    sys.exit(2)

ALL_ONES = 2**64 - 1
SAMPLE_TYPES = {"cf32_le": "<f4", "ci16_le": "<i2", "ci8": "i1"}
ANGLE_BITS = [(9, 7), (7, 5), (6, 4), (4, 2), (23, 23)]
KEPT_BITS = {1: "11", 2: "1110", 3: "111001", 4: "1110011001"}  # of each period, at the rates 1/2 to 5/6
GENERATORS = np.array([[1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]])  # the taps on u[n] to u[n - 6]
THETA = (1 + np.array([[1], [-1]]) * math.sqrt(5)) / 2
GOLDEN = (1 + 1j - 1j * THETA) * THETA ** np.arange(2) / math.sqrt(5)
PHASES = GOLDEN[:, 0] / abs(GOLDEN[:, 0])
ROTATION = (GOLDEN / PHASES[:, None]).real  # G = D·U with U real: this is what lets real and imaginary parts split
GCMB, GC, ONE_BEAM, ALAMOUTI = 0, 2, 7, 8  # as the header numbers them
COUNTS = [str(count) for count in range(1, 7)]
TOLERATED_LEAK = 0.2  # of the noise's power


class BadInput(Exception):
    """The recording cannot be decoded at all."""


class Skip(Exception):
    """One frame cannot be decoded."""


def mix(a: int, b: int) -> int:
    def scramble(z: int) -> int:
        z &= ALL_ONES
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & ALL_ONES
        z = (z ^ z >> 27) * 0x94D049BB133111EB & ALL_ONES
        return z ^ z >> 31

    return scramble(scramble(a + 0x9E3779B97F4A7C15) + b)


def prbs(seed: int, count: int) -> Array:
    bits = np.zeros(count + 31, np.uint8)
    bits[:31] = [(mix(seed, 31) | 1) >> n & 1 for n in range(31)]
    for n in range(31, count, 28):  # 28 bits at a time depend only on earlier ones
        bits[n : n + 28] = bits[n - 31 : n - 3] ^ bits[n - 28 : n]
    return bits[:count]


def bits_of(data: bytes) -> Array:
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")


def bytes_of(bits: Array) -> bytes:
    return np.packbits(bits, bitorder="little").tobytes()


class Ofdm:
    """What both ends agree on before the first frame."""

    def __init__(self, size: int, prefix: int, tx: int = 2) -> None:
        self.tx, self.sounding_symbols = tx, 2 if tx == 2 else 2 * tx
        self.size, self.prefix, self.symbol, self.preamble = size, prefix, size + prefix, 2 * (size + prefix)
        used = np.setdiff1d(np.arange(-26 * size // 64, 26 * size // 64 + 1), 0)
        self.pilots = used[(abs(used) - 1) % 13 == 6]
        self.carriers = np.setdiff1d(used, self.pilots)
        self.header_symbols = 4 if size == 64 else 2
        m = np.arange(self.sounding_symbols)
        quarters = np.array([[mix(int(symbol), c) % 4 for symbol in m] for c in range(len(self.carriers))])
        by_antenna = np.exp(2j * np.pi * np.outer(np.arange(tx), m) / tx) * math.sqrt(2 / tx)
        self.sounding = 1j ** quarters[:, None, :] * by_antenna  # [carrier, antenna, symbol]


class Recording:
    def __init__(self, path: Path) -> None:
        try:
            meta = json.loads(path.read_bytes())
            about, settings = meta["global"], meta["global"]["gcmb:settings"]
            tx, rx = (settings.get(f"link.{side}_antennas", settings["link.antennas"]) for side in ("tx", "rx"))
            for name, value, known in [
                ("gcmb:format_version", about["gcmb:format_version"], [1]),
                ("core:datatype", about["core:datatype"], list(SAMPLE_TYPES)),
                ("link.antennas", settings["link.antennas"], ["1", "2"]),
                ("link.tx_antennas", tx, COUNTS),
                ("link.rx_antennas", rx, COUNTS),
                ("link.layout", settings["link.layout"], ["spatial"]),
                ("core:num_channels", str(about.get("core:num_channels", 1)), [rx]),
                ("link.scheme", settings["link.scheme"], ["gcmb", "gc", "one-beam", "alamouti"]),
                ("link.fec", settings["link.fec"], ["none", "1/2", "2/3", "3/4", "5/6"]),
                ("link.fft_size", settings["link.fft_size"], [str(64 << n) for n in range(5)]),
            ]:
                if value not in known:
                    raise BadInput(f"{name} is {value!r}, and this receiver takes only {', '.join(map(str, known))}")
            size, prefix = int(settings["link.fft_size"]), int(settings["link.cyclic_prefix"])
            if not 4 <= prefix <= size // 2:
                raise BadInput(f"link.cyclic_prefix is {prefix}, not from 4 to half of link.fft_size")
            stored = base64.b64decode(about.get("gcmb:reports", ""), validate=True)
            if "gcmb:reports_file" in about:
                stored = path.with_name(about["gcmb:reports_file"]).read_bytes()
            least = max((note["core:sample_start"] + 1 for note in meta.get("annotations", [])), default=1)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise BadInput(f"not the SigMF metadata of a gcmb recording ({type(error).__name__}: {error})") from None
        self.ofdm, self.rx, self.reports = Ofdm(size, prefix, int(tx)), int(rx), index_reports(stored)
        data, part = path.with_suffix(".sigmf-data"), np.dtype(SAMPLE_TYPES[about["core:datatype"]])
        self.length, rest = divmod(data.stat().st_size, 2 * self.rx * part.itemsize)
        if rest or self.length < least:
            raise BadInput(f"{data.name} is truncated after {self.length} samples")
        self.parts = np.memmap(data, part, "r", shape=(self.length, 2 * self.rx))

    def read(self, start: int, count: int, offset: float = 0) -> Array:
        """[sample, antenna], without a carrier offset in radians a sample. There is silence beyond the ends."""
        parts, held = np.zeros((count, 2 * self.rx)), self.parts[max(start, 0) : max(start + count, 0)]
        parts[max(-start, 0) :][: len(held)] = np.nan_to_num(held, posinf=0, neginf=0)
        return parts.view(complex) * np.exp(-1j * offset * np.arange(count))[:, None]


def index_reports(stored: bytes) -> dict[tuple[int, int], bytes]:
    """The CSI reports, by the run id and the sequence number of the frame that they measured."""
    reports, at = {}, 0
    while at < len(stored):
        end = at + 4 + int.from_bytes(stored[at : at + 4], "little")
        if not at + 4 + 14 <= end <= len(stored):
            raise BadInput(f"the CSI reports are truncated or damaged at byte {at}")
        reports[struct.unpack_from("<HI", stored, at + 4 + 7)] = stored[at + 4 : end]
        at = end
    return reports


def find_preamble(recording: Recording, position: int) -> tuple[int, float] | None:
    """The rough start of the next run of samples that repeat every 16, and the carrier offset that turns them."""
    length = recording.ofdm.preamble

    def moving_sum(values: Array) -> Array:
        total = np.cumsum(values.sum(axis=1))
        return total[length - 16 :] - total[: 16 - length]

    for block in range(position, recording.length, 4 * length):
        samples = recording.read(block, 7 * length)
        early, late = samples[:-16], samples[16:]
        repetition = moving_sum(late * early.conj())
        score = abs(repetition) - 0.35 * moving_sum(abs(early) ** 2 + abs(late) ** 2) / 2
        if len(rising := np.flatnonzero(score[: 4 * length] > 0)):
            peak = rising[0] + np.argmax(score[rising[0] :][: length + 16])
            # In the last few samples, noise alone may seem to repeat.
            is_whole = block + peak + length <= recording.length
            return (block + int(peak), np.angle(repetition[peak]) / 16) if is_whole else None
    return None


def find_first_symbol(recording: Recording, preamble: int, offset: float) -> int:
    """Correlates with the sounding to see the paths, and times the FFT so that they fall within the cyclic prefix."""
    ofdm = recording.ofdm
    spectrum = np.zeros((ofdm.size, ofdm.tx, 2), complex)
    spectrum[ofdm.carriers] = ofdm.sounding[..., :2]
    waves = np.fft.ifft(spectrum, axis=0)[np.arange(-ofdm.prefix, ofdm.size)].transpose(1, 2, 0).reshape(ofdm.tx, -1)
    earliest = preamble + ofdm.preamble - ofdm.size // 2
    samples = recording.read(earliest, ofdm.size + 2 * ofdm.symbol, offset)
    power = sum(abs(np.correlate(heard, sent)) ** 2 for heard in samples.T for sent in waves)
    centre = np.argmax(np.convolve(power, np.hanning(ofdm.prefix // 2 * 2 + 3), "same"))
    return earliest + int(centre) - ofdm.prefix // 3  # echoes trail, so they get the larger share


def demodulate(recording: Recording, start: int, offset: float, symbols: int) -> Array:
    """[carrier, antenna, symbol], with the phase held still."""
    ofdm = recording.ofdm
    if start + symbols * ofdm.symbol > recording.length + ofdm.prefix:
        raise Skip("the recording ends within the frame")
    samples = recording.read(start, symbols * ofdm.symbol, offset).reshape(symbols, ofdm.symbol, -1)
    spectrum = np.fft.fft(samples[:, ofdm.prefix :], axis=1).transpose(1, 2, 0)
    common, slope = track_phase(ofdm, spectrum[ofdm.pilots])
    return spectrum[ofdm.carriers] * np.exp(-1j * (common + ofdm.carriers[:, None, None] * slope))


def track_phase(ofdm: Ofdm, pilots: Array) -> tuple[Array, Array]:
    """Each symbol's phase: the carrier offset turns all subcarriers alike, and the clock's drift each by its number."""
    m, k = np.arange(pilots.shape[2]), ofdm.pilots[:, None, None]
    signs = 1.0 - 2 * bits_of((0xB5C0FBCFEC4D3B2F).to_bytes(8, "little"))
    pilots = pilots * signs[(m + 11 * np.arange(len(k))[:, None, None]) % 64]
    time, drift, weight = m - m.mean(), 0.0, np.mean(abs(pilots) ** 2, axis=2, keepdims=True) + 1e-30
    lever = k - np.sum(weight * k) / weight.sum()
    for lag in (len(m) // 16, len(m) // 2) if len(m) >= 16 else ():  # a short lag cannot wrap, and a long one is exact
        turns = np.sum(pilots[..., lag:] * pilots[..., :-lag].conj(), axis=2, keepdims=True)
        turns *= np.exp(-1j * drift * lag * k)
        drift += np.sum(weight * lever * np.angle(turns * turns.sum().conj())) / np.sum(weight * lever**2) / lag
    pilots *= np.exp(-1j * drift * k * time)
    common = np.angle(np.sum(pilots * pilots[..., :1].conj(), axis=(0, 1)))
    reference = np.mean(pilots * np.exp(-1j * common), axis=2, keepdims=True)  # less noisy than the first symbol
    common = np.unwrap(np.angle(np.sum(pilots * reference.conj(), axis=(0, 1))))
    line = np.polyval(np.polyfit(time, common, 1), time)
    wander = np.convolve(np.pad(common - line, 2, "reflect"), np.array([1, 2, 3, 2, 1]) / 9, "valid")
    noise = np.var(common - line - wander) / 2  # about what the smoothing lets through
    return line + wander * max(0, 1 - noise / (np.var(wander) + 1e-30)), drift * time  # follow only real phase noise


def least_squares(heard: Array, sent: Array) -> Array:
    """H as [carrier, rx, tx]. The antennas are orthogonal over the symbols, so correlating is enough."""
    return heard @ sent.conj().transpose(0, 2, 1) / np.sum(abs(sent[0, 0]) ** 2)


def header_places(ofdm: Ofdm) -> tuple[Array, Array]:
    """For each place of the robust code, the coded bit that it holds and the bit that is added to it."""
    count = 2 * len(ofdm.carriers) * ofdm.header_symbols
    k, source = np.arange(count), np.zeros(count, int)
    source[151 * k % count] = k * 288 // count
    return source, prbs(0, count)


def in_frame_order(values: Array) -> Array:
    """From [carrier, column, row, label bit] to the order in which bits were mapped."""
    return values.reshape(-1, 16, values[0].size).transpose(0, 2, 1).ravel()


class Header(NamedTuple):
    scheme: int
    constellation: int
    code: int
    user_data: bool
    run: int
    sequence: int
    age: int
    feedback_symbols: int
    data_symbols: int
    spreads_one_beam: bool


def combine_alamouti(h0: Array, h1: Array, heard: Array) -> tuple[Array, Array]:
    """The two points of each pair of symbols, times the power of the paths. All are [carrier, antenna, symbol]."""
    first, second = heard[..., ::2], heard[..., 1::2].conj()
    return np.sum(h0.conj() * first + h1 * second, axis=1), np.sum(h1.conj() * first - h0 * second, axis=1)


def decode_header(ofdm: Ofdm, heard: Array) -> bytes:
    channel = least_squares(heard[..., : ofdm.sounding_symbols], ofdm.sounding)
    group, pair = np.arange(len(channel))[:, None, None] // 16, np.arange(ofdm.header_symbols // 2)
    antenna = 2 * (group + pair * (len(channel) // 16 + 1))
    h0, h1 = (np.take_along_axis(channel, (antenna + step) % ofdm.tx, axis=2) for step in (0, 1))
    a, b = combine_alamouti(h0, h1 * (ofdm.tx > 1), heard[..., ofdm.sounding_symbols :])
    soft = in_frame_order(np.stack([a.real, a.imag, b.real, b.imag], axis=2))
    source, added = header_places(ofdm)
    header = bytes_of(viterbi(np.bincount(source, np.where(added, -soft, soft))))[:17]
    if zlib.crc32(header[:13]).to_bytes(4, "little") != header[13:]:
        raise Skip("no valid header follows what looked like a preamble")
    return header


def parse_header(header: bytes) -> Header:
    kind, mode, flags, run, sequence, age, symbols = struct.unpack_from("<BBBHIHH", header)
    kind, spreads, feedback = kind & ~8, bool(kind & 8), 0
    if kind == 0x22:
        feedback, symbols = 2 * (flags >> 1 & 7 | symbols >> 13 << 3), symbols & 0x1FFF
    if kind not in (0x12, 0x22) or symbols == 0 or symbols % 2:
        raise Skip("the header has an unknown version or shape")
    return Header(mode >> 4, mode & 15, flags >> 4, bool(flags & 1), run, sequence, age, feedback, symbols, spreads)


def header_as_sent(ofdm: Ofdm, header: bytes) -> Array:
    """[carrier, antenna, symbol]: from two antennas, a header that is known is as good as sounding."""
    source, added = header_places(ofdm)
    signs = 2.0 * (convolve(bits_of(header + b"\0"))[source] ^ added) - 1
    signs = signs.reshape(-1, ofdm.header_symbols // 2, 2, 2, 16).transpose(2, 0, 4, 1, 3)
    a, b = (signs @ [1, 1j]).reshape(2, len(ofdm.carriers), -1) / math.sqrt(2)
    return np.array([[a, -b.conj()], [b, a.conj()]]).transpose(2, 0, 3, 1).reshape(len(a), 2, -1)


def estimate_channel(ofdm: Ofdm, heard: Array, sent: Array) -> tuple[Array, float]:
    """H and the noise's power. A few paths explain all carriers, so a Wiener fit of their gains removes most noise."""
    rough, symbols = least_squares(heard, sent), sent.shape[2]
    noise = np.mean(abs(heard - rough @ sent) ** 2) * symbols / (symbols - ofdm.tx) + 1e-7 * np.mean(abs(rough) ** 2)
    delays = np.arange(-2, ofdm.prefix + 2, 0.5)  # paths also fall between samples
    paths = np.exp(-2j * np.pi * np.outer(ofdm.carriers, delays) / ofdm.size)
    gram, matched = paths.conj().T @ paths, paths.conj().T @ rough.reshape(len(rough), -1)
    power = np.full(len(delays), np.mean(abs(rough) ** 2) / len(delays))
    for _ in range(4):  # each fit shows better at which delays the power lies
        gains = np.linalg.solve(gram + np.diag(noise / np.sum(abs(sent[0, 0]) ** 2) / power), matched)
        power = np.mean(abs(gains) ** 2, axis=1) + 1e-6 * noise
    return (paths @ gains).reshape(rough.shape), noise


def precoder(report: bytes, carriers: int) -> Array:
    """V̂ as [carrier, antenna, stream]."""
    version, tx, resolution, grouping, flags, count = struct.unpack_from("<5BH", report)
    beams = flags >> 4 or tx
    is_known = (version, count, beams) == (1, carriers, min(tx, 2)) and resolution < len(ANGLE_BITS)
    if not is_known or grouping not in (1, 2, 4):
        raise Skip("its CSI report is malformed")
    (phi_bits, psi_bits), matrices, bits = ANGLE_BITS[resolution], carriers // grouping, bits_of(report[13 + beams :])
    width = sum(tx - 1 - j for j in range(beams)) * (phi_bits + psi_bits) + 7 * (flags & 1)
    if len(bits) < matrices * width:
        raise Skip("its CSI report is malformed")
    columns = iter(bits[: matrices * width].reshape(matrices, width).repeat(grouping, axis=0).T)

    def angle(count: int, whole: float) -> Array:
        return (sum(next(columns) * 2.0**bit for bit in range(count))[:, None] + 0.5) * whole / 2**count

    v = np.tile(np.eye(tx, dtype=complex), (carriers, 1, 1))
    for j in range(beams):
        for k in range(j, tx - 1):
            v[..., k] *= np.exp(1j * angle(phi_bits, 2 * np.pi))
        for k in range(j + 1, tx):
            cos, sin = np.cos(psi := angle(psi_bits, np.pi / 2)), np.sin(psi)
            v[..., j], v[..., k] = cos * v[..., j] + sin * v[..., k], cos * v[..., k] - sin * v[..., j]
    return v[..., :beams]


def spreading(tx: int, carriers: int) -> Array:
    """The V̂ of an open loop that uses all antennas."""
    carrier, antenna, stream = np.ogrid[:carriers, :tx, : min(tx, 2)]
    return np.exp(2j * np.pi * antenna * (carrier + stream) / tx) / math.sqrt(tx)


def detect_one_stream(scheme: int, beams: Array, heard: Array, levels: Array) -> Array:
    """Soft bits as [carrier, symbol, label bit]. Combining the antennas leaves each point by itself."""
    if scheme == ALAMOUTI:
        points = np.stack(combine_alamouti(beams[..., :1], beams[..., 1:], heard), axis=2).reshape(len(beams), -1)
    else:
        beams = beams[..., :1] * math.sqrt(2)
        points = np.sum(beams.conj() * heard, axis=1)
    power, parts = np.sum(abs(beams) ** 2, axis=(1, 2)), np.stack([points.real, points.imag], axis=2)
    return soft_bits(power[:, None, None, None] * levels**2 - 2 * parts[..., None] * levels)


def detect(beams: Array, heard: Array, levels: Array) -> tuple[Array, bool]:
    """A carrier's soft bits as [layer, row, label bit], and whether it split. H·V̂ and Y are in units of the noise."""
    q, r = np.linalg.qr(beams)
    streams = (q.conj().T @ heard).reshape(2, -1, 2).transpose(1, 0, 2)  # [codeword, stream, symbol] = R·X + noise
    splits = abs(r[0, 1]) ** 2 < TOLERATED_LEAK  # with a fresh V̂ the columns are orthogonal, and R is Λ
    soft = split_search(r.diagonal().real, streams, levels) if splits else tree_search(r, streams, levels)
    return soft.reshape(heard.shape[1], 2, -1), splits


def split_search(gains: Array, streams: Array, levels: Array) -> Array:
    """The paper's decoder: maximum likelihood among M⁴ codewords by searches over √M levels."""
    # Λ is diagonal, so each entry of the codeword arrives alone, and the layers part: each is Λ·D·U·x + noise.
    layers = np.stack([streams[:, [0, 1], [0, 1]], streams[:, [0, 1], [1, 0]] / [1, 1j]], axis=1) / PHASES
    # Without D, what is left is real. So real and imaginary parts are separate problems, of two levels each.
    parts, lattice = np.stack([layers.real, layers.imag], axis=2).reshape(-1, 1, 2), gains[:, None] * ROTATION
    soft = []
    for tried, other in (lattice.T, lattice.T[::-1]):  # either pass finds the ML pair; each weighs the bits of one
        rest = parts - levels[:, None] * tried
        # Given one level, the best other one needs no search: project, and round.
        steps = (rest @ other / (other @ other + 1e-30) - levels[0]) / (levels[1] - levels[0])
        rounded = levels[np.clip(np.rint(steps), 0, len(levels) - 1).astype(int)]
        soft.append(soft_bits(np.sum((rest - rounded[..., None] * other) ** 2, axis=2)))
    return np.stack([row.reshape(2 * len(streams), -1) for row in soft], axis=1)


def tree_search(r: Array, streams: Array, levels: Array) -> Array:
    """Where the beams leak, all eight levels of a codeword interact. A K-best search fixes one after another."""
    x0, x1 = (np.eye(8).view(complex).reshape(8, 2, 2) @ GOLDEN.T).transpose(1, 2, 0)
    codewords = np.array([[x0[0], x1[0]], [1j * x1[1], x0[1]]]).transpose(2, 0, 1)  # of each level alone
    lattice = np.ascontiguousarray(r @ codewords).reshape(8, 4).view(float).T
    # The identity below it (MMSE) keeps a weak beam from misleading the first steps. Its bias is taken out at the end.
    q, triangle = np.linalg.qr(np.vstack([lattice, np.eye(8)]))
    targets = np.ascontiguousarray(streams).reshape(-1, 4).view(float) @ q[:8]
    each, survivors = np.arange(len(streams))[:, None], 10 * len(levels)
    paths, distance = np.zeros((len(streams), 1, 8)), np.zeros((len(streams), 1))
    for n in reversed(range(8)):
        miss = (targets[:, n, None] - paths @ triangle[n])[..., None] - triangle[n, n] * levels
        distance = (distance[..., None] + miss**2).reshape(len(streams), -1)
        best = np.argpartition(distance, min(survivors, distance.shape[1] - 1))[:, :survivors]
        paths, distance = paths[each, best // len(levels)], distance[each, best]
        paths[..., n] = levels[best % len(levels)]
    distance -= np.sum(paths**2, axis=2)
    # A level that no survivor has is taken to be somewhat less likely than the worst of them.
    by_level = np.tile(distance.max(axis=1)[:, None, None] + 3, (1, 8, len(levels)))
    np.minimum.at(by_level, (each[..., None], np.arange(8), np.searchsorted(levels, paths)), distance[..., None])
    return soft_bits(by_level)


def soft_bits(distance: Array) -> Array:
    """From the least distance with each level to each bit of its Gray label: the max-log ratio, positive for a 1."""
    j = np.arange(distance.shape[-1])
    ones = [(j ^ j >> 1) >> bit & 1 == 1 for bit in reversed(range(len(j).bit_length() - 1))]
    return np.stack([distance[..., ~one].min(axis=-1) - distance[..., one].min(axis=-1) for one in ones], axis=-1)


def convolve(message: Array) -> Array:
    return np.stack([np.convolve(message, taps)[: len(message)] % 2 for taps in GENERATORS], axis=1).ravel()


def viterbi(soft: Array) -> Array:
    """The likeliest message. Paths merge within `overlap` steps, so overlapping pieces are decoded side by side."""
    count = len(soft) // 2
    piece, overlap = (count, 6) if count < 512 else (512, 128)
    # The code starts and ends at zero, as if sure zeros went before and after it.
    padded = np.pad(
        soft.reshape(-1, 2), ((overlap, overlap + -count % piece), (0, 0)), constant_values=-abs(soft).sum()
    )
    pieces = padded[np.arange(piece + 2 * overlap)[:, None] + np.arange(0, count, piece)]
    # Bit d of a register is u[n - d]. It leads from the state of its high six bits to that of its low six.
    registers = np.arange(128)
    outputs = GENERATORS @ (registers >> np.arange(7)[:, None] & 1) % 2 * 1.0
    score, choices = np.zeros((pieces.shape[1], 64)), []
    for pair in pieces:
        branches = score.repeat(2, axis=1) + pair @ outputs
        choices.append(branches[:, 64:] > branches[:, :64])
        score = np.maximum(branches[:, 64:], branches[:, :64])
    state, each, message = score.argmax(axis=1), np.arange(len(score)), []
    for choice in reversed(choices):
        message.append(state & 1)
        state = state >> 1 | choice[each, state] * 32
    return np.array(message[::-1], np.uint8)[overlap:-overlap].T.ravel()[:count]


def decode_payload(soft: Array, code: int, seed: int) -> Array:
    """Undoes the interleaver, the puncturing, the code and the whitening. An uncoded test pattern has none of them."""
    if code == 0:
        return soft > 0
    period = np.array([mark == "1" for mark in KEPT_BITS[code]])
    message_bits = len(soft) // period.sum() * (len(period) // 2) // 8 * 8
    stride = 382 * len(soft) // 1000 & ~63 | 23
    while math.gcd(stride, len(soft)) > 1:
        stride += 64
    kept, coded = np.resize(period, 2 * message_bits), np.zeros(2 * message_bits)
    coded[kept] = soft[np.arange(kept.sum()) * stride % len(soft)]  # 0 says nothing of a bit that was not sent
    payload = viterbi(coded)[:-40]  # without the CRC and the zero byte
    return payload ^ prbs(seed ^ ALL_ONES, len(payload))


def count_frame(recording: Recording, header: Header, heard: Array, known: Array) -> dict[str, int]:
    if header.scheme not in (GCMB, GC, ONE_BEAM, ALAMOUTI) or header.constellation > 3 or header.code > 4:
        raise Skip("its scheme, constellation or code is not supported")
    if header.user_data:
        raise Skip("it holds a user's data, not the test pattern")
    beams, noise = estimate_channel(recording.ofdm, heard[..., : known.shape[2]], known)
    if header.age:
        report = recording.reports.get((header.run, (header.sequence - header.age) % 2**32))
        if report is None:
            raise Skip("the CSI report that it followed is not in the recording")
        if report[1] != recording.ofdm.tx:
            raise Skip("its CSI report is malformed")
        beams = beams @ precoder(report, len(beams))
    elif recording.ofdm.tx != 2 or (header.spreads_one_beam and header.scheme == ONE_BEAM):
        beams = beams @ spreading(recording.ofdm.tx, len(beams))
    if min(beams.shape[1:]) < 2 and header.scheme in (GCMB, GC):
        raise Skip("it has more streams than there are antennas")
    count = 2 << header.constellation
    levels = np.arange(1 - count, count, 2) * math.sqrt(1.5 / (count**2 - 1))
    beams, heard = beams / math.sqrt(noise), heard[..., -header.data_symbols :] / math.sqrt(noise)
    if header.scheme in (GCMB, GC):
        soft, splits = zip(*(detect(*carrier, levels) for carrier in zip(beams, heard, strict=True)), strict=True)
    else:
        soft, splits = detect_one_stream(header.scheme, beams, heard, levels), ()
    seed = header.run << 32 | header.sequence
    payload = decode_payload(in_frame_order(np.array(soft)), header.code, seed)
    errors = int(np.sum(payload != prbs(seed, len(payload))))
    counts = {"frames_received": 1, "frame_errors": int(errors > 0), "bits": len(payload), "bit_errors": errors}
    return counts | {"carriers_split": int(sum(splits)), "carriers_searched": len(splits) - int(sum(splits))}


def receive(recording: Recording) -> dict[str, object]:
    ofdm, position = recording.ofdm, -16
    totals, skipped = Counter(frames_received=0, frame_errors=0, bits=0, bit_errors=0), Counter()
    while found := find_preamble(recording, position):
        preamble, offset = found
        position = preamble + ofdm.preamble
        try:
            start = find_first_symbol(recording, preamble, offset)
            head = ofdm.sounding_symbols + ofdm.header_symbols
            header_bytes = decode_header(ofdm, demodulate(recording, start, offset, head))
            header = parse_header(header_bytes)
            known = np.dstack([ofdm.sounding, header_as_sent(ofdm, header_bytes)]) if ofdm.tx == 2 else ofdm.sounding
            symbols = head + header.feedback_symbols + header.data_symbols
            position = start + (symbols - 1) * ofdm.symbol
            totals.update(count_frame(recording, header, demodulate(recording, start, offset, symbols), known))
        except Skip as reason:
            skipped[str(reason)] += 1
    return {**totals, "skipped": skipped}


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        print("usage: python3 receiver.py RECORDING.sigmf-meta", file=sys.stderr)
        sys.exit(2)
    try:
        print(json.dumps(receive(Recording(Path(sys.argv[1])))))
    except (BadInput, OSError) as error:
        print(f"{sys.argv[1]}: {error}", file=sys.stderr)
        sys.exit(2)
