"""The paper's sliding movie (section 2.4): the map of a short stretch, moving along the series."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

from mrad._base.atomic import atomic_write
from mrad._base.errors import MradError
from mrad.report import figure as still
from mrad.results.scale_map import ScaleMap

FORMATS = (".gif", ".mp4")
FRAMES, FRAMES_A_SECOND = 64, 6
# A frame shows this share of the series, or this many bins if that is more.
SHARE, LEAST_BINS = 1 / 16, 64
SIZE, DPI, COLUMNS = (9.6, 6), 100, 360


def write_movie(scores: ScaleMap, path: Path) -> None:
    ffmpeg = shutil.which("ffmpeg")
    if path.suffix.lower() == ".gif":
        pictures = (picture.quantize(dither=Image.Dither.NONE) for picture in _frames(scores))
        with atomic_write(path) as file:
            next(pictures).save(
                file,
                "GIF",
                save_all=True,
                append_images=pictures,
                duration=1000 // FRAMES_A_SECOND,
                loop=0,
            )
        return
    if not ffmpeg:
        raise MradError("an .mp4 needs the program ffmpeg; install it, or write a .gif")
    with tempfile.TemporaryDirectory() as folder, atomic_write(path) as file:
        size, draft = f"{round(SIZE[0] * DPI)}x{SIZE[1] * DPI}", Path(folder, "movie.mp4")
        source = [
            "-f",
            "rawvideo",
            "-pix_fmt",
            "rgb24",
            "-s",
            size,
            "-r",
            str(FRAMES_A_SECOND),
            "-i",
            "-",
        ]
        pixels = b"".join(picture.tobytes() for picture in _frames(scores))
        done = subprocess.run(
            [ffmpeg, "-v", "error", *source, "-pix_fmt", "yuv420p", draft],
            input=pixels,
            capture_output=True,
        )
        if done.returncode:
            raise MradError(f"ffmpeg failed: {done.stderr.decode(errors='replace').strip()[-200:]}")
        file.write(draft.read_bytes())


def _frames(scores: ScaleMap) -> Iterator[Image.Image]:
    """The whole series on top, with the stretch that the two panels below show."""
    series, bins = scores.series, len(scores.series)
    width = min(max(round(bins * SHARE), LEAST_BINS), bins)
    edges = still.column_edges(0, bins, COLUMNS * bins // width)
    figure = Figure(SIZE, DPI, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    whole, top, bottom = figure.subplots(3, height_ratios=(1, 2, 4))
    still.draw_series(whole, series, still.column_edges(0, bins), None)
    still.draw_series(top, series, edges, None)
    still.draw_map(bottom, scores, edges, scores.peaks(edges))
    still.label_time(bottom, series)
    top.sharex(bottom)
    top.tick_params(labelbottom=False)
    whole.set(xticks=[], yticks=[], ylabel="", xlim=still.positions(series, np.array([0, bins])))
    whole.set_title(scores.caption(), loc="left", fontsize=10)
    whole.legend([], frameon=False)
    mark = Rectangle(
        (0, 0), 0, 1, transform=whole.get_xaxis_transform(), color=still.EVENT, alpha=0.3
    )
    whole.add_patch(mark)
    for start in np.unique(np.linspace(0, bins - width, FRAMES).astype(int)):
        left, right = still.positions(series, np.array([start, start + width]))
        mark.set_bounds(left, 0, right - left, 1)
        bottom.set_xlim(left, right)
        canvas.draw()  # type: ignore[no-untyped-call]
        figure.set_layout_engine("none")  # The panels must not move between frames.
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]
