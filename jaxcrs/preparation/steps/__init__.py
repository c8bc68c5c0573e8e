"""The steps of preparation, in their order on land and at sea."""

from jaxcrs.preparation.steps.alignment import Polarity, Statics
from jaxcrs.preparation.steps.at_sea import DirectWave, MarineSpreading, Multiples, SeaFloor, Swell, WideAngles
from jaxcrs.preparation.steps.cleaning import FirstArrivals, Hum, LoudNoise
from jaxcrs.preparation.steps.filters import Deconvolution, Scaling, Spreading, Whitening

ON_LAND = (Hum, Spreading, FirstArrivals, Scaling, Deconvolution, Whitening, LoudNoise, Polarity, Statics)
AT_SEA = (SeaFloor, Hum, MarineSpreading, DirectWave, Swell, Multiples, WideAngles)
