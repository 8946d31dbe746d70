"""Simulated populations, checked against ligo.skymap's own commands. Localising at full cost is left out."""

import dataclasses
import itertools
import json
import math
import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy.cosmology import Planck15
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from click.testing import CliRunner
from igwn_ligolw import ligolw, lsctables
from igwn_ligolw import utils as ligolw_utils
from ligo.skymap import moc
from ligo.skymap.io import events, read_sky_map
from ligo.skymap.tool import bayestar_realize_coincs, bayestar_sample_model_psd
from scipy import integrate, stats

from mushroom_plan.bench import mergers, population
from mushroom_plan.bench.recipe import recipe_for
from mushroom_plan.cli.simulate import command
from mushroom_plan.errors import InputError

DEMO = Path(__file__).parents[2] / "skymaps/demo.multiorder.fits"
O3 = recipe_for("O3", 1)
# A narrow band makes waveforms short and BAYESTAR's time series coarse; a high floor leaves few mergers to try.
QUICK = dataclasses.replace(O3, f_low_hz=50.0, f_high_hz=256.0, snr_floor=6.0, max_redshift=0.1)


def drawn(recipe, count):
    return list(itertools.islice(mergers.draw_mergers(recipe, np.random.default_rng(0)), count))


def audible(recipe, count):
    return list(itertools.islice(mergers.candidates(recipe, 1), count))


def realize_coincs(folder, recipe, merger):
    """Each detector's noise-free trigger according to ligo.skymap's commands, which take none of our shortcuts."""
    psd, injections, coincs = (str(folder / name) for name in ("psd.xml", "injections.xml", "coincs.xml"))
    document = ligolw.Document()
    root = document.appendChild(ligolw.LIGO_LW())
    root.appendChild(lsctables.ProcessTable.new())
    root.appendChild(lsctables.ProcessParamsTable.new())
    table = root.appendChild(lsctables.SimInspiralTable.new())
    row = dict.fromkeys(table.validcolumns) | {
        "process_id": 0,
        "simulation_id": 0,
        "waveform": recipe.waveform,
        "f_lower": recipe.f_low_hz,
        "time_geocent": merger.gps_s,
        "longitude": merger.ra_rad,
        "latitude": merger.dec_rad,
        "distance": merger.distance_mpc,
        "inclination": merger.inclination_rad,
        "polarization": merger.polarisation_rad,
    }
    table.appendRow(**row | {name: getattr(merger, name) for name in ("mass1", "mass2", "spin1z", "spin2z")})
    ligolw_utils.write_filename(document, injections)
    bayestar_sample_model_psd.main(["-o", psd, *(f"--{name}={curve}" for name, curve in recipe.noise_curves)])
    thresholds = ["--snr-threshold=0", "--net-snr-threshold=0", "--min-triggers=1"]
    bayestar_realize_coincs.main(
        [injections, "-o", coincs, "--reference-psd", psd, *thresholds, "--detector", *merger.observing]
    )
    (event,) = events.ligolw.open(coincs, psd_file=psd).values()
    return event.singles


def test_triggers_and_expected_snr_match_the_real_command(tmp_path):
    merger = dataclasses.replace(audible(O3, 1)[0], observing=("H1", "L1", "V1"))
    theirs = realize_coincs(tmp_path, O3, merger)
    ours = mergers.measure(O3, merger, noise=False).singles
    for mine, real in zip(ours, theirs, strict=True):
        assert mine.detector == real.detector
        assert mine.snr == pytest.approx(real.snr, rel=0.005)
        assert float(mine.time - real.time) == pytest.approx(0, abs=3e-5)
    assert mergers.expected_snr(O3, merger) == pytest.approx(math.hypot(*(real.snr for real in theirs)), rel=0.005)


@pytest.mark.parametrize("run", ["O3", "O4"])
def test_expected_snr_follows_the_matched_filter(run):
    recipe = dataclasses.replace(recipe_for(run, 1), f_low_hz=50.0)
    for merger in audible(recipe, 4):
        filtered = mergers.measure(recipe, merger, noise=False).network_snr
        assert mergers.expected_snr(recipe, merger) == pytest.approx(filtered, rel=0.01)


def test_noise_has_unit_variance_on_the_thinned_spectrum():
    recipe = dataclasses.replace(QUICK, f_low_hz=80.0, f_high_hz=128.0)
    loud = dataclasses.replace(audible(QUICK, 1)[0], distance_mpc=10.0, observing=("H1", "L1", "V1"))
    clean = [trigger.snr for trigger in mergers.measure(recipe, loud, noise=False).singles]
    noisy = [mergers.measure(recipe, dataclasses.replace(loud, noise_seed=seed)).singles for seed in range(30)]
    errors = np.array([[trigger.snr for trigger in singles] for singles in noisy]) - clean
    assert errors.std() == pytest.approx(1, abs=0.2)  # 2.7 standard errors for 90 values


@pytest.mark.parametrize("run", ["O3", "O4"])
def test_nothing_beyond_the_greatest_redshift_passes_the_floor(run):
    recipe = recipe_for(run, 1)
    mass = (recipe.mass_mean + 2 * recipe.mass_sigma) * (1 + recipe.max_redshift)
    edge = {
        "distance_mpc": Planck15.luminosity_distance(recipe.max_redshift).value,
        "mass1": mass,
        "mass2": mass,
        "inclination_rad": 0.0,
        "observing": tuple(dict(recipe.noise_curves)),
    }
    loudest = max(mergers.expected_snr(recipe, dataclasses.replace(each, **edge)) for each in drawn(recipe, 500))
    assert loudest < recipe.snr_floor


def test_mergers_are_isotropic_and_fill_the_volume():
    sample = drawn(O3, 4000)
    redshifts = np.linspace(0, O3.max_redshift, 300)
    rate = Planck15.differential_comoving_volume(redshifts).value / (1 + redshifts)
    within = integrate.cumulative_trapezoid(rate, redshifts, initial=0)
    distances_mpc = Planck15.luminosity_distance(redshifts).value
    should_be_uniform = [
        [np.interp(each.distance_mpc, distances_mpc, within / within[-1]) for each in sample],
        [(math.sin(each.dec_rad) + 1) / 2 for each in sample],
        [(math.cos(each.inclination_rad) + 1) / 2 for each in sample],
        [each.ra_rad / math.tau for each in sample],
    ]
    assert min(stats.kstest(values, "uniform").pvalue for values in should_be_uniform) > 0.01
    assert np.mean([len(each.observing) for each in sample]) / 3 == pytest.approx(0.7, abs=0.015)
    source_masses = [
        (m.mass1 + m.mass2) / 2 / (1 + np.interp(m.distance_mpc, distances_mpc, redshifts)) for m in sample
    ]
    assert np.mean(source_masses) == pytest.approx(1.33, abs=0.005)


@pytest.mark.parametrize(("run", "day"), [("O3", "2019-04-01"), ("O4", "2023-05-24")])
def test_runs_start_on_their_dates(run, day):
    assert recipe_for(run, 1).start_gps_s == pytest.approx(Time(day).gps, abs=1e-3)


def test_a_merger_depends_on_its_seed_and_number_alone():
    first = mergers.detect(QUICK, 1)
    others = [mergers.detect(QUICK, 2), mergers.detect(dataclasses.replace(QUICK, seed=2), 1)]
    np.random.seed(99)
    again = mergers.detect(QUICK, 1)
    assert (again.merger, again.network_snr) == (first.merger, first.network_snr)
    assert len({each.merger.ra_rad for each in [first, *others]}) == 3
    assert min(each.network_snr for each in [first, *others]) >= 8


def flat_posterior(*_):
    """Stands in for BAYESTAR's integral, which takes seconds at the very least; the Python around it still runs."""
    pixels = {"UNIQ": np.arange(4, 16), "PROBDENSITY": [1 / (4 * math.pi)] * 12}
    return Table({**pixels, "DISTMEAN": [100.0] * 12, "DISTSTD": [20.0] * 12}), 0.0, 0.0


def test_the_header_holds_the_truth_and_nothing_of_the_machine(tmp_path, monkeypatch):
    monkeypatch.setattr("ligo.skymap.core.toa_phoa_snr", flat_posterior)
    path = tmp_path / "map.fits"
    path.write_bytes(population.make_map(QUICK, 7))
    merger, header = mergers.detect(QUICK, 7).merger, fits.getheader(path, 1)
    assert (header["OBJECT"], header["ORDERING"]) == ("SIM-O3-s1-0007", "NUNIQ")
    assert set(header["INSTRUME"].split(",")) == set(merger.observing)
    assert abs(Time(header["DATE-OBS"]).gps - merger.gps_s) < 0.05
    truth = [header["TRUE_RA"], header["TRUE_DEC"], header["TRUE_DL"]]
    assert truth == pytest.approx([*np.degrees([merger.ra_rad, merger.dec_rad]), merger.distance_mpc])
    assert not {"HISTORY", "COMMENT", "DATE", "RUNTIME"} & set(header)
    assert path.read_bytes() == population.make_map(QUICK, 7)


def test_the_demo_map_is_a_fully_localised_merger_of_its_seed():
    header = fits.getheader(DEMO, 1)
    _, run, seed, number = header["OBJECT"].split("-")
    recipe = recipe_for(run, int(seed[1:]))
    tried = itertools.islice(mergers.candidates(recipe, int(number)), 25)
    (merger,) = (each for each in tried if each.distance_mpc == pytest.approx(header["TRUE_DL"]))
    assert mergers.measure(recipe, merger).network_snr == pytest.approx(header["NET_SNR"])
    probability = moc.rasterize(read_sky_map(DEMO, moc=True)["UNIQ", "PROBDENSITY"], order=7)["PROBDENSITY"]
    probability /= probability.sum()
    at_truth = probability[healpy.ang2pix(128, header["TRUE_RA"], header["TRUE_DEC"], nest=True, lonlat=True)]
    assert probability[probability > at_truth].sum() < 0.9
    pixels = np.searchsorted(np.cumsum(np.sort(probability)[::-1]), 0.9)
    assert 700 < pixels * healpy.nside2pixarea(128, degrees=True) < 1500


@pytest.fixture
def made(monkeypatch):
    """The numbers of the maps asked for. Each holds only its name, and threads stand in for the processes."""
    numbers = []

    def make_map(recipe, number):
        numbers.append(number)
        return recipe.map_name(number).encode()

    monkeypatch.setattr(population, "make_map", make_map)
    monkeypatch.setattr(population, "ProcessPoolExecutor", lambda workers, *_: ThreadPoolExecutor(workers))
    return numbers


def simulate(folder, *options):
    return CliRunner().invoke(command, ["-o", str(folder), *options], catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_resuming_makes_only_the_missing_maps(tmp_path, made):
    simulate(tmp_path / "whole", "--count=5", "--jobs=1")
    simulate(tmp_path / "resumed", "--count=3")
    (tmp_path / "resumed/SIM-O3-s1-0002.multiorder.fits").unlink()
    made.clear()
    result = simulate(tmp_path / "resumed", "--count=5", "--run=o3", "--jobs=2")
    assert sorted(made) == [2, 4, 5]
    assert contents(tmp_path / "resumed") == contents(tmp_path / "whole")
    assert "5/5 maps" in result.stderr and "SIM-O3-s1-" in result.stderr
    assert result.stdout == f"5 O3 maps in {tmp_path / 'resumed'}\n"


def test_a_smaller_count_changes_nothing(tmp_path, made):
    simulate(tmp_path, "--count=3")
    before = contents(tmp_path)
    simulate(tmp_path, "--count=2")
    assert (len(made), contents(tmp_path)) == (3, before)


@pytest.mark.parametrize(("option", "cause"), [("--seed=2", "'seed' set to 1, not 2"), ("--run=O4", "'O3', not 'O4'")])
def test_other_settings_are_refused(tmp_path, made, option, cause):
    simulate(tmp_path, "--count=1")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=cause):
        simulate(tmp_path, "--count=2", option)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("record", "cause"),
    [('{"format_version": 2}', "newer tooplan"), ("{", "cannot read"), ("[]", "cannot read"), (None, "no population")],
)
def test_a_newer_broken_or_lost_record_is_refused(tmp_path, made, record, cause):
    simulate(tmp_path, "--count=1")
    path = tmp_path / "population.json"
    assert json.loads(path.read_text())["format_version"] == 1
    path.write_text(record) if record else path.unlink()
    with pytest.raises(InputError, match=cause):
        simulate(tmp_path, "--count=2")


@pytest.mark.parametrize("option", ["--count=0", "--count=10000", "--seed=-1", f"--seed={2**32}", "--run=O5"])
def test_bad_options_leave_no_folder(tmp_path, option):
    with pytest.raises(InputError, match=r"[cC]hoose"):
        simulate(tmp_path / "maps", option)
    assert not (tmp_path / "maps").exists()


def test_a_file_is_not_a_folder(tmp_path):
    (tmp_path / "maps").write_text("notes")
    with pytest.raises(InputError, match="cannot write"):
        simulate(tmp_path / "maps")


def test_an_interruption_ends_the_workers_at_once(tmp_path, monkeypatch):
    workers = []

    def interrupt(_):
        workers.extend(multiprocessing.active_children())
        raise KeyboardInterrupt

    monkeypatch.setattr(population, "as_completed", interrupt)
    with pytest.raises(KeyboardInterrupt):
        list(population.make_maps(tmp_path, O3, range(1, 100), jobs=1))
    assert [worker.exitcode for worker in workers] == [population.STOPPED]


def test_the_command_imports_nothing_heavy():
    code = "import sys, mushroom_plan.cli.simulate, mushroom_plan.bench.population; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"astropy", "lal", "ligo.skymap", "numpy"} & set(loaded)
