"""Rectangles of a grid with two axes. They may reach beyond its edges."""

import itertools

from jaxcrs.coherence.supergathers import Pair

Tile = tuple[slice, slice]


def cut(region: Tile, side: Pair) -> list[Tile]:
    """Equal tiles from the first corner on; the last ones overhang."""
    rows, columns = ([slice(i, i + n) for i in range(s.start, s.stop, n)] for s, n in zip(region, side, strict=True))
    return list(itertools.product(rows, columns))


def grid_tile(shape: Pair) -> Tile:
    return slice(0, shape[0]), slice(0, shape[1])


def extent(tile: Tile) -> Pair:
    return tile[0].stop - tile[0].start, tile[1].stop - tile[1].start


def grown(tile: Tile, halo: Pair) -> Tile:
    rows, columns = (slice(side.start - rim, side.stop + rim) for side, rim in zip(tile, halo, strict=True))
    return rows, columns


def overlap(a: Tile, b: Tile) -> Tile | None:
    rows, columns = (slice(max(x.start, y.start), min(x.stop, y.stop)) for x, y in zip(a, b, strict=True))
    return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None


def on_grid(tile: Tile, shape: Pair) -> Tile:
    """What lies within a grid of that shape, of a tile that meets it."""
    return overlap(tile, grid_tile(shape)) or tile


def relative(part: Tile, tile: Tile) -> Tile:
    rows, columns = (slice(p.start - t.start, p.stop - t.start) for p, t in zip(part, tile, strict=True))
    return rows, columns


def coarsened(tile: Tile, step: Pair) -> Tile:
    """In units of `step` bins: all the groups that the tile touches."""
    rows, columns = (slice(side.start // n, -(-side.stop // n)) for side, n in zip(tile, step, strict=True))
    return rows, columns
