"""The options of the commands. One table serves the flags, their help, and the config file."""

from pathlib import Path

from jaxcrs.cli.option import Groups, Option, header_words, number_or_text, numbers, pair, radians, switch

_VARYING = "Also TIME:VALUE,... with times in s."
_ALL, _DATA, _HEADERS = "all", "from the data", "from the headers"

OUT_FOLDER = Option("out", Path, "DIR", "The folder to write; new or empty.", "required")
OUT_FILE = Option("out", Path, "FILE", "The SEG-Y file to write.", "required")
OVERWRITE = switch("overwrite", "Replace an earlier output of that name.")
ATTRIBUTES = Option("attributes", Path, "DIR", "A zero-offset result of the same survey.", "required")
CONDITIONING = [
    Option("agc", float, "S", "Automatic gain in a window of this length, s.", "none"),
    Option("bandpass", str, "LO,HI", "Band-pass between these frequencies, Hz.", "none", pair),
]
BINNING = [
    Option("bin_size", str, "M", "Output spacing, m. In 3D also ALONG,ACROSS the inlines.", _DATA, numbers),
    Option("geometry", str, "2d|3d", "Treat the survey as a line or as an area.", _DATA),
    Option("bearing", float, "DEG", "Direction of the inlines, degrees clockwise from north.", _DATA, radians),
]
DATUM = Option(
    "datum", float, "M", "The elevation that the result refers to, m.", "above the stations, if any is off it"
)
REPLACEMENT = Option("replacement_velocity", float, "V", "Velocity between the ground and the datum, m/s.", "v0")


def _batch(memory: str) -> list[Option]:
    """Those of every long command."""
    return [
        Option("config", Path, "FILE", "Options from a TOML file; flags override it.", "none"),
        Option("memory", float, "MIB", "Memory budget of one block, MiB.", memory),
        Option("threads", int, "N", "Number of blocks at once, each with that budget.", "the cores that may be used"),
        Option("scheduler", str, "ADDRESS", "Spread blocks over the Dask cluster at this address.", "this machine"),
    ]


BATCH, LATER_BATCH = _batch("chosen for the device"), _batch("the stack's, if it was given one")
READING = [
    Option("shots", Path, "TABLE", "Geometry: the columns record, x, y, z and first station.", _HEADERS),
    Option("stations", Path, "TABLE", "Geometry: the columns station, x, y and z.", _HEADERS),
    Option("dt", float, "S", "Sample interval, s.", _HEADERS),
    Option("time_zero", float, "S", "When the source fired, on the record's own axis, s.", "0"),
    Option("scalar", int, "N", "Coordinate scalar, no unit: 10 multiplies, -100 divides.", _HEADERS),
    Option("units", str, "m|ft", "Unit of coordinates, offsets and elevations.", _HEADERS),
    Option("sample_format", int, "N", "SEG-Y sample format code: 1 is IBM, 5 is IEEE.", _HEADERS),
    Option(
        "header",
        list[str],
        "NAME=BYTE",
        "A word at another byte, such as offset=201; 0 ignores it. Repeatable.",
        "standard bytes",
        header_words,
    ),
    Option(
        "select",
        list[str],
        "WORD=VALUES",
        "Only traces with these header values, such as trid=1 or fldr=10:20,25; != drops them. Repeatable.",
        _ALL,
    ),
    switch("allow_truncated", "Keep the whole traces of a truncated or damaged file."),
    Option("component", str, "NAME", "The one to use, such as vertical, radial or pressure; or its code.", "none"),
    switch("edit", "Leave out constant, far too loud and repeated traces; remove spikes and bias.", "on"),
    switch("header_statics", "Apply the headers' statics, with the sign that fits the traces, and their lag times."),
]

STACK: Groups = {
    "Essentials": [
        Option("v0", float, "V", "Near-surface velocity of the down-going wave, m/s.", "required"),
        OUT_FOLDER._replace(help="The result folder. The same command resumes an interrupted run in it."),
        OVERWRITE,
    ],
    "Search": [
        Option("operator", str, "NAME", "icrs, crs, icrs3, icrs5, dsr or cds.", "icrs; crs with --half-offset"),
        Option("strategy", str, "a|b|vfsa", "Coarse search: on the CMP stack, prestack, or by annealing.", "a"),
        switch("joint_scan", "Scan dip and curvature on one 2D grid."),
        switch("refine", "Refine the attributes by quasi-Newton steps.", "on"),
        Option("start_from", Path, "DIR", "Start from this zero-offset result, with no coarse search.", "none"),
        Option("midpoint_aperture", str, "M", f"Half-width about the output location, m. {_VARYING}", _DATA),
        Option("max_offset", str, "M", f"Largest source-receiver distance, m. {_VARYING}", _DATA),
        Option(
            "mute",
            str,
            "auto|none|OFFSET:TIME,...",
            "First arrivals: found, kept, or muted to these times, m:s.",
            "auto",
        ),
        Option("stretch", float, "RATIO", "Mute traces whose CMP time exceeds this ratio to t0.", "1.5"),
        Option(
            "velocities",
            str,
            "FILE",
            f"Search about these, as `jaxcrs velocities` writes them; with --no-refine, take them. {_VARYING}",
            "none",
            number_or_text,
        ),
        Option("corridor", float, "RATIO", "How far the search may leave --velocities, as a ratio to them.", "0.1"),
        Option("v_min", str, "V", f"Lowest stacking velocity, m/s. {_VARYING}", "0.8 v0"),
        Option("v_max", str, "V", f"Highest stacking velocity, m/s. {_VARYING}", "4 v0, and at least 6000"),
        Option(
            "sea_floor",
            str,
            "auto|none|S|FILE",
            "The sea floor, whose multiples are kept apart: found, absent, at a two-way time in s, or in a table.",
            "auto",
        ),
        Option("max_angle", float, "DEG", "Largest emergence angle, degrees.", "60", radians),
        Option("window", float, "S", "Length of the semblance window, s.", _DATA),
        Option("seed", int, "N", "Seed of the annealing, a whole number.", "0"),
    ],
    "Image": [
        Option(
            "image",
            str,
            "adaptive|plain",
            "Weigh offsets and neighbours by the measured signal and noise, or sum them directly.",
            "adaptive; plain if both apertures are given",
        ),
        switch("smooth", "Smooth the attributes along events before stacking.", "on"),
        Option("events", int, "N", "Number of distinct dips to keep at each sample, 1 to 4.", "1"),
        switch("diffractions", "Also write the diffractions and the reflections apart."),
        switch("uncertainty", "Also write standard errors of the attributes and the image."),
    ],
    "Converted waves and common offset": [
        Option("gamma", float, "G", "The ratio v_down / v_up: above 1 for PS, below 1 for SP.", "1"),
        switch("flip_polarity", "Reverse traces of negative offset, for radial components."),
        switch("signed_offsets", "Vouch that offsets which are all positive are truly signed."),
        Option(
            "half_offset",
            list[str],
            "M",
            "Simulate this common-offset section, m; or several, with commas.",
            "zero offset",
            numbers,
        ),
        Option("offset_aperture", str, "M", f"Half-width about --half-offset, m of half-offset. {_VARYING}", _DATA),
    ],
    "Geometry and conditioning": [
        *BINNING,
        *CONDITIONING,
    ],
    "Topography": [
        DATUM,
        REPLACEMENT,
        Option(
            "topography",
            str,
            "rays|vertical|none",
            "Take the stations at their own heights, or shift the traces to the datum first, or ignore the heights.",
            "rays; vertical with --half-offset",
        ),
        Option(
            "mute_from",
            str,
            "shot|datum",
            "Where the times of the mute count from.",
            "the shot, unless --mute and --datum are given",
        ),
    ],
    "Header overrides": READING,
    "Batch runs": [
        Option("cdps", str, "FIRST,LAST", "Stack only these CDP numbers (2D).", _ALL, pair),
        Option("inlines", str, "FIRST,LAST", "Stack only these inline numbers (3D).", _ALL, pair),
        Option("crosslines", str, "FIRST,LAST", "Stack only these crossline numbers (3D).", _ALL, pair),
        Option("times", str, "FIRST,LAST", "Stack only these times, s.", _ALL, pair),
        *BATCH,
    ],
}

_OF_STACK = {option.name: option for group in STACK.values() for option in group}
_STEPS = [
    switch("spreading", "Correct for spreading, by the power of time that the data show.", "on"),
    switch("hum", "Subtract the hum of power lines.", "on"),
    switch("mute", "Mute the first arrivals; at sea, the direct wave.", "on"),
    switch("scaling", "Level the sources and receivers.", "on"),
    switch("deconvolution", "Give all stations one spectrum, and whiten it.", "on"),
    switch("denoise", "Weigh down ground roll and bursts; at sea, swell.", "on"),
    switch("polarity", "Turn reversed sources and receivers.", "on"),
    switch("statics", "Find and remove the stations' delays.", "on"),
]
_AT_SEA = [
    switch("marine", "The records are a towed streamer's: remove multiples, and skip the stations' steps."),
    switch("multiples", "Predict and subtract the surface multiples (2D).", "on"),
    _OF_STACK["sea_floor"],
]
_PILOTS = [*BINNING, *(_OF_STACK[name] for name in ("v_min", "v_max", "topography"))]

PREPARE: Groups = {
    "Essentials": [_OF_STACK["v0"], OUT_FOLDER, OVERWRITE],
    "Steps": _STEPS,
    "At sea": _AT_SEA,
    "As for the stack": _PILOTS,
    "Header overrides": READING,
    "Batch runs": BATCH,
}

PROCESS: Groups = {
    "Essentials": [
        *(_OF_STACK[name] for name in ("v0", "out", "overwrite")),
        DATUM,
        REPLACEMENT,
    ],
    "Steps": _STEPS,
    "At sea": _AT_SEA,
    "Stack": [
        *_PILOTS,
        *(_OF_STACK[name] for name in ("midpoint_aperture", "max_offset", "max_angle", "events")),
        *CONDITIONING,
    ],
    "Header overrides": READING,
    "Batch runs": BATCH,
}

ENHANCE: Groups = {
    "Essentials": [ATTRIBUTES, OUT_FILE, OVERWRITE],
    "Partial stack": [
        Option("midpoint_aperture", float, "M", "Half-width of the local stack, m.", "the result's"),
        Option("offset_aperture", float, "M", "Its half-width in half-offset, m.", "a tenth of the longest"),
        Option(
            "regular_offsets",
            float,
            "M",
            "Fill gaps: write every bin at offsets this far apart, m.",
            "the input's traces",
        ),
        *CONDITIONING,
    ],
    "Header overrides": READING,
    "Batch runs": LATER_BATCH,
}

STATICS: Groups = {
    "Essentials": [ATTRIBUTES, OUT_FOLDER, OVERWRITE],
    "Search": [
        Option("max_static", float, "S", "Largest delay of one station, s.", "one period"),
        Option("rounds", int, "N", "Greatest number of times to renew the predictions.", "4"),
    ],
    "Header overrides": READING,
    "Batch runs": LATER_BATCH,
}

PRESTACK = Option("prestack", list[Path], "FILE...", "The traces that were stacked.", "none")

TOMOGRAPHY: Groups = {
    "Essentials": [
        OUT_FOLDER,
        OVERWRITE,
        PRESTACK._replace(help="The traces that were stacked: the model goes on to flatten them."),
    ],
    "Model": [
        Option(
            "knot_spacing",
            str,
            "DX,DZ",
            "Spacing of the spline's knots, m.",
            "1/20 and 1/48 of the depth; in 3D, 1/10 and 1/20",
            pair,
        ),
        Option("smoothness", float, "W", "A factor on the smoothing that held-out data choose.", "1"),
        Option("min_semblance", float, "S", "Least semblance of a pick, 0 to 1.", _DATA),
        Option("depth_step", float, "M", "Depth step of the output, m.", "10"),
    ],
    "Header overrides, for --prestack": READING,
    "Batch runs": LATER_BATCH,
}

MIGRATE: Groups = {
    "Options": [
        OUT_FOLDER,
        OVERWRITE,
        PRESTACK._replace(help="The traces that were stacked: they are migrated, into gathers."),
        Option("section", str, "NAME", "The section to migrate, such as diffractions.", "stack"),
        Option(
            "velocity",
            str,
            "MODEL|FILE|V",
            f"A tomography folder, to migrate in depth; a file of `jaxcrs velocities`; or a constant, m/s. {_VARYING}",
            "in time, from the attributes",
            number_or_text,
        ),
        Option("max_dip", float, "DEG", "Steepest dip to image in time or before the stack, degrees.", "70", radians),
        Option("depth_step", float, "M", "Depth step of an image in depth, m.", "one that holds the band"),
        Option("offset_classes", int, "N", "Traces of each migrated gather.", "half the median fold, up to 24"),
    ],
    "Header overrides, for --prestack": READING,
    "Batch runs": LATER_BATCH,
}

VELOCITIES: Groups = {
    "Options": [
        OUT_FILE._replace(help="The text file to write."),
        OVERWRITE,
        Option(
            "format",
            str,
            "su|vfunc|csv|statics",
            "Parameters of sunmo, VFUNC cards, a table, or their statics.",
            "required",
        ),
        Option("kind", str, "stacking|floating|migration|interval", "Which velocities.", "stacking"),
    ]
}

INSPECT: Groups = {
    "Essentials": [
        ATTRIBUTES,
        Option("cdp", int, "N", "The number of the gather in the result.", "required"),
        Option("times", str, "FIRST,LAST", "Draw only these times, s.", _ALL, pair),
        OUT_FILE._replace(help="The picture: .png, .pdf or .svg."),
        OVERWRITE,
    ],
    "Header overrides": READING,
}

SYNTH: Groups = {
    "Options": [
        OUT_FILE,
        OVERWRITE,
        Option(
            "noise",
            float,
            "RATIO",
            "Standard deviation of the noise, as a ratio to the wavelet's peak.",
            "the preset's",
        ),
        Option("seed", int, "N", "Seed of the noise and geometry, a whole number.", "0"),
        Option("size", float, "RATIO", "Length of the survey, as a ratio to the preset's.", "1"),
    ]
}

INFO: Groups = {
    "Options": [
        switch("json", "Print one JSON object."),
        Option("out", Path, "FILE", "Draw the layout, the fold, a shot and its spectrum: .png, .pdf or .svg.", "none"),
        OVERWRITE,
    ],
    "Geometry": BINNING,
    "Header overrides": READING,
}
DEMO: Groups = {"Options": [OUT_FOLDER._replace(default="jaxcrs-demo"), OVERWRITE]}
PLOT: Groups = {
    "Options": [
        Option("out", Path, "FILE", "The picture: .png, .pdf or .svg.", "DIR/overview.png, or DIR/SECTION.png"),
        OVERWRITE,
    ],
    "Of a stack or a migration": [
        Option("section", str, "NAME", "Draw this section alone, at full size, such as stack.", "the overview"),
        Option("times", str, "FIRST,LAST", "Only these times, s; or these depths, m.", _ALL, pair),
        Option("cdps", str, "FIRST,LAST", "Only these CDP numbers (2D).", _ALL, pair),
        Option("inlines", str, "FIRST,LAST", "Only these inline numbers (3D).", _ALL, pair),
        Option("crosslines", str, "FIRST,LAST", "Only these crossline numbers (3D).", _ALL, pair),
        Option("clip", float, "PERCENT", "End the grey scale at this percentile of the amplitudes.", _DATA),
    ],
}
