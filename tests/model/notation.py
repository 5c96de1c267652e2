"""A document of `tests.model.mixed`, with its values in other units and its tables in files.

The conversions are written out here, so that they share nothing with those under test.
"""

import copy
import math
from decimal import Decimal
from itertools import accumulate

SECONDS = {"ns": "1e-9", "us": "1e-6", "ms": "1e-3", "s": "1", "min": "60", "h": "3600"}
PACKETS = {"/s": 1, "pps": 1, "/min": 60, "packets/h": 3600}
BITS = {"bit/s": 1, "kbit/s": 1000, "Mbit/s": 10**6, "kbps": 1000, "kB/s": 8000, "Kibit/s": 1024}
SHARES = ("loss", "ack_loss", "control_loss", "max_loss", "reliability", "good_loss", "bad_loss")
EARTH = 6_371_008.8  # metres


def exact(number):
    return Decimal(str(number))


def written(number, unit):
    return f"{number.normalize():f}{unit}"


def processes(data):
    """Each mapping that gives arrivals or a channel, with the flow that the arrivals are of."""
    for flow in data["flows"]:
        for source in (flow, *flow.get("sources", ())):
            if "arrivals" in source:
                yield source["arrivals"], flow
    for holder in (data, *data["links"]):
        if "channel" in holder:
            yield holder["channel"], None


def in_other_units(data, rng, folder):
    return _Notation(copy.deepcopy(data), rng, folder).rewritten()


class _Notation:
    def __init__(self, data, rng, folder):
        self.data, self.rng, self.folder = data, rng, folder
        self.slot, self.files = exact(data["slot_duration"]), 0

    def rewritten(self):
        data, flows = self.data, {flow["name"]: flow for flow in self.data["flows"]}
        for process, flow in processes(data):
            self.rates(process, flow)
            self.times(process, "phase")
            if "values" in process:
                self.trace(process, flow)
        for part in (*data["links"], *data.get("events", ())):
            self.rates(part, flows.get(part.get("flow")))
        for part in (data, *data["flows"], *data.get("events", ())):
            self.times(part, "control_minislot", "target_delay", "deadline")
        for part in (data, *data["flows"], *data["links"], *(each for each, _ in processes(data))):
            self.shares(part)
        for part in (data, data.get("energy", {}), *data["nodes"]):
            self.charges(part)
        for key in data.keys() & {"radio", "schedule"}:
            getattr(self, key)(data[key])
        self.movement()
        data["slot_duration"] = self.time(self.slot)
        return data

    def file(self, rows):
        self.files += 1
        path = self.folder / f"table{self.files}.csv"
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return str(path)

    def time(self, seconds):
        unit = self.rng.choice(["us", "ms", "s"])
        return written(exact(seconds) / exact(SECONDS[unit]), unit)

    def length(self, metres):
        return self.rng.choice([f"{metres}m", written(exact(metres) / 1000, "km")])

    def times(self, part, *keys):
        for key in keys:
            if part.get(key, "random") != "random":
                part[key] = self.time(exact(part[key]) * self.slot)

    def rate_unit(self, flow):
        """With one packet a slot in that unit."""
        bits = 8 * (flow or {}).get("packet_size", self.data["packet_size"])
        sizes = PACKETS | {unit: Decimal(bits) / size for unit, size in BITS.items()}
        unit = self.rng.choice(list(sizes))
        return unit, sizes[unit] / self.slot

    def rates(self, part, flow=None):
        for key in ("rate", "good_rate", "bad_rate"):
            if key in part:
                unit, size = self.rate_unit(flow)
                part[key] = written(exact(part[key]) * size, unit)

    def shares(self, part):
        for key in SHARES:
            if isinstance(share := part.get(key), dict):
                part[key] = {name: written(100 * exact(each), "%") for name, each in share.items()}
            elif share not in (None, "reverse"):
                part[key] = written(100 * exact(share), "%")

    def charges(self, part):
        for key, value in part.items():
            for unit, other in (("mAh", "Ah"), ("uC", "mC"), ("uA", "mA")):
                if isinstance(value, str) and value.endswith(unit):
                    part[key] = written(exact(value.removesuffix(unit)) / 1000, other)

    def clock(self):
        """A unit of time, with a function that gives seconds in it."""
        unit = self.rng.choice(list(SECONDS))
        return unit, lambda seconds: written(exact(seconds) / exact(SECONDS[unit]), "")

    def trace(self, process, flow):
        values, (unit, size) = process.pop("values"), self.rate_unit(flow)
        rates = [written(exact(value) * size, "") for value in values]
        time_unit, in_unit = self.clock()
        times = [in_unit(slot * self.slot) for slot in range(len(values) + 1)]
        whole = not any(value % 1 for value in values)
        timed = {"time_column": "when", "time_unit": time_unit}
        keys, rows = self.rng.choice(
            [
                ({"rows": "slots", "unit": unit}, [rates]),
                ({"interval": self.time(self.slot), "unit": unit}, [rates]),
                ({"rows": "intervals", "unit": unit, **timed}, [rates, times]),
                ({"rows": "totals", **timed}, [[0, *accumulate(map(exact, values))], times]),
                *[({"rows": "events", **timed}, [values, times])] * whole,
            ]
        )
        table = [["measured", "when"][: len(rows)], *zip(*rows, strict=False)]
        process |= keys | {"file": self.file(table), "column": "measured"}

    def radio(self, radio):
        def power(dbm):
            milliwatts = 10 ** (dbm / 10)
            return self.rng.choice([f"{dbm}dBm", f"{milliwatts}mW", f"{milliwatts / 1000}W"])

        unit, size = self.rng.choice([("kHz", 10**3), ("MHz", 10**6), ("GHz", 10**9)])
        radio["frequency"] = written(exact(radio["frequency"]) / size, unit)
        radio["power"] = power(radio["power"])
        for each in radio["rates"]:
            each["sensitivity"] = power(each["sensitivity"])
            self.rates(each)
        self.times(radio, "coherence")
        self.shares(radio)
        for key in radio.keys() & {"antenna_gain", "shadowing"}:
            radio[key] = f"{radio[key]}dB"
        if "shadowing_distance" in radio:
            radio["shadowing_distance"] = self.length(radio["shadowing_distance"])

    def schedule(self, schedule):
        columns = ["slot", "channel", "from", "to", "flow"]
        rows = [[cell.get(name, "") for name in columns] for cell in schedule.pop("cells")]
        schedule["file"] = self.file([columns, *rows])

    def movement(self):
        moving = [node for node in self.data["nodes"] if "path" in node]
        if model := self.data.get("movement"):
            model["area"] = list(map(self.length, model["area"]))
            model["speed"] = [written(each * exact(3.6), "km/h") for each in model["speed"]]
            model["pause"] = [written(1000 * exact(each), "ms") for each in model["pause"]]
        elif moving and self.rng.random() < 0.8:
            self.data["movement"] = self.waypoints(
                {node["id"]: node.pop("path") for node in moving}
            )
            return
        for node in moving:
            node["path"] = [
                [written(1000 * exact(time), "ms"), *map(self.length, place)]
                for time, *place in node["path"]
            ]

    def waypoints(self, paths):
        (time_unit, in_unit), keys = self.clock(), {}
        if self.rng.random() < 0.5:
            keys["origin"] = self.rng.choice([[48.1, 11.6], [-33.9, 151.2], [-16.8, 179.999]])
        rows = [
            [name, in_unit(time), *_place(keys.get("origin"), x, y), *(height or [0])]
            for name, path in paths.items()
            for time, x, y, *height in path
        ]
        axes = ["latitude", "longitude"] if keys else ["x (km)", "y (km)"]
        file = self.file([["node", "time", *axes, "height"], *rows])
        return keys | {"file": file, "time_unit": time_unit}


def _place(origin, x, y):
    """In km, or else where a great circle from the origin ends, in degrees."""
    if not origin:
        return f"{x / 1000:.4f}", f"{y / 1000:.4f}"
    north, arc, bearing = math.radians(origin[0]), math.hypot(x, y) / EARTH, math.atan2(x, y)
    sine = math.sin(north) * math.cos(arc) + math.cos(north) * math.sin(arc) * math.cos(bearing)
    east = math.atan2(
        math.sin(bearing) * math.sin(arc) * math.cos(north), math.cos(arc) - math.sin(north) * sine
    )
    longitude = (origin[1] + math.degrees(east) + 180) % 360 - 180
    return f"{math.degrees(math.asin(sine)):.10f}", f"{longitude:.10f}"
