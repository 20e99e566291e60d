"""A small feed, with any of its tables replaced."""

import zipfile

STOP_TIMES = "trip_id,arrival_time,departure_time,stop_id,stop_sequence"
CALENDAR = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date"


def trips(*runs, service="day", extra=""):
    """Each run is like "A 08:00, B 08:10-08:11, C 08:20"; words after the time fill further columns."""
    lines = [STOP_TIMES + extra]
    for number, run in enumerate(runs):
        for order, call in enumerate(run.split(", ")):
            stop, times, *more = call.split()
            lines.append(",".join([f"t{number}", times.split("-")[0], times.split("-")[-1], stop, str(order), *more]))
    listed = "".join(f"\nr,{service},t{number}" for number in range(len(runs)))
    return {"stop_times": "\n".join(lines), "trips": "route_id,service_id,trip_id" + listed}


THERE = "A 08:00, B 08:10-08:11, C 08:20"
BACK = "C 08:30, B 08:39-08:40, A 08:50"
NAMES = ["Alder", "Birch", "Cedar", "Damson", "Elm", "Fir"]
TABLES = {
    "agency": "agency_id,agency_name,agency_url,agency_timezone\nrail,Valley Rail,https://example.org,Europe/Oslo",
    "calendar": f"{CALENDAR}\nday,1,1,1,1,1,1,1,20250106,20251231",
    "routes": "route_id,agency_id,route_type\nr,rail,2",
    "stops": "stop_id,stop_name,stop_lat,stop_lon"
    + "".join(f"\n{n[0]},{n},{60 + i / 20},10" for i, n in enumerate(NAMES)),
    **trips(THERE, BACK),
}


def write(path, inside="", **tables):
    """As a zip file, or as a folder."""
    texts = {f"{inside}{name}.txt": text for name, text in (TABLES | tables).items()}
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in texts.items():
                archive.writestr(name, text)
    else:
        for name, text in texts.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_text(text, "utf-8")
    return path
