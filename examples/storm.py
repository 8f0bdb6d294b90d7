"""Smooth storm tracks on the sphere, across the dateline and past wrong fixes.

It reads the HURDAT2 format of the US National Hurricane Center, and draws a file's last six storms.
Without a file it makes a track of its own.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from common import plain_errors, save
from formats.hurdat2 import Storm, read_storms
from geomstats.geometry.hypersphere import Hypersphere

import manicurves as mc

EARTH_RADIUS_KM, MOST_STORMS = 6371.0, 6


def made_up_storm():
    s, generator = np.linspace(0, 1, 61), np.random.default_rng(0)
    times = np.datetime64("2030-08-01T00") + 6 * np.arange(61)
    track = np.array([12 + 4 * s + 26 * s**4, 215 - 110 * s + 75 * s**3]) + generator.normal(0, 0.25, (2, 61))
    track[0, 25] += 10  # a typing error
    latitudes, longitudes = track[0].round(1), (track[1].round(1) + 180) % 360 - 180
    return Storm("Made-up storm", list(zip(times, latitudes, longitudes, strict=True)))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", help="storm tracks")
file = parser.parse_args().file
with plain_errors():
    storms = read_storms(file)[-MOST_STORMS:] if file else [made_up_storm()]

figure, (chart, pace) = plt.subplots(1, 2, figsize=(12, 4), width_ratios=(1.6, 1), layout="constrained")
centre = None
for name, fixes in storms:
    times, latitudes, longitudes = map(np.array, zip(*fixes, strict=True))
    north, east = np.radians([latitudes, longitudes])
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    with plain_errors(f"{name}: "):
        curve = mc.smooth(Hypersphere(2), times, points, robust=True)
        noise, doubt = EARTH_RADIUS_KM * np.array([curve.fit.noise[0], np.median(curve.std(times))])
    outliers = curve.fit.outliers

    x, y, z = curve.points.T
    speeds = curve.speed(curve.times) * EARTH_RADIUS_KM * 3600  # rates are per second for dates
    reaches = 2 * curve.std(curve.times, 1) / np.sqrt(2) * EARTH_RADIUS_KM * 3600  # along one of two axes
    print(f"{name}: {len(times)} fixes with {noise:.0f} km of noise, of which {outliers.sum()} set aside")
    print(f"  the track is good to {doubt:.0f} km, and goes at up to {speeds.max():.0f} km/h")
    assert file or speeds.max() < 200, "a jump at the dateline would show here"

    centre = np.degrees(np.arctan2(y.mean(), x.mean())) if centre is None else centre
    west = centre - 180
    longitudes = (longitudes - west) % 360 + west
    chart.plot(longitudes, latitudes, ".", color="0.6", markersize=3)
    chart.plot(longitudes[outliers], latitudes[outliers], "x", color="firebrick")
    chart.plot((np.degrees(np.arctan2(y, x)) - west) % 360 + west, np.degrees(np.arcsin(z)), label=name)
    days = (curve.times - curve.times[0]) / np.timedelta64(1, "D")
    pace.plot(days, speeds)
    pace.fill_between(days, speeds - reaches, speeds + reaches, alpha=0.25)

chart.xaxis.set_major_formatter(
    lambda x, _: f"{abs((x + 180) % 360 - 180):.0f}°" + ("" if x % 180 == 0 else "EW"[int(x % 360 > 180)])
)
chart.set(ylabel="latitude (°)", title="Fixes, outliers (×) and smoothed tracks", aspect="equal")
chart.legend(frameon=False)
pace.set(xlabel="days from the first fix", ylabel="km/h", title="Forward speed, ± 2σ", ylim=(0, None))
save(figure, "storm")
