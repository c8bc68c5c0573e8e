"""The fields of a stack. Each is searched in what those before it leave of the traces."""

from dataclasses import dataclass
from typing import Literal

Part = Literal["all", "first", "further"]  # all of an event, or the reflections of a first or a further one
Removed = tuple[tuple["Layer", Part], ...]  # layers, and how much of each


@dataclass(frozen=True)
class Layer:
    """The field of the first event at each sample, of a further one, or of the diffractions."""

    role: Literal["first", "further", "diffractions"] = "first"
    earlier: tuple["Layer", ...] = ()

    def named(self, name: str) -> str:
        """Of a pass, a section or a file. The first layer's have no number."""
        return f"{name}_{len(self.earlier) + 1}" if self.earlier else name

    @property
    def stack_name(self) -> str:
        """Of its own share of the image, where there are several events."""
        return f"stack_{len(self.earlier) + 1}"

    @property
    def rivals(self) -> tuple["Layer", ...]:
        """The layers whose dips are taken. Diffractions stay in the traces, whichever layer held them."""
        return () if self.role == "diffractions" else self.earlier

    @property
    def searched_without(self) -> Removed:
        """The events before it, or for diffractions only their reflections."""
        if self.role == "diffractions":
            return tuple((layer, "first" if layer.role == "first" else "further") for layer in self.earlier)
        return tuple((layer, "all") for layer in self.earlier)

    @property
    def stacked_without(self) -> Removed:
        """Events are summed in the traces as they are, but diffractions in what the reflections leave."""
        return self.searched_without if self.role == "diffractions" else ()


def layers_of(events: int, diffractions: bool) -> tuple[Layer, ...]:
    layers = (Layer(),)
    for _ in range(events - 1):
        layers += (Layer("further", layers),)
    return (*layers, Layer("diffractions", layers)) if diffractions else layers
