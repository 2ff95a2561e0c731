"""A stack's pixels as they are analysed: what can be corrected is, and the rest is unknown.

An unknown pixel is filled from the planes beside it, so that nothing is traced in it. A stack
without any of these troubles is returned itself.
"""

from dataclasses import dataclass, field

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d

from algorithms.model.coverage import Artefact, Spoiled
from algorithms.preprocessing.line_motion import is_moving, measure_line_motion, undo_line_motion
from algorithms.preprocessing.pulse import measure_pulse
from algorithms.preprocessing.ripple import without_ripple
from algorithms.preprocessing.scanning import correct_channels
from algorithms.quality import lines
from algorithms.quality.borders import bars, blank_border, edge_values
from algorithms.quality.image import saturation_level
from algorithms.volume import Floats, Mask, Pixels, VoxelSize

SMALLEST_PX = 32
NOISY = 0.02  # of the pixels differ from the next, even where few photons are counted
UPSIDE_DOWN = 3.0  # its dark spots stand out so many times more than its bright ones
MOSTLY_NAN = 0.6  # then a program has taken the background away, and NaN means darkness
JOLT_UM = 0.7  # tissue that moves this far sideways has left its plane too
COARSEST_UM = 0.35  # of a pixel in which motion within a plane can be told
CELL_UM = 0.5
HEAD_DEPTH_UM = 1.0  # the standard deviation of a head's light in depth
MOST_UNKNOWN = 0.3  # of a head's light; with more, it cannot be judged
WORTH_SAYING = 0.05  # of a stack, in blank borders


@dataclass(eq=False)
class Cleaned:
    channels: Pixels  # (c, z, y, x)
    voxel: VoxelSize
    fill: int
    full_scales: list[float] = field(default_factory=list)  # the level at which each saturates
    inverted: bool = False
    notes: list[str] = field(default_factory=list)  # a sentence for each thing that was done
    spoiled: list[Spoiled] = field(default_factory=list)

    @property
    def planes(self) -> Pixels:
        return np.asarray(self.channels[self.fill])

    def mask(self, cause: Artefact, unknown: Mask, fill: bool = True) -> None:
        """`unknown` is (z, y, x), or (z, y, 1) for whole lines."""
        if fill:
            self.channels = np.stack([_filled(planes, unknown) for planes in self.channels])
        self.spoiled.append(_spoiled(cause, unknown, self.planes.shape, self.voxel))


def cleaned(channels: Pixels, voxel: VoxelSize, fill: int, correct_scan: bool = True) -> Cleaned:
    """Troubles are found in the cell fill, which is channel `fill`, and mended in every channel."""
    stack = Cleaned(channels, voxel, fill)
    _mask_missing(stack)
    contrast = 0.0
    if _shows_its_noise(stack.planes):
        if not stack.spoiled:
            _mask_borders(stack)
        contrast = _turn_upright(stack)
    stack.full_scales = [saturation_level(planes) for planes in stack.channels]
    if contrast > 0:
        _mask_lines(stack, contrast)
        _mask_bars(stack)
        if correct_scan:
            _remove_ripple(stack, contrast)
        _restore_planes(stack)
    if correct_scan:
        stack.channels, notes = correct_channels(stack.channels, fill)
        stack.notes += notes
        if contrast > 0 and max(voxel.y_um, voxel.x_um) <= COARSEST_UM:
            _steady_pulse(stack, contrast)
            _steady_lines(stack, contrast)
    return stack


def _shows_its_noise(planes: Pixels) -> bool:
    """Every trouble is judged against the noise, which a drawing or a tiny frame does not show."""
    some = planes[:, ::16]
    is_large = min(planes.shape[1:]) >= SMALLEST_PX
    return bool(is_large and (some[..., 1:] != some[..., :-1]).mean() > NOISY)


def _mask_missing(stack: Cleaned) -> None:
    if stack.channels.dtype.kind == "f" and not np.isfinite(stack.channels).all():
        missing = ~np.isfinite(stack.channels)
        least = [each[np.isfinite(each)].min(initial=np.inf) for each in stack.channels]
        least = np.nan_to_num(np.array(least), posinf=0)[:, None, None, None]
        stack.channels = np.where(missing, least, stack.channels)
        if 0 < missing[stack.fill].mean() < MOSTLY_NAN:
            _mask_border(stack, missing[stack.fill])


def _mask_borders(stack: Cleaned) -> None:
    values = [edge_values(plane) for plane in stack.planes]
    if not any(values):
        return
    # A border as dark as the background is not traced, so a coarse mask will do, and no filling.
    dark = float(np.median(stack.planes[:, ::16, ::16]))
    noise = np.sqrt(lines.noise_variances(stack.planes[None, len(values) // 2])[0])
    shows = any(abs(float(value) - dark) > 4 * noise for own in values for value in own)
    step = 1 if shows else max(min(stack.planes.shape[1:]) // 200, 1)
    coarse = np.ascontiguousarray(stack.planes[:, step // 2 :: step, step // 2 :: step])
    if (border := np.stack(list(map(blank_border, coarse, values)))).any():
        _mask_border(stack, border, fill=shows)


def _mask_border(stack: Cleaned, border: Mask, fill: bool = True) -> None:
    stack.mask("border", border, fill)
    if (share := np.count_nonzero(border) / border.size) > WORTH_SAYING:
        stack.notes.append(f"{share:.0%} of the stack is a blank border, which was left out.")


def _turn_upright(stack: Cleaned) -> float:
    """Returns the contrast of the brightest structure."""
    dark, bright = lines.plane_contrasts(stack.planes).max(axis=0).tolist()
    if dark <= bright or not _is_negative(stack.planes):
        return float(bright)
    stack.channels = np.stack([_inverted(p) if _is_negative(p) else p for p in stack.channels])
    stack.inverted = True
    stack.notes.append("The signal is negative: more light gives lower values. It was inverted.")
    return float(dark)


def _is_negative(planes: Pixels) -> bool:
    """Fluorescence is a few bright things on a dark ground, unless an amplifier inverts it."""
    low, middle, high = np.percentile(planes[:, ::3, ::3], [0.05, 50, 99.95], axis=(1, 2))
    return bool((middle - low).max() > UPSIDE_DOWN * (high - middle).max())


def _inverted(planes: Pixels) -> Pixels:
    return np.asarray(-planes if planes.dtype.kind == "f" else ~planes)


def _mask_bars(stack: Cleaned) -> None:
    planes = stack.planes
    dark = float(np.median(planes[:, ::16, ::16]))
    # A label is in every plane, and need not be as bright as the tissue.
    levels = {planes.max(), planes[[0, len(planes) // 2, -1]].min(axis=0).max()}
    drawn = None
    for level in levels:
        for z, plane in enumerate(planes):
            if (found := bars(plane, level, dark)) is not None:
                drawn = np.zeros(planes.shape, bool) if drawn is None else drawn
                drawn[z] |= found
    if drawn is None:
        return
    if drawn.all(axis=0).any():
        stack.mask("border", drawn)
        stack.full_scales = [saturation_level(planes) for planes in stack.channels]
        stack.notes.append("A scale bar or a label is burnt into the picture, and was left out.")
    else:
        _mask_flashes(stack, drawn)


def _mask_flashes(stack: Cleaned, flash: Mask) -> None:
    stack.mask("flash", flash)
    stack.notes.append(f"Flashes or stray light fill {_lines_of(flash)}, which were left out.")


def _remove_ripple(stack: Cleaned, contrast: float) -> None:
    planes, height = without_ripple(stack.planes, contrast)
    if height:
        each = [
            planes if at == stack.fill else without_ripple(own, contrast)[0]
            for at, own in enumerate(stack.channels)
        ]
        _correct(stack, np.stack(each))
        stack.notes.append(
            f"A ripple of {height:.0f} grey levels was taken out. It is electrical interference: "
            "check the detector's cables and their earth."
        )


def _correct(stack: Cleaned, channels: Floats) -> None:
    """A saturated pixel stays at its level, by which it is known, and no other passes that."""
    levels = np.array(stack.full_scales, np.float32)[:, None, None, None]
    stack.channels = np.where(stack.channels >= levels, levels, np.minimum(channels, levels))


def _mask_lines(stack: Cleaned, contrast: float) -> None:
    found = lines.spoiled_lines(stack.planes, contrast)
    if found.stray.any():
        corrected = stack.channels.astype(np.float32)
        corrected[stack.fill] -= found.stray[..., None]
        _correct(stack, corrected)
        stack.notes.append(f"Bands of stray light in {_lines_of(found.stray)} were subtracted.")
    if found.flash.any():
        _mask_flashes(stack, found.flash[..., None])
    if found.dark.any():
        stack.mask("dark", found.dark[..., None])
        stack.notes.append(f"The detector saw nothing in {_lines_of(found.dark)}, which are dark.")


def _restore_planes(stack: Cleaned) -> None:
    powers = lines.plane_powers(stack.planes)
    if (dim := (powers > 0) & (powers < 1)).any():
        corrected = stack.channels.astype(np.float32)
        for planes in corrected:
            levels, z = np.median(planes[:, ::4, ::4], axis=(1, 2)), np.arange(len(planes))
            usual = np.interp(z, z[powers == 1], levels[powers == 1])
            for at in z[dim]:
                planes[at] = (planes[at] - levels[at]) / powers[at] + usual[at]
        _correct(stack, corrected)
        stack.notes.append(
            f"{dim.sum()} of {len(dim)} planes were dark, with down to {powers[dim].min():.0%} of "
            "the light, and were brightened. Check that the laser is steady."
        )
    if (dark := powers == 0).any():
        stack.mask("dark", dark[:, None, None])
        stack.notes.append(f"{dark.sum()} of {len(dark)} planes are dark, and were left out.")


def _steady_pulse(stack: Cleaned, contrast: float) -> None:
    if (shifts := measure_pulse(stack.planes, stack.voxel, contrast)) is not None:
        stack.channels = np.stack([undo_line_motion(planes, shifts) for planes in stack.channels])
        um = np.linalg.norm(shifts * stack.voxel.zyx_um[1:], axis=2).max()
        stack.notes.append(
            f"There is a steady motion, as from the heartbeat. {um:.1f} um was undone."
        )


def _steady_lines(stack: Cleaned, contrast: float) -> None:
    if not is_moving(stack.planes, stack.voxel):
        return
    shifts = measure_line_motion(stack.planes, stack.voxel, contrast)
    stack.channels = np.stack([undo_line_motion(planes, shifts) for planes in stack.channels])
    moved_um = np.linalg.norm(shifts * stack.voxel.zyx_um[1:], axis=2, keepdims=True)
    text = "There is motion within the planes, as from breathing or the heartbeat."
    if is_moving(stack.planes, stack.voxel):
        stack.spoiled.append(Spoiled.everywhere("motion"))
        stack.notes.append(f"{text} It could not be undone, so no gain or loss is counted.")
        return
    if (jolted := moved_um > JOLT_UM).any():
        stack.mask("motion", jolted, fill=False)
    stack.notes.append(f"{text} Lines were moved back by up to {moved_um.max():.1f} um.")


def _lines_of(marked: Pixels) -> str:
    z, _ = np.nonzero(marked.reshape(*marked.shape[:2], -1).any(axis=2))
    count = len(set(z.tolist()))
    return f"{len(z)} lines of {count} plane{'s' * (count > 1)}"


def _filled(planes: Pixels, unknown: Mask) -> Pixels:
    """The mean of the planes above and below, in which what is unknown is background."""
    spoiled = np.flatnonzero(unknown.any(axis=(1, 2)))
    unknown = np.broadcast_to(unknown, planes.shape)
    known = planes[:, ::4, ::4][~unknown[:, ::4, ::4]]
    background = np.median(known[:: len(known) // 100_000 + 1]) if len(known) else 0
    filled, last = planes.copy(), len(planes) - 1
    for z in spoiled:
        filled[z][unknown[z]] = background
    level = {z: filled[z].copy() for z in spoiled}
    for z in spoiled if last else ():
        above, below = (level.get(at, planes[at]) for at in (abs(z - 1), last - abs(last - z - 1)))
        filled[z][unknown[z]] = above[unknown[z]] / 2 + below[unknown[z]] / 2
    return filled


def _spoiled(cause: Artefact, unknown: Mask, shape: tuple[int, ...], voxel: VoxelSize) -> Spoiled:
    size_um = voxel.zyx_um * shape
    cells = np.clip(np.rint(size_um[1:] / CELL_UM), 1, unknown.shape[1:]).astype(int)
    size = cells[::-1].tolist()
    shares = np.stack(
        [
            cv2.blur(
                cv2.resize(plane.astype(np.float32), size, interpolation=cv2.INTER_AREA), (3, 3)
            )
            for plane in unknown
        ]
    )
    shares = gaussian_filter1d(shares, HEAD_DEPTH_UM / voxel.z_um, axis=0, mode="nearest")
    cell_um = size_um / shares.shape
    return Spoiled.of(cause, shares > MOST_UNKNOWN, cell_um, (cell_um - voxel.zyx_um) / 2)
