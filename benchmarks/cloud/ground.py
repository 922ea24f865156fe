"""Made-up ground of many kinds, with every sort of real drop that must not be taken for cloud.

Each range is drawn wide, so that real cubes lie inside what the detector has seen.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import expit

from qmgp_cli.models.default.cloud.haze import fractal

YEAR = 365.25
COVERS = ("evergreen", "deciduous", "crop", "meadow", "bare", "water")
MIXES = ([1, 2, 0.2, 0.4, 0.1, 0.03], [0.2, 0.3, 2.5, 1, 0.3, 0.05], [0.2, 0.3, 0.3, 3, 0.1, 0.02], [0.4] * 5 + [0.1])
"""How common each cover is in a wooded, an arable, a grassland and a mixed scene."""
ENDS = (("append", -1), ("prepend", 0))
Rng = np.random.Generator
Pixels = tuple[int, int]


def log_uniform(low: float, high: float, rng: Rng) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def acquisition_days(count: int, summer_only: bool, rng: Rng) -> NDArray:
    """So many dates at a sensor's step, perhaps with many left out, with long breaks, or in summer only."""
    step = rng.choice([1, 2.5, 5, 8, 10, 16, 30], p=[0.03, 0.13, 0.3, 0.12, 0.12, 0.26, 0.04])
    days = rng.uniform(0, YEAR) + step * np.arange(12 * count + 100)
    if summer_only:
        days = days[np.abs(days % YEAR - 200) < rng.uniform(50, 90)]
    if rng.random() < 0.5:
        days = days[rng.random(len(days)) < rng.uniform(0.5, 0.95)]
    for start in rng.choice(days[:count], rng.poisson(0.4)):
        days = days[(days <= start) | (days > start + rng.uniform(20, 70))]
    return days[:count]


def vegetation(days: NDArray, pixels: Pixels, rng: Rng, as_sites: bool = False) -> NDArray[np.float32]:
    """NDVI [time, y, x] of a mosaic of parcels, with harvests, mowing, disturbances, snow and a sensor's flaws.

    `as_sites` makes each pixel a parcel of its own, which is not blurred into its neighbours.
    """
    parcel = np.arange(np.prod(pixels)).reshape(pixels) if as_sites else parcels(pixels, rng)
    count = parcel.max() + 1
    mix = rng.dirichlet(rng.choice(MIXES, p=[0.12, 0.23, 0.55, 0.1] if as_sites else [0.25, 0.35, 0.2, 0.2]))
    kinds = rng.choice(COVERS, rng.integers(3, 12), p=mix)
    kind_of = rng.choice(len(kinds), count, p=rng.dirichlet(np.full(len(kinds), log_uniform(0.4, 5, rng))))
    curves = np.empty((len(days), count), np.float32)
    for number, kind in enumerate(kinds):
        curves[:, kind_of == number] = _curves(kind, days, np.count_nonzero(kind_of == number), rng)
    # Parcels, and whole kinds of cover, wander from their calendars; now and then by much.
    for members in (np.arange(count), kind_of):
        shocks = rng.standard_t(4, (len(days), members.max() + 1)).clip(-5, 5)
        curves += log_uniform(0.005, 0.045, rng) * _lasting(shocks, days, log_uniform(5, 50, rng))[:, members]
    curves = np.minimum(curves, 0.8 + 0.4 * (curves - 0.8))
    if rng.random() < 0.25:
        # A landscape of little contrast, whose parcels stay close to one common curve.
        common = curves.mean(axis=1, keepdims=True)
        curves = common + rng.uniform(0.2, 0.8) * (curves - common)
    cube = curves[:, parcel]

    # Within a parcel, pixels differ in vigour, in their soil, and in how early they are.
    rate = (np.gradient(curves, axis=0) / np.gradient(days)[:, None]).clip(-0.02, 0.02).astype(np.float32)
    cube += rate[:, parcel] * log_uniform(0.5, 6, rng) * texture(pixels, rng)
    cube += (cube - 0.15) * log_uniform(0.01, 0.08, rng) * texture(pixels, rng)
    cube += (0.95 - cube) * log_uniform(0.007, 0.08, rng) * texture(pixels, rng)
    # Growth and decay are patchy, where a closed canopy and bare soil are even.
    patches = wandering(days, pixels, log_uniform(0.005, 0.06, rng), log_uniform(15, 60, rng), rng)
    cube += (4 * (cube - 0.15) * (0.9 - cube)).clip(0) * patches * rng.standard_normal(count).astype("f4")[parcel]
    winter = np.maximum(np.cos(2 * np.pi * days / YEAR), 0).astype(np.float32)[:, None, None]
    if rng.random() < 0.5:
        cube += winter**2 * rng.uniform(0.02, 0.12) * fractal(pixels, rng.uniform(1, 6), 2.5, rng)
    if rng.random() < 0.5:
        # Roads, hedges and verges, which may follow a calendar of their own.
        lines = ndimage.morphological_gradient(parcel // rng.integers(1, 6), 2) > 0
        along = rng.uniform(0.1, 0.7) if rng.random() < 0.5 else curves[:, rng.integers(count), None, None]
        cube += rng.uniform(0.2, 0.9) * lines * (along - cube)
    if rng.random() < 0.25:
        # Ponds, roofs and lone trees, of a pixel or two.
        specks = fractal(pixels, 2, 2, rng) > rng.uniform(1.5, 2.8)
        cube += specks * rng.uniform(0.3, 0.9) * (rng.uniform(-0.2, 0.5) - cube)
    _change_suddenly(cube, days, parcel, rng)
    if rng.random() < 0.35:
        _snow(cube, days, np.isin(kinds, ("evergreen", "deciduous"))[kind_of][parcel], rng)
    cube += wandering(days, pixels, log_uniform(0.002, 0.014, rng), log_uniform(6, 60, rng), rng)
    cube *= rng.uniform(0.85, 1.08) if rng.random() < 0.88 else rng.uniform(0.4, 0.8)
    return _through_sensor(cube, rng, as_sites).clip(-0.6, 0.99)


def smooth_field(days: NDArray, pixels: Pixels, rng: Rng) -> NDArray[np.float32]:
    """A Gaussian cube around 0.5, from nearly flat to mostly noise."""
    season = np.cos(2 * np.pi * (days / rng.choice([YEAR, rng.uniform(150, 400)]) + rng.random()))[:, None, None]
    swings = log_uniform(0.001, 0.04, rng) * rng.standard_normal(season.shape)
    pattern = log_uniform(0.015, 0.11, rng) * texture(pixels, rng)
    cube = pattern + (rng.uniform(0, 0.04) * season + 0.005 * rng.standard_normal(season.shape)) * texture(pixels, rng)
    for _ in range(rng.integers(1, 3)):
        cube += wandering(days, pixels, log_uniform(0.006, 0.09, rng), log_uniform(1, 60, rng), rng)
    cube *= 1 if rng.random() < 0.85 else log_uniform(0.02, 1, rng)
    cube += rng.uniform(0.4, 0.7) + rng.uniform(0, 0.25) * season + swings
    _change_suddenly(cube, days, parcels(pixels, rng), rng)
    noise = log_uniform(0.002, 0.03 if rng.random() < 0.85 else 0.2, rng) * rng.standard_normal(cube.shape, np.float32)
    return (cube + noise).astype(np.float32)


def tundra(days: NDArray, pixels: Pixels, rng: Rng) -> NDArray[np.float32]:
    """A short summer. The snow leaves late or early, by a map that differs from year to year, and returns likewise."""
    year = (days // YEAR).astype(int)
    cube = np.empty((len(days), *pixels), np.float32)
    height = fractal(pixels, log_uniform(10, 100, rng), rng.uniform(2.5, 4), rng)
    summer = rng.uniform(0.5, 0.8) - rng.uniform(0, 0.08) * height + rng.uniform(0.02, 0.07) * texture(pixels, rng)
    melt, freeze, relief = rng.uniform(125, 165), rng.uniform(255, 290), log_uniform(2, 12, rng)
    for each in np.unique(year):
        day = (days[year == each] % YEAR)[:, None, None]
        late = relief * (height + rng.uniform(0.2, 1) * texture(pixels, rng))
        bare = expit((day - melt - late - rng.normal(0, 9)) / rng.uniform(2, 8))
        bare = bare * expit((freeze - late + rng.normal(0, 9) - day) / rng.uniform(2, 8))
        leaves = np.exp(-(((day - 205 - late - rng.normal(0, 6)) / rng.uniform(35, 55)) ** 2))
        cube[year == each] = bare * summer * (0.5 + 0.5 * leaves)
    cube += wandering(days, pixels, log_uniform(0.008, 0.035, rng), log_uniform(6, 40, rng), rng)
    return _through_sensor(cube, rng)


def smooth_crops(days: NDArray, pixels: Pixels, rng: Rng) -> NDArray[np.float32]:
    """One to three seasons a year over an even plain. As in a composite, each pixel may have a day of its own."""
    day = days[:, None, None].astype(np.float32) + rng.choice([0, log_uniform(1, 14, rng)]) * texture(pixels, rng)
    if rng.random() < 0.3:
        day = day + wandering(days, pixels, 0.3 * min(np.median(np.diff(days)), 16), 0.01, rng)
    if rng.random() < 0.5:
        day = day + wandering(days, pixels, rng.uniform(2, 8), 200, rng)
    seasons = rng.choice([1, 2, 3], p=[0.5, 0.25, 0.25])
    period = YEAR / seasons
    number, phase = np.divmod(day + rng.uniform(0, YEAR), np.float32(period))
    half = rng.uniform(0.12, 0.36) * period
    rise, fall = (log_uniform(3, 16, rng) / np.sqrt(seasons) for _ in range(2))
    green = expit((phase - period / 2 + half) / rise) * expit((period / 2 + half - phase) / fall)
    heights = rng.uniform(0.25, 0.6) * rng.uniform(0.85, 1.1, seasons)[number.astype(int) % seasons]
    cube = rng.uniform(0.12, 0.35) + green * heights * (1 + rng.uniform(0, 0.1) * texture(pixels, rng))
    cube += log_uniform(0.003, 0.06, rng) * texture(pixels, rng)
    cube += wandering(days, pixels, log_uniform(0.001, 0.025, rng), log_uniform(1, 40, rng), rng)
    _change_suddenly(cube, days, parcels(pixels, rng), rng)
    return (cube + log_uniform(0.004, 0.03, rng) * rng.standard_normal(cube.shape, np.float32)).astype(np.float32)


def texture(pixels: Pixels, rng: Rng) -> NDArray:
    """A standardised image, from grainy to smooth."""
    if rng.random() < 0.15:
        smooth = ndimage.gaussian_filter(rng.standard_normal(pixels, np.float32), log_uniform(1, 4, rng))
        return smooth / smooth.std()
    return fractal(pixels, log_uniform(2, 30, rng), rng.uniform(1.8, 3.5), rng)


def _lasting(shocks: NDArray, days: NDArray, memory: float) -> NDArray:
    """Independent shocks, made into an autoregression in time of the same variance."""
    for date, kept in enumerate(np.exp(-np.diff(days) / memory), 1):
        shocks[date] = kept * shocks[date - 1] + np.sqrt(1 - kept**2) * shocks[date]
    return shocks


def wandering(days: NDArray, pixels: Pixels, size: float, memory: float, rng: Rng) -> NDArray:
    """A field of that size that is smooth in space, and forgets itself in `memory` days."""
    tall = (len(days) * pixels[0], pixels[1])
    if rng.random() < 0.75:
        shocks = fractal(tall, log_uniform(1.5, 30, rng), rng.uniform(1.8, 3.6), rng)
    else:
        shocks = ndimage.gaussian_filter(rng.standard_normal(tall, np.float32), log_uniform(1, 5, rng), truncate=2.5)
    shocks = shocks.reshape(len(days), *pixels) / shocks.std()
    strength = size * np.exp(rng.uniform(0, 0.45) * rng.standard_normal((len(days), 1, 1), np.float32))
    return strength * _lasting(shocks, days, memory)


def parcels(pixels: Pixels, rng: Rng) -> NDArray[np.intp]:
    """Numbered parcels: straight-sided fields, or the ragged patches of natural cover."""
    side = log_uniform(5, 26, rng) if rng.random() < 0.8 else log_uniform(2, 60, rng)
    y, x = np.indices(pixels, np.float32)
    if rng.random() < 0.4:
        y += 0.4 * side * fractal(pixels, side, 3, rng)
        x += 0.4 * side * fractal(pixels, side, 3, rng)
    angle = rng.uniform(0, np.pi)
    along = (y * np.cos(angle) + x * np.sin(angle)) / side
    across = (x * np.cos(angle) - y * np.sin(angle)) / side
    strip = np.floor(along + 0.3 * np.sin(2.1 * along)).astype(int) % 64
    plot = np.floor(across * rng.uniform(0.5, 1.6, 64)[strip] + rng.random(64)[strip]).astype(int)
    return np.unique(strip * 1000 + plot, return_inverse=True)[1].reshape(pixels)


def _curves(kind: str, days: NDArray, count: int, rng: Rng) -> NDArray:
    """[time, parcel] for parcels of one kind, which share a calendar but keep to it loosely."""
    day = days[:, None]

    def own(spread: float) -> NDArray:
        return spread * rng.standard_normal(count)

    if kind in ("bare", "water"):
        level = rng.uniform(0.08, 0.35) if kind == "bare" else rng.uniform(-0.3, 0.1)
        swings = 0.01 if kind == "bare" else 0.06
        return level + own(0.04) + swings * rng.standard_normal(day.shape)
    if kind == "evergreen":
        return rng.uniform(0.55, 0.88) + own(0.03) - rng.uniform(0, 0.12) * np.cos(2 * np.pi * day / YEAR)
    if kind == "deciduous":
        time = day % YEAR + rng.normal(0, 7, 64)[(day // YEAR).astype(int) % 64]
        leaves = expit((time - rng.uniform(95, 165) + own(4)) / rng.uniform(4, 14))
        leaves = leaves * expit((rng.uniform(245, 315) + own(5) - time) / rng.uniform(6, 20))
        low = rng.uniform(0.15, 0.55) + own(0.04)
        return low + (rng.uniform(0.65, 0.9) + own(0.02) - low) * leaves
    if kind == "meadow":
        curve = rng.uniform(0.7, 0.86) + own(0.03) - rng.uniform(0, 0.15) * np.cos(2 * np.pi * day / YEAR)
        for cut in np.cumsum(rng.uniform(30, 90, int((days[-1] - days[0]) / 50) + 3)) + days[0] - 70:
            since = day - cut + own(log_uniform(1, 40, rng))
            # The grass may lie drying for some days, and grows back at once or after a pause.
            mown = expit(since / (0.02 if rng.random() < 0.7 else rng.uniform(0.3, 2.5)))
            short = np.exp(-((np.maximum(since, 0) / rng.uniform(12, 35)) ** rng.uniform(1, 3)))
            curve = curve * (1 - rng.uniform(0.2, 0.65, count) * mown * short)
        return curve
    green = np.zeros((len(days), count))
    looseness = log_uniform(2, 30, rng)
    sown = days[0] - rng.uniform(0, 300)
    while sown < days[-1]:
        length = rng.uniform(50, 260)
        rise = expit((day - sown + own(looseness)) / log_uniform(3, 16, rng))
        fall = expit((sown + length + own(looseness) - day) / log_uniform(0.5, 14, rng))
        green = np.maximum(green, rise * fall * rng.uniform(0.7, 1, count) * (rng.random(count) < 0.85))
        sown += length + log_uniform(25, 220, rng)
    soil = rng.uniform(0.12, 0.3) + own(0.02)
    return soil + (rng.uniform(0.85, 1.15) - soil) * green


def _change_suddenly(cube: NDArray, days: NDArray, parcel: NDArray, rng: Rng) -> None:
    for _ in range(rng.poisson(0.4 + len(days) / 60)):
        disturb(cube, days, rng.uniform(days[0], days[-1]), parcel, rng)


def dim_scene(cube: NDArray, rng: Rng) -> None:
    """Snow, frost or flood over the whole scene for a few dates, through which its pattern still shows."""
    first = rng.integers(len(cube) - 1)
    dates = slice(first, first + rng.choice([2, 3, 5]))
    floor = rng.choice([0, rng.uniform(-0.05, 0.1)])
    kept = log_uniform(0.07, 0.5, rng) * np.exp(rng.uniform(0, 0.1) * rng.standard_normal((len(cube[dates]), 1, 1)))
    cube[dates] = floor + kept * (cube[dates] - floor)


def disturb(cube: NDArray, days: NDArray, day: float, parcel: NDArray, rng: Rng) -> None:
    """A clearing, fire or flood, lasting from two dates to years. Its outline may be as soft as a cloud's."""
    field = fractal(parcel.shape, log_uniform(5, 40, rng), rng.uniform(3, 4.5), rng)
    if rng.random() < 0.3:
        field = (np.bincount(parcel.ravel(), field.ravel()) / np.bincount(parcel.ravel()))[parcel]
    hit = expit((field - np.quantile(field, 1 - log_uniform(0.02, 0.7, rng))) / log_uniform(0.005, 0.25, rng))
    since = days - day
    lasting = max(log_uniform(15, 1000, rng), 2.5 * np.median(np.diff(days)))
    left = np.where(since >= 0, np.exp(-((np.maximum(since, 0) / lasting) ** rng.uniform(1, 2))), 0)[:, None, None]
    kind = rng.random()
    if kind < 0.5:
        scar = rng.uniform(-0.2, 0.35) + 0.04 * texture(parcel.shape, rng)
        loss = rng.uniform(0.5, 1) * np.maximum(cube - scar, 0)
    elif kind < 0.75:
        loss = rng.uniform(0.2, 0.85) * cube
    else:
        loss = np.minimum(rng.uniform(0.1, 0.5), np.maximum(cube, 0))
    cube -= left * hit * loss


def _snow(cube: NDArray, days: NDArray, wooded: NDArray, rng: Rng) -> None:
    """Spells of snow in winter. It whitens open and high ground, and leaves trees standing out of it."""
    trees = rng.uniform(0.05, 0.2) * texture(wooded.shape, rng)
    if rng.random() < 0.6:
        # Woods that the summer's index does not tell from grass.
        wooded = expit(6 * (fractal(wooded.shape, log_uniform(4, 25, rng), 3.2, rng) + rng.uniform(0, 1.3)))
    canopy = (wooded * (rng.uniform(0.4, 0.8) + trees) + rng.uniform(0.05, 0.3) + 0.5 * trees).clip(0, 1)
    hedges = rng.uniform(0.02, 0.12) * np.maximum(fractal(wooded.shape, rng.uniform(1, 5), 2.5, rng) - 0.5, 0)
    height = texture(wooded.shape, rng)
    spells = _lasting(rng.standard_normal(len(days)), days, rng.uniform(5, 40))
    depth = 2.5 * np.cos(2 * np.pi * (days - 10) / YEAR) - rng.uniform(0.8, 2.3) + spells
    relief = log_uniform(0.03, 0.4, rng)
    for date in np.flatnonzero(depth > 0):
        cover = expit(4 * (depth[date] - 0.3 + relief * height))
        white = rng.uniform(-0.08, 0.03) + rng.uniform(0.5, 1.5) * hedges
        cube[date] += cover * (1 - canopy * rng.uniform(0.5, 1.1)) * (white - cube[date])


def _through_sensor(cube: NDArray, rng: Rng, as_sites: bool = False) -> NDArray[np.float32]:
    """Blur, misregistration, noise, and the clear air's changes from day to day."""
    blur = log_uniform(0.35, 1.6, rng)
    wander = log_uniform(0.08, 0.6, rng)
    # Each pixel of a coarse composite is placed with an error of its own.
    jitter = rng.uniform(0.15, 0.5) if rng.random() < 0.2 else 0
    noise = log_uniform(0.002, 0.025, rng)
    air = log_uniform(0.012, 0.06, rng)
    for image in [] if as_sites else cube:
        image[:] = ndimage.gaussian_filter(image, blur * rng.uniform(0.8, 1.2), truncate=2.5)
        for axis in (0, 1):
            shift = np.clip(wander * rng.standard_t(5) + jitter * rng.standard_normal(image.shape, np.float32), -1, 1)
            ahead, behind = (np.diff(image, axis=axis, **{end: image.take([at], axis)}) for end, at in ENDS)
            image += shift * np.where(shift > 0, ahead, behind)
    each = cube.shape if as_sites and rng.random() < 0.5 else (len(cube), 1, 1)
    cube *= 1 - np.minimum(air * rng.gumbel(-0.4, 1, each), 0.2)
    cube += 0.3 * air * rng.standard_normal(each)
    grain = ndimage.gaussian_filter(rng.standard_normal(cube.shape, np.float32), (0, 0.7 * blur, 0.7 * blur))
    grain *= np.exp(rng.uniform(0, 0.5) * texture(cube.shape[1:], rng))
    return cube + noise * np.exp(0.45 * rng.standard_normal((len(cube), 1, 1), np.float32)) * grain / grain.std()
