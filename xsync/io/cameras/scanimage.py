"""The channels, planes and times of ScanImage's pages, in versions 3 to 2023."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.io.cameras.tiff_pages import Page, Stack, images_of, places, tag_texts
from xsync.io.files import files_in
from xsync.model.errors import warn

_DESCRIPTION = 270
_SETTING = re.compile(r"^(?:state|SI|scanimage\.SI\d?)\.([\w.]+) *= *(.*)$", re.M)
_NUMBERS = (
    re.compile(r"frameNumberAcquisition *= *(\d+)"),
    re.compile(r"(?:frameNumbers|Frame Number) *= *(\d+)"),
)
_TIME = re.compile(r"(?:frameTimestamps_sec|Frame Timestamp\(s\)) *= *(-?\d+\.?\d*)")


@dataclass(frozen=True)
class _Settings:
    """A header's settings. Each is asked for by its names in several versions."""

    values: dict[str, str]

    def text(self, *names: str) -> str:
        return next((self.values[name].strip() for name in names if name in self.values), "")

    def on(self, *names: str) -> bool:
        return self.text(*names) in ("true", "1")

    def count(self, *names: str) -> int:
        """Return the first whole number above zero, and else zero, also for ``Inf``."""
        found = (self.text(name) for name in names)
        return next((int(text) for text in found if text.isdigit() and int(text)), 0)

    @property
    def channels(self) -> int:
        saved = self.text("hChannels.channelSave", "channelsSave")
        saving = sum(self.on(f"acq.savingChannel{i}") for i in range(1, 5))
        return (
            len(re.findall(r"\d+", saved)) or self.count("acq.numberOfChannelsSave") or saving or 1
        )

    @property
    def averaged(self) -> int:
        names = ("hScan2D.logAverageFactor", "acqNumAveragedFrames", "acq.numAvgFramesSave")
        return self.count(*names) or 1

    def volume(self) -> tuple[int, int, int]:
        """Return the planes, the frames at each, and the frames of a volume with its flyback."""
        slices = self.count(
            "hStackManager.actualNumSlices",
            "hStackManager.numSlices",
            "stackNumSlices",
            "acq.numberOfZSlices",
        )
        names = ("hStackManager.framesPerSlice", "acqNumFrames", "acq.numberOfFrames")
        each = max(1, self.count(*names) // self.averaged)
        each = 1 if self.on("acq.averaging") and self.averaged == 1 else each
        if self.text("hStackManager.enable"):
            if not self.on("hStackManager.enable"):
                return 1, 1, 1
            if "slow" not in self.text("hStackManager.stackMode"):
                kept = self.count("hStackManager.numFramesPerVolume") // self.averaged
                kept = kept or max(slices, 1) * each
                cycle = self.count("hStackManager.numFramesPerVolumeWithFlyback") // self.averaged
                return max(kept // each, 1), each, max(cycle, kept)
        elif self.on("hFastZ.enable", "fastZEnable"):
            flyback = self.count("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames")
            flyback *= self.on("hFastZ.discardFlybackFrames", "fastZDiscardFlybackFrames")
            # Before 2016 the slices include the flyback.
            cycle = self.count("hFastZ.numFramesPerVolume") or max(slices, 1)
            return max(cycle - flyback, 1), 1, cycle
        return (slices, each, slices * each) if slices > 1 else (1, 1, 1)


def scanimage_stack(tiff: Any, page: Page, pages: Array) -> Stack | None:
    """Return the images of a ScanImage file. Its channels alternate, and then its planes."""
    first = tiff.pages.first
    text = f"{first.software}\n{first.description}".replace("\r", "\n")
    if not (settings := _Settings(dict(_SETTING.findall(text)))).values:
        return None
    numbers, times = _stamps(tiff, pages)
    channels, order = settings.channels, np.arange(len(pages))
    frame, steps = order // channels, np.diff(numbers)
    counted = (steps >= 0).all() and (steps.any() or len(pages) <= channels) and numbers[0] > 0
    if counted and (held := int((numbers == numbers[0]).sum())) != channels:
        times[:] = np.nan
        warn(
            f"The header of {page.file} states {channels} channel(s), which are read, but its "
            f"frame numbers show {held}. If a channel was removed, save it without that header."
        )
    elif counted:
        step = math.gcd(*steps.astype(int).tolist()) or settings.averaged
        frame = (numbers.astype(int) - 1) // step
    planes, each, cycle = settings.volume()
    volume, within = np.divmod(frame, cycle)
    plane, repeat = np.divmod(within, each)
    channel = order - np.searchsorted(frame, frame)
    images = images_of(volume * each + repeat, plane, channel, *places(tiff, pages), times)
    shown = f"ScanImage's {channels} channel(s) and {planes} plane(s)"
    split = settings.count("hScan2D.logFramesPerFile", "loggingFramesPerFile")
    files = _parts(page.file) if split else []
    further = [file for file in files if file != page.file]
    kept = images[plane < planes] if (plane < planes).any() else images
    return Stack(page, kept, shown, files[0] if further else None, further)


def _stamps(tiff: Any, pages: Array) -> tuple[Array, Array]:
    """Return each page's frame number and time, or NaN."""
    numbers, times = np.full((2, len(pages)), np.nan)
    for i, text in enumerate(tag_texts(tiff, pages, _DESCRIPTION)):
        number, time = _NUMBERS[0].search(text) or _NUMBERS[1].search(text), _TIME.search(text)
        if number is None:
            break
        numbers[i], times[i] = int(number[1]), float(time[1]) if time else np.nan
    return numbers, times


def _parts(file: Path) -> list[Path]:
    """Return the files of a split acquisition, whose names end in its number and in theirs."""
    name = re.fullmatch(r"(.*_\d{5}_)\d{5}|(.*_\d{3}_)\d{3}", file.stem)
    if name is None:
        return []
    pattern = re.escape(name[1] or name[2]) + r"\d+"
    others = files_in(file.parent, (file.suffix.lower(),))
    return [other for other in others if re.fullmatch(pattern, other.stem)]
