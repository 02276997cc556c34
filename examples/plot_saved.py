"""Plots what `gcmb run` saved: the channel's two singular values, the constellation, and each frame's errors.

gcmb run --seconds 0.2 --save-channel h.npy --save-symbols symbols.npy --save-frames frames.csv
python3 examples/plot_saved.py h.npy symbols.npy frames.csv saved.png
"""

import json
import sys
from pathlib import Path

try:
    import matplotlib.pyplot as plt
    import numpy as np
except ImportError as error:
    sys.exit(f"{error}: pip install numpy matplotlib")


def main(channel_path: str, symbols_path: str, frames_path: str, picture_path: str) -> None:
    figure, (beams, points, errors) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")

    channel = np.load(channel_path, mmap_mode="r")  # [frames, subcarriers, rx, tx]
    about = json.loads(Path(channel_path).read_bytes().splitlines()[-1])
    megahertz = np.array(about["subcarriers"]) * about["spacing_hz"] / 1e6
    singular_values = np.linalg.svd(channel[-1], compute_uv=False) / np.sqrt(np.mean(abs(channel[-1]) ** 2))
    beams.plot(megahertz, 20 * np.log10(singular_values))
    beams.set(title="The last frame's beams", xlabel="MHz from the carrier", ylabel="gain (dB)")

    symbols = np.load(symbols_path, mmap_mode="r")[-10_000:]
    points.plot(symbols.real, symbols.imag, ".", markersize=1)
    points.set(title="The last symbols", xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), aspect="equal")

    frames = np.genfromtxt(frames_path, delimiter=",", names=True, ndmin=1)
    lost = frames["lost"] == 1
    errors.plot(frames["time_s"][~lost], frames["bit_errors"][~lost], ".", markersize=2, label="received")
    errors.plot(frames["time_s"][lost], frames["bit_errors"][lost], "x", label="lost")
    errors.set(title="Each frame", xlabel="time (s)", ylabel="bit errors")
    errors.legend()
    figure.savefig(picture_path)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except OSError as error:
        sys.exit(str(error))
