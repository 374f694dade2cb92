"""What each kind of sensor says of itself."""

from tracker.models.sensing.profile import Profile, Span
from tracker.models.sensing.sensor import Sensor

_PROFILES = {
    "landmarks": Profile(
        rank=10,
        needs=("landmark", "range", "bearing"),
        map="a table of landmark, x, y",
        estimator="particle",
    ),
    "arrival_times": Profile(
        rank=20,
        needs=("anchor", "delay"),
        map="a table of anchor, x, y and any z",
        unknowns=2,  # the time of sending, and the speed
        # Sound in air from −30 to 50 °C, sound in fresh water or the sea, and radio.
        spans={"speed": (Span(343, 312, 361), Span(1500, 1400, 1600), Span(2.998e8, 2.99e8, 3e8))},
    ),
    "ranges": Profile(
        rank=30,
        needs=("anchor", "range"),
        headings={"anchor": "anchor anchorid beacon beaconid receiver hydrophone"},
        map="a table of anchor, x, y and any z",
        least_noise={"range": 0.001},
        errors=({"bias": {"range": 0.1}}, {"scale": {"range": 0.05}}),  # both would trade off
    ),
    "range_bearing": Profile(
        rank=40,
        needs=("range", "bearing"),
        takes=("elevation", "size", "range_rate", "score", "class"),
        headings={
            "range": "range distance dist rng rho r",
            "range_rate": "rangerate doppler radialvelocity radialspeed",
        },
        errors=({"bias": {"bearing": 0.03}},),
    ),
    "box": Profile(
        rank=50,
        needs=("x", "y", "length", "width"),
        takes=("z", "height", "heading", "score", "class"),
    ),
    "position": Profile(
        rank=60,
        needs=("x", "y"),
        takes=("z", "size", "score", "class"),
        headings={
            "x": "x posx xpos positionx px cx centerx centrex xcoord east easting utmx",
            "y": "y posy ypos positiony py cy centery centrey ycoord north northing utmy",
            "z": "z posz zpos positionz pz centerz centrez zcoord",
            "size": "size length diameter",
        },
    ),
    "geodetic": Profile(
        rank=70,
        needs=("lat", "lon"),
        takes=("alt", "size", "score", "class"),
        headings={
            "lat": "lat latitude latdeg gpslat gpslatitude decimallatitude locationlat",
            "lon": "lon longitude long lng londeg gpslon gpslongitude decimallongitude "
            "locationlong",
            "alt": "alt altitude geoaltitude baroaltitude ele gpsaltitude",
        },
        least_noise=dict.fromkeys("xyz", 0.01),
        shared_error={"x": 1.5, "y": 1.5},
        memory=30.0,
    ),
    "bearing": Profile(
        rank=80,
        needs=("bearing",),
        takes=("elevation", "score"),
        headings={
            "bearing": "bearing angle azimuth az theta phi direction aoa doa",
            "elevation": "elevation elev el",
        },
        errors=({"bias": {"bearing": 0.03}},),
    ),
    "classes": Profile(
        rank=90,
        needs=("class", "weight"),
        map="a table of what each class implies",
        estimator="fusion",
    ),
    "cell": Profile(rank=100, needs=("cell",), estimator="grid"),
    "field": Profile(rank=110, needs=("value",), map="a map of the value", estimator="grid"),
    "odometry": Profile(
        rank=120,
        needs=("speed", "turn_rate"),
        headings={"speed": "speed wheelspeed", "turn_rate": "turnrate yawrate gyroz"},
        errors=({"bias": {"turn_rate": 0.005}, "scale": {"speed": 0.03}},),
    ),
    "velocity": Profile(
        rank=130,
        needs=(),
        takes=("speed", "turn_rate", "heading", "vx", "vy"),
        least_noise={"heading": 0.005, "turn_rate": 1e-4}
        | dict.fromkeys(("speed", "vx", "vy"), 0.001),
        errors=({"bias": {"heading": 0.2, "turn_rate": 0.005}, "scale": {"speed": 0.03}},),
    ),
    "laser": Profile(
        rank=140,  # it is told from `range_bearing` by its fan of beams
        needs=("range", "bearing"),
        map="the YAML file of a ROS map",
        estimator="particle",
    ),
}


def profiles() -> dict[str, Profile]:
    """By type, in order of rank."""
    return _PROFILES


def profile_of(sensor: Sensor) -> Profile:
    return _PROFILES.get(sensor.type) or Profile(0, ())
