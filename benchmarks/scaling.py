"""How the time and worker memory of `ingest` follow the data. Each timed run is a whole process."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from fleets import DAY_ROWS, FILE_ROWS, timed_ingest, write_fleet, write_recording

from fatigue_udfs.fleet import ingest, spark_session


def report(name, timing):
    print(f"{name:52}{timing.seconds:7.1f} s{timing.worker_mb:7.0f} MB a worker", flush=True)
    assert 0 < timing.worker_mb < 1000
    return timing.seconds


def tenfold(name, small, large, out):
    before = report(f"{name}, a tenth of the size", timed_ingest(small, out / "small"))
    ratio = report(name, timed_ingest(large, out / "large")) / before
    print(f"  {ratio:.2f} times as long (target 11)")
    return ratio <= 11


def fleet(data, out):
    files = write_fleet(data / "fleet", 240)
    return tenfold("240 million rows in 120 files", files[:12], files, out)


def recording(data, out):
    small, large = (write_recording(data / f"{n}", 0, 0, n * 10**6) for n in (9, 90))
    return tenfold(f"one recording of {large.stat().st_size / 1e9:.1f} GB", [small], [large], out)


def skew(data, out):
    def landing(rows):
        folder = data / f"skew-{rows}"
        for k in range(100):
            write_recording(folder, 0, k * rows, rows)
        for vehicle in range(1, 10):
            write_recording(folder, vehicle, 0, rows)
        return [folder]

    name = "one vehicle with 100 times the others'"
    return tenfold(name, landing(FILE_ROWS // 40), landing(FILE_ROWS // 4), out)


def small_files(data, out):
    for k in range(10_000):
        write_recording(data / "small", k // 5, k % 5 * DAY_ROWS, 1000)
    seconds = report(
        "10,000 files of 1,000 rows, 2,000 vehicles", timed_ingest([data / "small"], out)
    )
    print(f"  {seconds / 10:.1f} ms a file")
    return True


def night_folder(data, night):
    folder = data / "nights" / f"{night:02}"
    for vehicle in range(20):
        write_recording(folder, vehicle, night * DAY_ROWS, 100_000)
    return folder


def lakes_before(data):
    """Lakes as they are before nights 2 and 30, built once in one session."""
    lakes, growing = {night: data / f"lake-before-{night}" for night in (2, 30)}, data / "lake"
    if not lakes[30].exists():
        shutil.rmtree(growing, ignore_errors=True)
        for night in range(1, 30):
            ingest(spark_session(), night_folder(data, night), growing)
            if night + 1 in lakes:
                shutil.copytree(growing, lakes[night + 1], dirs_exist_ok=True)
        spark_session().stop()
    return lakes


def nights(data, out):
    seconds = {}
    for night, before in lakes_before(data).items():
        timing = timed_ingest(
            [night_folder(data, night)], shutil.copytree(before, out / f"{night}")
        )
        seconds[night] = report(f"night {night}: 20 vehicles, 2 million rows", timing)
    print(f"  {seconds[30] / seconds[2]:.2f} times as long (target 1.5)")
    return seconds[30] <= 1.5 * seconds[2] and seconds[2] < 60


def fixed_cost(data, out):
    for night in (1, 2):
        files = [write_recording(data / "tiny", k, night * DAY_ROWS, 1000) for k in range(4)]
        seconds = report(f"night {night}: 4 vehicles, 4,000 rows", timed_ingest(files, out))
    return seconds < 60


def vehicles(data, out):
    """A night of hardly any rows: what is left is merging vehicles and rewriting their matrices."""
    seconds = {}
    for count in (4, 200):
        earlier = [write_recording(data / "vehicles", k, 0, 900_000) for k in range(count)]
        timed_ingest(earlier, out / f"{count}")
        files = [write_recording(data / "vehicles", k, DAY_ROWS, 1000) for k in range(count)]
        name = f"night 2: {count} vehicles, after 15 minutes each"
        seconds[count] = report(name, timed_ingest(files, out / f"{count}"))
    print(f"  {(seconds[200] - seconds[4]) / 196:.2f} s an added vehicle")
    return True


CASES = {
    case.__name__: case
    for case in (fixed_cost, fleet, recording, skew, small_files, vehicles, nights)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder for the recordings: 40 GB for all cases")
    parser.add_argument("--case", action="append", choices=CASES)
    options = parser.parse_args()
    options.data.mkdir(parents=True, exist_ok=True)
    passed = []
    for name in options.case or CASES:
        with tempfile.TemporaryDirectory(dir=options.data) as out:
            passed.append(CASES[name](options.data, Path(out)))
    sys.exit(not all(passed))
